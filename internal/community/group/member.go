package group

import (
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// Term is a membership, or a role in it.
type Term struct {
	Role  string    `json:"role,omitempty"`
	Since time.Time `json:"since"`
	Ends  time.Time `json:"ends,omitzero"`
	Rule  string    `json:"rule,omitempty" jsonschema:"the rule that made it"`
}

const termColumns = `m.role, m.since, m.ends_at, m.rule`

func (m *Term) columns() []any { return []any{&m.Role, db.Time(&m.Since), db.Time(&m.Ends), &m.Rule} }

// Member is someone in the very group.
type Member struct {
	Person people.Card `json:"person"`
	Term
	Roles []Term `json:"roles"`
}

// Members lists them by name.
func (g Group) Members(t *txn.T, s db.Search) db.Page[Member] {
	var where db.Where
	where.And("m.group_id = ? AND m.role = '' AND (m.ends_at = 0 OR m.ends_at > ?)", g.ID, db.Time(&t.Now))
	where.Contains("p.id || ' ' || p.name || ' ' || m.sort_key || ' ' || p.mail", s.Text) // only what a manager is shown
	if s.After != "" {
		where.And("(m.sort_key, m.person) > (?, ?)", people.SortKey(t, people.ID(s.After)), s.After)
	}
	page := txn.Paged(t, s, func(m *Member) []any { return append(m.Person.Columns(), m.columns()...) }, func(m Member) string { return string(m.Person.ID) },
		`SELECT `+people.CardColumns+`, `+termColumns+` FROM memberships m JOIN people p ON p.id = m.person`+where.String()+`ORDER BY m.sort_key, m.person`, where.Args...)
	for i, m := range page.Items {
		page.Items[i].Roles = txn.All(t, (*Term).columns, `SELECT `+termColumns+` FROM memberships m WHERE group_id = $1 AND person = $2 AND role <> '' AND (ends_at = 0 OR ends_at > $3) ORDER BY role`,
			g.ID, m.Person.ID, db.Time(&t.Now))
	}
	return page
}

// Everyone lists who has a membership of the group or of one below it.
func (g Group) Everyone(t *txn.T) []people.ID {
	return txn.All(t, db.Single[people.ID], `SELECT DISTINCT m.person FROM object_tree o JOIN memberships m ON m.group_id = o.descendant WHERE o.ancestor = $1 ORDER BY 1`, g.ID)
}

// TermOf gives a person's membership of the very group, if that has not ended.
func (g Group) TermOf(t *txn.T, person people.ID) (Term, bool) {
	return txn.One(t, (*Term).columns, `SELECT `+termColumns+` FROM memberships m WHERE group_id = $1 AND person = $2 AND role = '' AND (ends_at = 0 OR ends_at > $3)`, g.ID, person, db.Time(&t.Now))
}

// MayAdmit is [Group.Limit] for a manager.
func (g Group) MayAdmit(t *txn.T, manager, person people.ID) (limit time.Time, err error) {
	if !g.Managers().HeldBy(t, manager) {
		return limit, refusal.Forbidden("Only %s can do that.", g.Managers().Title)
	}
	return g.Limit(t, person, func(above Group) bool { return above.Managers().HeldBy(t, manager) })
}

// Limit keeps whoever runs only some groups from letting a person into those above, or keeping them
// there for longer. It gives the latest end that a membership of this one may have, or zero.
func (g Group) Limit(t *txn.T, person people.ID, runs func(Group) bool) (limit time.Time, err error) {
	held := Of(t, person)
	for _, above := range slices.DeleteFunc(g.Above(t), runs) {
		i := slices.IndexFunc(held, func(h Held) bool { return h.ID == above.ID })
		if i < 0 || held[i].Implied && !held[i].given { // a rule below may let go of them at any login
			return limit, refusal.Forbidden("That would also make them a member of %s, which you do not manage. They must join that first.", above.Path.Plain())
		} else if held[i].Implied { // else their own membership of it bounds this one
			limit = sooner(limit, held[i].givenEnds)
		}
	}
	return limit, nil
}

// Grant is a membership, or a role in it.
type Grant struct {
	Role string
	// Ends, if zero, is the group's usual end for a membership, and that of the membership for a role.
	Ends time.Time
	// Limit is what [Group.Limit] gave.
	Limit time.Time
}

// Add makes a person a member or gives them a role, or sets a new end for either.
func (g Group) Add(t *txn.T, person people.ID, grant Grant) error {
	roleName, ends := grant.Role, grant.Ends
	switch _, err := people.Hold(t, person); {
	case err != nil:
		return err
	case !ends.IsZero() && (!ends.After(t.Now) || ends.After(t.Now.AddDate(100, 0, 0))):
		return refusal.Invalid("The end must be within the next hundred years.")
	case !grant.Limit.IsZero() && ends.After(grant.Limit):
		return refusal.Forbidden("After %s that would keep them in a group above, which you do not manage.", web.Date(grant.Limit))
	}
	if roleName = strings.TrimSpace(roleName); roleName != "" {
		escaped, err := escape("role", roleName)
		if err != nil {
			return err
		} else if roleName = plain(escaped); Path(escaped).key() == string(role.Manager) {
			return refusal.Invalid("The role manager is that of the members who manage the group. Add them as a manager instead.")
		}
	}
	expire(t, `m.person = $2`, person) // lest what has ended come back with it
	if _, is := g.TermOf(t, person); !is || roleName == "" {
		own := ends
		if own.IsZero() && g.Days > 0 {
			own = t.Now.AddDate(0, 0, g.Days)
		}
		// A membership made for the role would either cut short those that imply this one, or outlast them.
		if roleName != "" && slices.ContainsFunc(Of(t, person), func(h Held) bool { return h.ID == g.ID }) {
			return refusal.Conflict("They belong to %s only through a group below it. Add them as a member first, with no role.", g.Path.Plain())
		}
		g.put(t, person, Term{Ends: sooner(own, grant.Limit)}, "")
		queue.Drop(t, person, g.ID)
	}
	if roleName != "" {
		g.put(t, person, Term{Role: roleName, Ends: ends}, "")
	}
	t.Exec(`DELETE FROM departures WHERE person = $1 AND group_id IN (SELECT ancestor FROM object_tree WHERE descendant = $2)`, person, g.ID)
	return nil
}

func (g Group) put(t *txn.T, person people.ID, m Term, home string) {
	t.Exec(`INSERT INTO memberships (group_id, person, role, rule, home, facts, sort_key, since, ends_at, reminded) VALUES ($1, $2, $3, $4, $5, '', $6, $7, $8, FALSE)
		ON CONFLICT (group_id, person, role) DO UPDATE SET rule = excluded.rule, home = excluded.home, facts = excluded.facts, ends_at = excluded.ends_at, reminded = FALSE`,
		g.ID, person, m.Role, m.Rule, home, people.SortKey(t, person), db.Time(&t.Now), db.Time(&m.Ends))
	g.record(t, "member.added", person, m.String())
}

func (m Term) String() string {
	text := "member"
	if m.Role != "" {
		text = "role " + m.Role
	}
	if m.Rule != "" {
		return text + " by the rule " + m.Rule
	} else if !m.Ends.IsZero() {
		text += " until " + web.Date(m.Ends)
	}
	return text
}

// Remove takes a role from a person or, with none named, takes them out of the group and all below it. No rule brings them back.
func (g Group) Remove(t *txn.T, person people.ID, roleName string) error {
	if _, err := people.Hold(t, person); err != nil || !g.end(t, person, roleName, "member.removed") {
		return refusal.NotFound("There is no such membership or role.")
	}
	if roleName == "" {
		t.Exec(`INSERT INTO departures (person, group_id) VALUES ($1, $2) ON CONFLICT DO NOTHING`, person, g.ID)
	}
	return nil
}

// Move gives one person another's memberships. Where both have one, the longer stays, and one from a manager before one by rule.
func Move(t *txn.T, from, into people.ID) {
	expire(t, `m.person = $2`, from)
	expire(t, `m.person = $2`, into)
	t.Exec(`INSERT INTO memberships (group_id, person, role, rule, home, facts, sort_key, since, ends_at, reminded)
		SELECT group_id, $2, role, rule, home, facts, sort_key, since, ends_at, reminded FROM memberships WHERE person = $1
		ON CONFLICT (group_id, person, role) DO UPDATE SET rule = excluded.rule, home = excluded.home, facts = excluded.facts, ends_at = excluded.ends_at, reminded = excluded.reminded
		WHERE excluded.rule = '' AND (memberships.rule <> '' OR memberships.ends_at > 0 AND (excluded.ends_at = 0 OR excluded.ends_at > memberships.ends_at))`, from, into)
	t.Exec(`INSERT INTO departures (person, group_id) SELECT $2, group_id FROM departures WHERE person = $1 ON CONFLICT DO NOTHING`, from, into)
}
