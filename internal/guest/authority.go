package guest

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/publicsuffix"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/fold"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// Proofing is a level of the REFEDS Assurance Framework's IAP.
type Proofing string

// proofings are the levels, the lowest first.
var proofings = []Proofing{"low", "medium", "high"}

// Charter is what operators settle about an authority.
type Charter struct {
	Name     string   `json:"name"`
	Domains  []string `json:"domains" jsonschema:"links go only to addresses in these, or below them"`
	Practice string   `json:"practice,omitempty" jsonschema:"how its administrators must check who someone is"`
	Proofing Proofing `json:"proofing,omitempty" jsonschema:"what that practice amounts to: low, medium or high; low unless given"`
	Days     int      `json:"days,omitempty" jsonschema:"an account's usual term; 365 unless given"`
	Unlisted bool     `json:"unlisted,omitempty" jsonschema:"the public form does not offer it"`
}

// Authority is a registration authority.
type Authority struct {
	ID string `json:"id"`
	Charter
}

func (a *Authority) columns() []any { return []any{&a.ID, db.JSON(&a.Charter)} }

// Administrators is the role of those who run its accounts.
func (a Authority) Administrators() role.Role { return role.Administrator.On(a.ID) }

// Path is its page.
func (a Authority) Path() string { return role.AdminPath + "/authorities/" + url.PathEscape(a.ID) }

func (c *Charter) check() error {
	const mostDomains, mostDays = 500, 3650
	if err := cmp.Or(refusal.Line("The name", &c.Name, 1, 100), refusal.Text("The practice", &c.Practice, 0, 2000)); err != nil {
		return err
	}
	c.Proofing, c.Days = cmp.Or(c.Proofing, proofings[0]), cmp.Or(c.Days, 365)
	c.Domains = strings.FieldsFunc(attribute.LowerASCII(strings.Join(c.Domains, " ")), func(r rune) bool { return strings.ContainsRune(" \t,;", r) })
	for i, domain := range c.Domains {
		if c.Domains[i] = strings.TrimPrefix(domain, "@"); !isDomain(c.Domains[i]) {
			return refusal.Invalid("%.100q is not a domain such as example.org. Write one in another script as xn--…; those below it count without a *.", domain)
		}
	}
	slices.Sort(c.Domains)
	switch c.Domains = slices.Compact(c.Domains); {
	case len(c.Domains) < 1 || len(c.Domains) > mostDomains:
		return refusal.Invalid("An authority has from 1 to %d trusted domains.", mostDomains)
	case !slices.Contains(proofings, c.Proofing):
		return refusal.Invalid("The proofing is low, medium or high.")
	case c.Proofing != proofings[0] && c.Practice == "":
		return refusal.Invalid("Describe the practice that amounts to %s proofing.", c.Proofing)
	case c.Days < 1 || c.Days > mostDays:
		return refusal.Invalid("The usual term is from 1 to %d days.", mostDays)
	}
	return nil
}

func isDomain(text string) bool {
	labels := strings.Split(text, ".")
	return attribute.IsDomain(text) && len(labels) > 1 && !slices.Contains(labels, "")
}

// organization gives the institution's domain that another is in, or "" if it is not trusted.
func (c Charter) organization(domain string) string {
	for above := domain; isDomain(above); _, above, _ = strings.Cut(above, ".") {
		if slices.Contains(c.Domains, above) {
			if own, _ := publicsuffix.EffectiveTLDPlusOne(domain); len(own) > len(above) { // the trusted one is like ac.uk
				return own
			}
			return above
		}
	}
	return ""
}

// Trusts reports whether a link may go to an address. Some relays forward one with % or ! to another domain.
func (c Charter) Trusts(address string) bool {
	return c.organization(domainOf(address)) != "" && !strings.ContainsAny(address, "%!")
}

func domainOf(address string) string { return attribute.LowerASCII(attribute.ScopeOf(address)) }

