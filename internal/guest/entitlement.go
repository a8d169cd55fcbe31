package guest

import (
	"cmp"
	"regexp"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

// Entitlement is one value of one guest's.
type Entitlement struct {
	Login string    `json:"login"`
	Value string    `json:"value"`
	Since time.Time `json:"since"`
}

func (e *Entitlement) columns() []any { return []any{&e.Login, &e.Value, db.Time(&e.Since)} }

// selectEntitlements has the prefix of all resources as $1.
const selectEntitlements = `SELECT login, CAST($1 AS TEXT) || ':' || resource || ':' || value, since FROM guest_entitlements`

// Entitlements lists a guest's.
func (r *Registry) Entitlements(t *txn.T, g Account) []Entitlement {
	return txn.All(t, (*Entitlement).columns, selectEntitlements+` WHERE login = $2 ORDER BY resource, value`, r.Prefix, g.Login)
}

// Given lists a resource's, by login name.
func (r *Registry) Given(t *txn.T, s Resource, search db.Search) db.Page[Entitlement] {
	login, value, _ := strings.Cut(search.After, " ")
	where := db.Where{Args: []any{r.Prefix}}
	where.And("resource = ? AND (login, value) > (?, ?)", s.ID, login, value)
	where.Contains("login || ' ' || value", r.bare(search.Text))
	return txn.Paged(t, search, (*Entitlement).columns, func(e Entitlement) string { return e.Login + " " + strings.TrimPrefix(e.Value, r.PrefixOf(s)) },
		selectEntitlements+where.String()+`ORDER BY login, value`, where.Args...)
}

// Change adds a value to a guest, or removes one.
type Change struct {
	Login string `json:"login"`
	// Value is the whole URN.
	Value  string `json:"value"`
	Remove bool   `json:"remove"`
}

func (c Change) String() string {
	if c.Remove {
		return "take " + c.Value + " from the guest " + c.Login
	}
	return "give " + c.Value + " to the guest " + c.Login
}

var valueSyntax = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._=-]*(:[A-Za-z0-9][A-Za-z0-9._=-]*)*$`)

// split gives a value's resource, and what follows its prefix. It refuses a change that would do nothing.
func (r *Registry) split(t *txn.T, c Change) (s Resource, rest string, err error) {
	const longest, mostEach = 200, 50 // so that no resource can swell a guest's logins at other services
	rest, ours := strings.CutPrefix(c.Value, r.Prefix+":")
	name, rest, _ := strings.Cut(rest, ":")
	if !ours || !valueSyntax.MatchString(rest) || len(rest) > longest {
		return s, "", refusal.Invalid("A value is a registered resource’s prefix, %s:NAME:, and then up to %d letters, digits and the signs . _ = - with colons between its parts.", r.Prefix, longest)
	} else if s, err = FindResource(t, name); err != nil {
		return s, "", err
	}
	switch has := t.Exists(`guest_entitlements WHERE login = $1 AND resource = $2 AND value = $3`, c.Login, s.ID, rest); {
	case has && !c.Remove:
		err = refusal.Conflict("They already have that value.")
	case !has && c.Remove:
		err = refusal.Conflict("They do not have that value.")
	case !has && len(txn.All(t, db.Single[int], `SELECT 1 FROM guest_entitlements WHERE login = $1 AND resource = $2`, c.Login, s.ID)) >= mostEach:
		err = refusal.Conflict("A guest can have %d values of one resource at most.", mostEach)
	}
	return s, rest, err
}

// Ask puts an owner's wish to the guest's administrators. The value may leave out the prefix.
func (r *Registry) Ask(t *txn.T, owner Actor, s Resource, c Change, note string) error {
	g, found := Of(t, r.Named(t, c.Login))
	if !found {
		return refusal.NotFound("No guest has the login name or identifier %.100q.", c.Login)
	}
	if c.Login, c.Value = g.Login, strings.TrimSpace(c.Value); !strings.HasPrefix(strings.ToLower(c.Value), "urn:") {
		c.Value = r.PrefixOf(s) + c.Value
	} else if !strings.HasPrefix(c.Value, r.PrefixOf(s)) {
		return refusal.Forbidden("The values of %s begin with %s.", s.Title, r.PrefixOf(s))
	}
	if _, _, err := r.split(t, c); err != nil {
		return err
	}
	return queue.Submit(t, queue.Request{
		Kind: EntitlementChange, Decider: g.authority.Administrators(), Person: owner.Card, Summary: c.String(), Note: note, Detail: queue.Carry(c), Topic: secret.Hash(queue.Carry(c)), InBulk: true,
	})
}

// approveChange checks again that whoever asked has the right to.
func (r *Registry) approveChange(t *txn.T, request queue.Request, decision community.Decision) error {
	c := queue.Carried[Change](request)
	s, _, err := r.split(t, c)
	if err != nil {
		return err
	} else if !s.Owners().HeldBy(t, request.Person.ID) {
		return refusal.Conflict("Whoever asked no longer owns %s.", s.Title)
	}
	return r.entitle(t, ActorOf(t, decision.By), c, request.Person.ID)
}

// Entitle is an administrator's own change, of which the resource's owners are told.
func (r *Registry) Entitle(t *txn.T, by Actor, c Change) error { return r.entitle(t, by, c, by.ID) }

func (r *Registry) entitle(t *txn.T, by Actor, c Change, knows people.ID) error {
	g, closed := hold(t, c.Login)
	s, rest, err := r.split(t, c)
	if err = cmp.Or(closed, mayTouch(by, g), err); err != nil {
		return err
	}
	action, news := audit.Action("guest.entitled"), "The guest "+g.Login+" now has "+c.Value
	if c.Remove {
		action, news = "guest.disentitled", "The guest "+g.Login+" no longer has "+c.Value
		t.Exec(`DELETE FROM guest_entitlements WHERE login = $1 AND resource = $2 AND value = $3`, g.Login, s.ID, rest)
	} else {
		t.Insert(`guest_entitlements (login, resource, value, since)`, g.Login, s.ID, rest, db.Time(&t.Now))
	}
	r.record(t, action, g, c.Value)
	s.Owners().Notify(t, txn.Letter{Subject: news, Text: news + ", by a decision of " + g.authority.Name + ".", Path: s.Path()}, knows)
	return nil
}
