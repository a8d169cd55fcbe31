package group

import (
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// OwnPath is the page of a person's own groups.
const OwnPath = people.AccountPath + "/groups"

// batch bounds one transaction of a sweep.
const batch = 200

func (g Group) end(t *txn.T, person people.ID, roleName string, action audit.Action) (ended bool) {
	if roleName != "" {
		ended = t.Exec(`DELETE FROM memberships WHERE group_id = $1 AND person = $2 AND role = $3`, g.ID, person, roleName)
	} else {
		ended = t.Exec(`DELETE FROM memberships WHERE person = $2 AND group_id IN (SELECT descendant FROM object_tree WHERE ancestor = $1 UNION SELECT $1)`, g.ID, person)
		t.Exec(`DELETE FROM requests WHERE person = $2 AND object IN (SELECT descendant FROM object_tree WHERE ancestor = $1)`, g.ID, person)
	}
	if ended {
		g.record(t, action, person, Term{Role: roleName}.String())
		news := fmt.Sprintf("Your %s has ended", g.describe(roleName))
		people.Notify(t, person, txn.Letter{Subject: news, Text: news + ".", Path: OwnPath})
	}
	return ended
}

func (g Group) describe(roleName string) string {
	if roleName != "" {
		return fmt.Sprintf("role of %s in %s", roleName, g.Called())
	}
	return "membership of " + g.Called()
}

type ending struct {
	Group
	term   Term
	person people.ID
}

func endingBy(t *txn.T, when time.Time, condition string, args ...any) []ending {
	return txn.All(t, func(e *ending) []any { return append(append(e.columns(), e.term.columns()...), &e.person) },
		fmt.Sprintf(`SELECT %s, %s, m.person FROM memberships m JOIN community_groups g ON g.id = m.group_id WHERE m.ends_at > 0 AND m.ends_at <= $1 AND %s ORDER BY m.ends_at`, groupColumns, termColumns, condition),
		append([]any{db.Time(&when)}, args...)...)
}

func expire(t *txn.T, condition string, args ...any) {
	for _, e := range endingBy(t, t.Now, condition, args...) {
		// Another node may have come first, or a manager may have renewed it.
		if t.Exec(`UPDATE memberships SET role = role WHERE group_id = $1 AND person = $2 AND role = $3 AND ends_at = $4`, e.ID, e.person, e.term.Role, db.Time(&e.term.Ends)) {
			e.end(t, e.person, e.term.Role, "member.expired")
		}
	}
}

// Sweep removes some of what has ended, and sends some of the reminders that are due. It reports
// whether to call it again. Nothing rests on it: [Of] ignores what has ended.
func Sweep(t *txn.T, remindBefore time.Duration) (more bool) {
	const some = `(m.group_id, m.person, m.role) IN (SELECT group_id, person, role FROM memberships WHERE ends_at > 0 AND ends_at <= $1 %s LIMIT %d)`
	if expire(t, fmt.Sprintf(some, "", batch)); t.Exists(`memberships WHERE ends_at > 0 AND ends_at <= $1`, db.Time(&t.Now)) {
		return true
	}
	due := endingBy(t, t.Now.Add(remindBefore), fmt.Sprintf(some, "AND NOT reminded AND rule = ''", batch))
	for _, e := range due {
		if t.Exec(`UPDATE memberships SET reminded = TRUE WHERE group_id = $1 AND person = $2 AND role = $3 AND NOT reminded`, e.ID, e.person, e.term.Role) {
			news := fmt.Sprintf("Your %s ends on %s", e.describe(e.term.Role), web.Date(e.term.Ends))
			people.Notify(t, e.person, txn.Letter{Subject: news, Text: news + ". To keep it, ask for a renewal:", Path: OwnPath})
		}
	}
	return len(due) == batch
}

// Renew extends a membership, and the roles in it that have an end, by the group's usual term or else a year. A given end is taken instead.
func (g Group) Renew(t *txn.T, person people.ID, ends, limit time.Time) error {
	days := g.Days
	if days == 0 {
		days = 365
	}
	for _, m := range txn.All(t, (*Term).columns, `SELECT `+termColumns+` FROM memberships m WHERE group_id = $1 AND person = $2 AND ends_at > $3 AND rule = ''`, g.ID, person, db.Time(&t.Now)) {
		if m.Ends = m.Ends.AddDate(0, 0, days); !ends.IsZero() {
			m.Ends = ends
		}
		if err := g.Add(t, person, Grant{m.Role, m.Ends, limit}); err != nil {
			return err
		}
	}
	return nil
}
