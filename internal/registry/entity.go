package registry

import (
	"cmp"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// Entity is a registration.
type Entity struct {
	ID        string `json:"id" jsonschema:"the registration's, in paths"`
	EntityID  string `json:"entity_id"`
	Name      string `json:"name"`
	Latest    int    `json:"latest_version"`
	Published int    `json:"published_version" jsonschema:"0 if none is"`
	Standing
	Terms   Terms     `json:"terms"`
	Changed time.Time `json:"changed"`

	view, challenge string
}

// Standing is what has been proven and decided about an entity.
type Standing struct {
	Grants   Grants  `json:"grants"`
	Proofs   []Proof `json:"proofs,omitempty"`
	Asked    int     `json:"asked_version,omitempty" jsonschema:"the latest that operators were asked about"`
	Approved int     `json:"approved_version,omitempty"`
	// Roles and Own are those of the published version.
	Roles         []entity.Role `json:"roles,omitempty"`
	Own           bool          `json:"own_metadata,omitempty"`
	LastPublished int           `json:"last_published_version,omitempty"`
	Removed       string        `json:"removed,omitempty" jsonschema:"why it was last removed, until it is published again"`
	Former        []string      `json:"former_partners,omitempty" jsonschema:"the registrations that it had pairs with then"`
	Revoked       []string      `json:"revoked,omitempty" jsonschema:"the entityIDs whose pairs it has revoked or declined"`
	Halted        string        `json:"halted,omitempty" jsonschema:"why the latest version is not being published; sending or restoring one clears it"`
	Registered    time.Time     `json:"registered,omitzero" jsonschema:"when it was first published"`
	Warned        time.Time     `json:"warned,omitzero" jsonschema:"when its contacts were told that all its certificates have expired"`
}

const selectEntities = `SELECT id, entity_id, name, latest, published, view_token, challenge, standing, terms, changed_at FROM entities`

func (e *Entity) columns() []any {
	return []any{&e.ID, &e.EntityID, &e.Name, &e.Latest, &e.Published, &e.view, &e.challenge, db.JSON(&e.Standing), db.JSON(&e.Terms), db.Time(&e.Changed)}
}

// Contacts is the role of those who may change it.
func (e Entity) Contacts() role.Role { return role.Contact.On(e.ID) }

// Path is its page.
func (e Entity) Path() string { return role.AdminPath + "/entities/" + e.ID }

// View gives the secret part of its view's address.
func (e Entity) View() string { return e.view }

// Status is for people.
func (e Entity) Status() string {
	switch {
	case e.Published > 0:
		return "published"
	case e.Halted != "":
		return "removed"
	}
	return "not yet published"
}

func (e Entity) record(t *txn.T, action audit.Action, detail string) {
	t.Record(audit.Event{Action: action, Service: e.EntityID, Detail: strings.TrimSuffix(e.ID+": "+detail, ": ")})
}

func (e Entity) tell(t *txn.T, news, more string) {
	e.Contacts().Notify(t, txn.Letter{Subject: news, Text: strings.TrimSpace(news + ". " + more), Path: e.Path()}, "")
}

func (r *Registry) save(t *txn.T, e Entity) {
	t.Exec(`UPDATE entities SET name = $1, latest = $2, published = $3, view_token = $4, standing = $5, terms = $6, changed_at = $7 WHERE id = $8`,
		e.Name, e.Latest, e.Published, e.view, db.JSON(&e.Standing), db.JSON(&e.Terms), db.Time(&t.Now), e.ID)
	r.changed(t)
}

// Find takes a registration's ID.
func Find(t *txn.T, id string) (Entity, error) {
	e, found := txn.One(t, (*Entity).columns, selectEntities+` WHERE id = $1`, id)
	if !found {
		return e, refusal.NotFound("There is no registration %.100q.", id)
	}
	return e, nil
}

// List gives those that a person is a contact of, or all to an operator.
func List(t *txn.T, person people.ID, s db.Search) db.Page[Entity] {
	var where db.Where
	if where.Contains("entity_id || ' ' || name", s.Text); !role.Operators.HeldBy(t, person) {
		where.And("? || id IN "+role.Reach, role.Contact.On("").Object, person, role.Contact)
	}
	if s.After != "" {
		where.And("(entity_id, id) > (SELECT entity_id, id FROM entities WHERE id = ?)", s.After)
	}
	return txn.Paged(t, s, (*Entity).columns, func(e Entity) string { return e.ID }, selectEntities+" "+where.String()+`ORDER BY entity_id, id`, where.Args...)
}

var notInID = regexp.MustCompile(`[^a-z0-9]+`)

// newID is readable, and cannot be guessed.
func newID(entityID string) string {
	host := "entity"
	if address, err := url.Parse(entityID); err == nil {
		host = cmp.Or(strings.Trim(notInID.ReplaceAllString(strings.ToLower(address.Hostname()), "-"), "-"), host)
	}
	return host[:min(len(host), 40)] + "-" + secret.NewID()[:8]
}

// Register makes a registration, with its first contact and version.
func (r *Registry) Register(t *txn.T, by people.ID, v Version) (Entity, error) {
	const mostUnpublished = 20
	e := Entity{ID: newID(v.entityID), EntityID: v.entityID, view: secret.NewID(), challenge: secret.NewID(), Terms: Terms{Approval: Never}}
	mine := txn.All(t, (*Entity).columns, selectEntities+` WHERE (published = 0 OR entity_id = $4) AND $1 || id IN (SELECT object FROM roles WHERE person = $2 AND kind = $3)`, role.Contact.On("").Object, by, role.Contact, e.EntityID)
	for _, other := range mine {
		if other.EntityID == e.EntityID {
			return e, refusal.Conflict("You have already registered that entityID, as %s. Send a new version there.", other.ID)
		}
	}
	if len(mine) >= mostUnpublished {
		return e, refusal.Conflict("You have %d registrations that are not published, which is the limit. Finish or delete one first.", len(mine))
	} else if err := r.available(t, e, v); err != nil {
		return e, err
	}
	t.Insert(`entities (id, entity_id, name, latest, published, view_token, challenge, standing, terms, changed_at, noticed)`, e.ID, e.EntityID, "", 0, 0, e.view, e.challenge, "{}", "{}", db.Time(&t.Now), "")
	role.Place(t, e.Contacts().Object, "")
	e.record(t, "entity.registered", "")
	if err := e.Contacts().Grant(t, by); err != nil {
		return e, err
	}
	return r.Submit(t, e, by, v)
}

// RenewView gives its view another address.
func (r *Registry) RenewView(t *txn.T, e Entity) {
	e.view = secret.NewID()
	e.record(t, "entity.view-renewed", "")
	r.save(t, e)
}

// Delete removes one that is not published, with its versions and rule sets.
func (r *Registry) Delete(t *txn.T, e Entity) error {
	if e.Published > 0 {
		return refusal.Conflict("It is published. Withdraw it first.")
	}
	for _, statement := range []string{
		`rule_sets WHERE owner = $1`, `entity_versions WHERE entity = $1`, `pushes WHERE entity = $1`, `entities WHERE id = $1`,
	} {
		t.Exec(`DELETE FROM `+statement, e.ID)
	}
	queue.Retract(t, Publication, role.Operators, e.ID)
	community.Dissolve(t, e.Contacts())
	e.record(t, "entity.deleted", "")
	return nil
}

// Join asks an entity's contacts to make a person one of them. Since anyone can become a contact of something,
// contacts cannot simply add a person, whose name and address they would then see.
func Join(t *txn.T, person people.ID, name, note string) error {
	p, err := people.Hold(t, person)
	e, found := txn.One(t, (*Entity).columns, selectEntities+` WHERE id = $1 OR entity_id = $1 AND published > 0`, name)
	if err != nil || !found {
		return cmp.Or(err, refusal.NotFound("No published entity has that entityID, and no registration has that ID."))
	}
	return queue.Submit(t, queue.Request{Kind: Joining, Decider: e.Contacts(), Person: p.Card, Summary: "become a contact of " + e.EntityID, Note: note})
}

func approveContact(t *txn.T, request queue.Request, _ community.Decision) error {
	return role.Contact.On(request.Decider.Name()).Grant(t, request.Person.ID)
}
