package admin

import (
	"cmp"
	"encoding/base64"
	"strconv"
	"strings"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/credential/apikey"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/registry"
	"github.com/fedhub/fedhub/internal/trust/diff"
)

type (
	metadataInput struct {
		File     string `json:"file,omitempty" jsonschema:"the metadata in base64, 1 MiB at most"`
		URL      string `json:"url,omitempty" jsonschema:"or where to fetch it, once"`
		EntityID string `json:"entity_id,omitempty" jsonschema:"or an entity that the hub has from another source"`
	}
	entityFile struct {
		registry.Entity
		Review    registry.Review    `json:"review" jsonschema:"of the latest version"`
		Approval  bool               `json:"needs_approval"`
		Challenge string             `json:"challenge" jsonschema:"the text of the records and files that prove its claims"`
		Versions  []registry.Version `json:"versions"`
		Contacts  []people.Card      `json:"contacts"`
		Key       string             `json:"-"`
	}
	versionNumber struct {
		Version int `json:"version"`
	}
	comparison struct {
		Against int `json:"against,omitempty" jsonschema:"another version; the one before unless given"`
	}
	versionFile struct {
		registry.Version
		File    string      `json:"file" jsonschema:"as it was sent, in base64"`
		Against int         `json:"against"`
		Change  diff.Change `json:"change"`
	}
	proofInput struct {
		Name   string          `json:"name" jsonschema:"of one of its claims"`
		Method registry.Method `json:"method" jsonschema:"dns or file"`
	}
	oneClaim struct {
		Name string `json:"name"`
	}
	joining struct {
		Entity string `json:"entity" jsonschema:"an entityID, or the ID of a registration"`
		Note   string `json:"note,omitempty"`
	}
	wholeGrants struct{ registry.Grants }
	wholeAsks   struct{ registry.Asks }
)

func (wholeGrants) optional() []string { return nil }
func (wholeAsks) optional() []string   { return nil }

// Text gives the document for a page.
func (v versionFile) Text() string {
	return strings.ToValidUTF8(strings.ReplaceAll(string(v.Document()), "\x00", ""), "\uFFFD")
}

const inEntity = "/entities/{entity}"

func entityChange(name, action, summary, news string, needs audience) spec {
	return spec{name: name, route: "POST " + inEntity + "/" + action, summary: summary, needs: needs, back: inEntity, news: news}
}

func entityOperations() []declared {
	submit, verify := entityChange("addVersion", "versions", "Send new metadata", "The metadata is stored.", contacts), entityChange("proveClaim", "proofs", "Have a DNS record or a file checked", "That is proven.", contacts)
	dismiss, remove := entityChange("removeContact", "contacts/remove", "Take the role from a contact", "They are no longer a contact.", contacts), entityChange("deleteEntity", "delete", "Delete a registration that is not published", "The registration is deleted.", contacts)
	submit.upload, submit.ownTx, verify.ownTx, dismiss.givesUp, dismiss.inPerson, remove.back = registry.MaxDocument, true, true, true, true, "/entities"
	return []declared{
		query(spec{name: "listEntities", route: "GET /entities", summary: "List the registrations that the caller is a contact of", needs: anyone, page: "entities"},
			func(c *call, in db.Search) (db.Page[registry.Entity], error) {
				return registry.List(c.T, c.person, in), nil
			}),
		query(spec{name: "offerRegistration", route: "GET /entities/new", needs: anyone, page: "entity-new", pagesOnly: true}, func(*call, metadataInput) (entityFile, error) { return entityFile{}, nil }),
		query(spec{
			name: "registerEntity", route: "POST /entities", summary: "Register an entity", needs: anyone, page: "entity", retry: "entity-new", back: "/entities/new", upload: registry.MaxDocument, ownTx: true,
		}, registerEntity),
		command(spec{name: "joinEntity", route: "POST /entities/join", summary: "Ask to become a contact", needs: anyone, back: "/entities", news: "Its contacts have been asked. You will get mail when they decide."},
			func(c *call, in joining) error { return registry.Join(c.T, c.person, in.Entity, in.Note) }),
		query(spec{name: "getEntity", route: "GET " + inEntity, summary: "Show a registration, with its findings and claims", needs: contacts, page: "entity"},
			func(c *call, _ none) (entityFile, error) { return c.describeEntity(c.entity, nil) }),
		query(submit, func(c *call, in metadataInput) (entityFile, error) {
			v, err := c.obtain(in)
			return c.changeEntity(err, func(c *call) (registry.Entity, error) { return c.Registry.Submit(c.T, c.entity, c.person, v) })
		}),
		query(spec{name: "getVersion", route: "GET " + inEntity + "/versions/{version}", summary: "Show a version, and how it differs from another", needs: contacts, page: "entity-version"}, getVersion),
		query(entityChange("restoreVersion", "restore", "Make a copy of an earlier version the latest", "That version is restored.", contacts), func(c *call, in versionNumber) (entityFile, error) {
			return c.describeEntity(c.Registry.Restore(c.T, c.entity, c.person, in.Version))
		}),
		query(entityChange("setAttributes", "attributes", "Replace the attributes that a service asks for", "The attributes are stored.", contacts), func(c *call, in wholeAsks) (entityFile, error) {
			return c.describeEntity(c.Registry.Ask(c.T, c.entity, c.person, in.Asks))
		}),
		query(verify, func(c *call, in proofInput) (entityFile, error) {
			claim, err := c.claim(in.Name)
			if err == nil {
				err = c.Registry.Check(c.Ctx, c.person, c.entity, claim, in.Method)
			}
			return c.changeEntity(err, func(c *call) (registry.Entity, error) { return c.Registry.Prove(c.T, c.entity, claim, in.Method) })
		}),
		query(entityChange("vouch", "vouch", "Vouch for a claim", "You have vouched for that.", operators), func(c *call, in oneClaim) (entityFile, error) {
			claim, err := c.claim(in.Name)
			if err != nil {
				return entityFile{}, err
			}
			return c.describeEntity(c.Registry.Prove(c.T, c.entity, claim, registry.ByOperator))
		}),
		command(entityChange("grant", "grants", "Replace an entity's categories and certifications", "The categories are saved.", operators), func(c *call, in wholeGrants) error {
			return c.Registry.Grant(c.T, c.entity, in.Grants)
		}),
		command(entityChange("withdrawEntity", "withdraw", "Take an entity out of all metadata at once", "It is no longer published.", contacts), func(c *call, in registry.Removal) error {
			return c.Registry.Withdraw(c.T, c.entity, c.person, in)
		}),
		command(remove, func(c *call, in confirmation) error {
			if err := in.check(); err != nil {
				return err
			}
			return c.Registry.Delete(c.T, c.entity)
		}),
		command(entityChange("addContact", "contacts", "Make someone a contact", "They are a contact.", operators), func(c *call, in onePerson) error {
			return c.entity.Contacts().Grant(c.T, c.named(in.Person))
		}),
		command(dismiss, func(c *call, in onePerson) error { return c.entity.Contacts().Revoke(c.T, c.named(in.Person)) }),
		query(spec{name: "makeEntityKey", route: "POST " + inEntity + "/key", needs: contacts, page: "entity", back: inEntity, pagesOnly: true, proof: true}, func(c *call, _ none) (entityFile, error) {
			return c.withKey(c.describeEntity(c.entity, nil))
		}),
	}
}