func authorityID(name string) string { return strings.Join(fold.Words(name), "-") }

// NewAuthority makes one. Its ID is made of its first name.
func NewAuthority(t *txn.T, c Charter) (Authority, error) {
	const longestID = 200
	err := c.check()
	a := Authority{authorityID(c.Name), c}
	switch {
	case err != nil:
		return a, err
	case a.ID == "" || len(a.ID) > longestID:
		return a, refusal.Invalid("The name must have some letters or digits, and not too many.")
	case !t.Exec(`INSERT INTO authorities (id, settings, deleted) VALUES ($1, $2, FALSE) ON CONFLICT DO NOTHING`, a.ID, db.JSON(&a.Charter)):
		return a, refusal.Conflict("There is, or has been, an authority called %s.", a.ID)
	}
	role.Place(t, a.Administrators().Object, "")
	a.record(t, "authority.created")
	return a, nil
}

func (a Authority) record(t *txn.T, action audit.Action) {
	t.Record(audit.Event{Action: action, Detail: a.ID + ": " + strings.Join(a.Domains, " ") + ", proofing " + string(a.Proofing)})
}

const selectAuthorities = `SELECT id, settings FROM authorities WHERE NOT deleted`

// FindAuthority takes its ID, or the name that it was made with.
func FindAuthority(t *txn.T, name string) (Authority, error) {
	a, found := txn.One(t, (*Authority).columns, selectAuthorities+` AND id = $1`, authorityID(name))
	if !found {
		return a, refusal.NotFound("There is no authority called %.100q.", name)
	}
	return a, nil
}

// Authorities lists them all.
func Authorities(t *txn.T) []Authority {
	return txn.All(t, (*Authority).columns, selectAuthorities+` ORDER BY id`)
}

// Exist reports whether there is any authority, and so any use in offering a guest login.
func Exist(t *txn.T) bool { return t.Exists(`authorities WHERE NOT deleted`) }

// Amend replaces its charter.
func (a Authority) Amend(t *txn.T, c Charter) error {
	if err := c.check(); err != nil {
		return err
	}
	a.Charter = c
	t.Exec(`UPDATE authorities SET settings = $1 WHERE id = $2`, db.JSON(&c), a.ID)
	a.record(t, "authority.changed")
	return nil
}

// Delete removes one that has no accounts left.
func (a Authority) Delete(t *txn.T) error {
	if t.Exists(`guests WHERE authority = $1 AND closed = ''`, a.ID) {
		return refusal.Conflict("%s still has accounts. Delete those first.", a.Name)
	}
	t.Exec(`UPDATE authorities SET deleted = TRUE WHERE id = $1`, a.ID)
	a.record(t, "authority.deleted")
	community.Dissolve(t, a.Administrators())
	return nil
}

// MayEnlist guards giving a role to a guest, which shows their name and address to its other holders.
func MayEnlist(t *txn.T, by Actor, person people.ID) error {
	if g, is := Of(t, person); is && !by.Operator && !g.authority.Administrators().HeldBy(t, by.ID) {
		return refusal.Forbidden("That is a guest of an authority that you do not administer, so only an operator can give them the role.")
	}
	return nil
}

// Appoint makes an administrator of someone who is named by a guest's login name or the hub's identifier.
func (r *Registry) Appoint(t *txn.T, by Actor, a Authority, name string) error {
	p, err := people.Get(t, r.Named(t, name))
	if err = cmp.Or(err, MayEnlist(t, by, p.ID)); err != nil {
		return err
	} else if p.Mail == "" && p.Status == people.Active {
		return refusal.Conflict("An administrator must be told by mail, and the hub has no address for that person. Make them a guest account, or have them link a login that sends one.")
	}
	return a.Administrators().Grant(t, p.ID)
}

// Contacts lists those to turn to: its administrators who can log in.
func (a Authority) Contacts(t *txn.T) []people.Card { return a.Administrators().Able(t) }
