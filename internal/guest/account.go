package guest

import (
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/fold"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// Status is how an account stands.
type Status string

// The statuses. The last two are for good.
const (
	Active    Status = "active"
	Waiting   Status = "waiting" // for a first or a new password
	Expired   Status = "expired"
	Suspended Status = "suspended"
	Moved     Status = "moved"
	Deleted   Status = "deleted"
)

// Vetting records one check of who a guest is.
type Vetting struct {
	Whom     string    `json:"whom" jsonschema:"the name and address that were checked"`
	By       people.ID `json:"by,omitempty"`
	ByName   string    `json:"by_name"`
	How      string    `json:"how"`
	Proofing Proofing  `json:"proofing"`
	At       time.Time `json:"at"`
}

// Account is a guest's.
type Account struct {
	Login     string    `json:"login"`
	Authority string    `json:"authority"`
	Person    people.ID `json:"person,omitempty"`
	Status    Status    `json:"status"`
	Details
	Vettings []Vetting `json:"vettings" jsonschema:"the oldest first"`
	Created  time.Time `json:"created"`
	Ends     time.Time `json:"ends" jsonschema:"or when it was closed"`

	authority   Authority
	hash        string
	suspendedBy string
}

// statusOf has the present time as $1.
const statusOf = `CASE WHEN g.closed <> '' THEN g.closed WHEN p.status <> 'active' THEN 'suspended' WHEN g.ends_at <= $1 THEN 'expired' WHEN g.password = '' THEN 'waiting' ELSE 'active' END`

const selectAccounts = `SELECT g.login, g.authority, g.person, ` + statusOf + `, g.details, g.vettings, g.created_at, g.ends_at, g.password, p.suspended_by FROM guests g JOIN people p ON p.id = g.person`

func (g *Account) columns() []any {
	return []any{&g.Login, &g.Authority, &g.Person, &g.Status, db.JSON(&g.Details), db.JSON(&g.Vettings), db.Time(&g.Created), db.Time(&g.Ends), &g.hash, &g.suspendedBy}
}

// find runs a query whose own arguments begin at $2.
func find(t *txn.T, condition string, args ...any) []Account {
	all := txn.All(t, (*Account).columns, selectAccounts+` WHERE `+condition, append([]any{db.Time(&t.Now)}, args...)...)
	for i := range all {
		if i > 0 && all[i-1].Authority == all[i].Authority {
			all[i].authority = all[i-1].authority
		} else {
			all[i].authority, _ = txn.One(t, (*Authority).columns, `SELECT id, settings FROM authorities WHERE id = $1`, all[i].Authority)
		}
	}
	return all
}

func only(all []Account) (g Account, found bool) {
	if len(all) != 1 {
		return g, false
	}
	return all[0], true
}

func byLogin(t *txn.T, login string) (Account, bool) { return only(find(t, `g.login = $2`, login)) }

// Of gives a person's open account.
func Of(t *txn.T, person people.ID) (Account, bool) {
	return only(find(t, `g.person = $2 AND g.closed = ''`, person))
}

// AllOf also gives those that are closed.
func AllOf(t *txn.T, person people.ID) []Account {
	return find(t, `g.person = $2 ORDER BY g.created_at`, person)
}

// hold reads an account again, and makes other changes to it wait.
func hold(t *txn.T, login string) (Account, error) {
	t.Exec(`UPDATE people SET status = status WHERE id = (SELECT person FROM guests WHERE login = $1)`, login)
	g, found := byLogin(t, login)
	if !found {
		return g, refusal.NotFound("No guest has the login name %.100q.", login)
	} else if g.Closed() {
		return g, refusal.Conflict("That guest account has been closed.")
	}
	return g, nil
}

// Closed reports whether it is gone for good.
func (g Account) Closed() bool { return g.Status == Moved || g.Status == Deleted }

// Trusted reports whether a link may go to its address.
func (g Account) Trusted() bool { return g.authority.Trusts(g.Email) }

// Registrar gives its authority.
func (g Account) Registrar() Authority { return g.authority }

// Vetting gives the latest.
func (g Account) Vetting() Vetting {
	if len(g.Vettings) == 0 {
		return Vetting{}
	}
	return g.Vettings[len(g.Vettings)-1]
}

// Path is its page for administrators.
func (g Account) Path() string { return g.authority.Path() + "/guests/" + g.Login }

// Identifier is what its home calls it.
func (g Account) Identifier() people.Identifier {
	return people.Identifier{Kind: people.Subject, Value: g.Login}
}

func (r *Registry) record(t *txn.T, action audit.Action, g Account, detail string) {
	t.Record(audit.Event{Action: action, Person: string(g.Person), Home: r.Home, Detail: strings.TrimSuffix(g.Login+": "+detail, ": ")})
}

// bare gives a typed login name without its scope, or an address as it is looked up.
func (r *Registry) bare(typed string) string {
	return strings.TrimSuffix(mailKey(strings.TrimSpace(typed)), "@"+r.Scope)
}

// Named reads the login name of an open account, or else the hub's identifier for anyone.
func (r *Registry) Named(t *txn.T, typed string) people.ID {
	if g, found := byLogin(t, r.bare(typed)); found && !g.Closed() {
		return g.Person
	}
	return people.Typed(r.bare(typed), r.Desk.Scope)
}

// Get gives one of an authority's accounts. Another's is as none.
func (a Authority) Get(t *txn.T, login string) (Account, error) {
	g, found := byLogin(t, attribute.LowerASCII(login))
	if !found || g.Authority != a.ID {
		return Account{}, refusal.NotFound("%s has no guest called %.100q.", a.Name, login)
	}
	return g, nil
}

// List gives an authority's accounts by surname. Closed ones come only in a search, or by their status.
func (a Authority) List(t *txn.T, s db.Search, status Status) (db.Page[Account], error) {
	where := db.Where{Args: []any{db.Time(&t.Now)}}
	switch where.And("g.authority = ?", a.ID); {
	case slices.Contains([]Status{Active, Waiting, Expired, Suspended, Moved, Deleted}, status):
		where.And(statusOf+" = ?", status)
	case status != "":
		return db.Page[Account]{}, refusal.Invalid("The status is active, waiting, expired, suspended, moved or deleted.")
	case s.Text == "":
		where.And("g.closed = ''")
	}
	const mostWords = 20
	words := fold.Words(s.Text)
	for _, word := range words[:min(len(words), mostWords)] {
		where.Contains("g.sort_key", " "+word)
	}
	if s.After != "" {
		where.And("(g.sort_key, g.login) > (SELECT sort_key, login FROM guests WHERE login = ? AND authority = ?)", s.After, a.ID)
	}
	page := txn.Paged(t, s, (*Account).columns, func(g Account) string { return g.Login }, selectAccounts+where.String()+`ORDER BY g.sort_key, g.login`, where.Args...)
	for i := range page.Items {
		page.Items[i].authority = a
	}
	return page, nil
}

// Trace finds those of an authority's guests whom a service has known by an identifier.
func (r *Registry) Trace(t *txn.T, a Authority, identifier string) []Account {
	all := find(t, `g.login = $2`, r.bare(identifier))
	for _, p := range r.Desk.Trace(t, identifier) {
		all = append(all, find(t, `g.person = $2 AND g.login <> $3`, p.ID, r.bare(identifier))...)
	}
	// Someone who goes on with another login is no longer theirs to unmask.
	return slices.DeleteFunc(all, func(g Account) bool {
		return g.Authority != a.ID || g.Closed() && g.Login != r.bare(identifier) && (g.Status == Moved || len(people.Identities(t, g.Person)) > 0)
	})
}

// History gives the latest of what was done to an account, and through it.
func (r *Registry) History(t *txn.T, g Account) []audit.Entry {
	filter := audit.Filter{Person: string(g.Person), Home: r.Home, From: g.Created}
	if g.Closed() { // the person may since have got another
		filter.Until = g.Ends.Add(time.Millisecond)
	}
	page, err := audit.Search(t.Ctx, t.Q, filter, db.Search{})
	t.Check(err)
	return page.Items
}