func (c *call) obtain(in metadataInput) (registry.Version, error) {
	file, err := base64.StdEncoding.DecodeString(in.File)
	if err != nil {
		return registry.Version{}, refusal.Invalid("The file is not in base64.")
	}
	return c.Registry.Obtain(c.Ctx, c.person, registry.Origin{File: file, URL: in.URL, EntityID: in.EntityID})
}

// changeEntity is the transaction of an operation that has first had to fetch something, unless that has failed.
func (c *call) changeEntity(fetching error, change func(*call) (registry.Entity, error)) (file entityFile, err error) {
	if fetching != nil {
		return file, fetching
	}
	err = c.guard(c.r, c.caller, c.needs, true, func(c *call) (err error) {
		if file, err = c.describeEntity(change(c)); c.needs == anyone && c.signOn != nil { // no key makes another
			file, err = c.withKey(file, err)
		}
		return err
	})
	return file, err
}

func registerEntity(c *call, in metadataInput) (entityFile, error) {
	v, err := c.obtain(in)
	return c.changeEntity(err, func(c *call) (registry.Entity, error) { return c.Registry.Register(c.T, c.person, v) })
}

func (c *call) describeEntity(e registry.Entity, err error) (entityFile, error) {
	if err != nil {
		return entityFile{}, err
	}
	review, err := c.Registry.Review(c.T, e, e.Latest)
	return entityFile{Entity: e, Review: review, Approval: c.Registry.AwaitsApproval(c.T, e, review), Challenge: e.Challenge(), Versions: e.Versions(c.T), Contacts: e.Contacts().Holders(c.T)}, err
}

// withKey adds one that reaches nothing else, and so can lie on the entity's own server.
func (c *call) withKey(file entityFile, err error) (entityFile, error) {
	const days = 365
	if err == nil {
		file.Key, err = apikey.New(c.T, apikey.Key{Person: c.person, Label: file.ID, MFA: c.mfa, Object: file.Entity.Contacts().Object}, days)
	}
	return file, err
}

func (c *call) claim(name string) (registry.Claim, error) {
	review, err := c.Registry.Review(c.T, c.entity, c.entity.Latest)
	if err != nil {
		return registry.Claim{}, err
	}
	return review.Claim(name)
}

func getVersion(c *call, in comparison) (file versionFile, err error) {
	number, _ := strconv.ParseInt(c.r.PathValue("version"), 10, 32) // there is no version 0
	if file.Version, err = c.entity.Version(c.T, int(number)); err != nil {
		return file, err
	}
	file.File, file.Against = base64.StdEncoding.EncodeToString(file.Document()), cmp.Or(in.Against, file.Number-1)
	file.Change, err = c.Registry.Compare(c.T, c.entity, file.Against, file.Number)
	return file, err
}
