package guest

import (
	"cmp"
	"slices"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// Delete closes an account. The person goes with it, unless they have another login.
func (r *Registry) Delete(t *txn.T, by Actor, login string) error {
	g, err := hold(t, login)
	if err = cmp.Or(err, mayHandle(t, by, g), mayResume(by, g)); err != nil {
		return err
	}
	livesOn := len(people.Identities(t, g.Person)) > 1
	if livesOn && g.Status == Suspended && !by.Operator {
		return refusal.Conflict("They have another login, which would stay suspended beyond your reach. Lift the suspension first, or ask an operator.")
	} else if g.close(t, Deleted); livesOn {
		return r.Desk.Unlink(t, g.Person, r.Home)
	}
	return r.Desk.Delete(t, g.Person)
}

// sever undoes an account's links, since whoever had its password could have made them. The person stays with the login that they began with.
func (r *Registry) sever(t *txn.T, g Account) Account {
	all := people.Identities(t, g.Person)
	if len(all) < 2 {
		return g
	} else if !slices.ContainsFunc(all, func(i people.Identity) bool { return i.Home == r.Home && i.Origin == people.First }) {
		r.Desk.Release(t, g.Person, r.Home)
		g.Person = people.Enrol(t, r.Home, g.Identifier(), g.profile())
		t.Exec(`UPDATE guests SET person = $1 WHERE login = $2`, g.Person, g.Login)
		return g
	}
	for _, other := range all {
		if other.Home != r.Home {
			r.Desk.Release(t, g.Person, other.Home)
		}
	}
	return g
}

// Close closes any account of a person who loses their login at a home, or with "" is deleted.
func Close(t *txn.T, person people.ID, home string) {
	switch g, has := Of(t, person); {
	case has && home == "":
		g.close(t, Deleted)
	case has && IsHome(t, home):
		g.close(t, Moved)
		news := "Your guest " + g.Login + " has moved to another login"
		g.authority.Administrators().Notify(t, txn.Letter{Subject: news, Text: news + ", and their guest account is retired.", Path: g.Path()}, person)
	}
}

// close keeps the details for as long as the audit log, since abuse may come to light afterwards.
func (g Account) close(t *txn.T, as Status) {
	t.Exec(`UPDATE guests SET closed = $1, password = '', ends_at = $2, chore = $3 WHERE login = $4`, as, db.Time(&t.Now), toErase, g.Login)
	t.Exec(`DELETE FROM guest_entitlements WHERE login = $1`, g.Login)
	spoilTickets(t, g)
	t.Record(audit.Event{Action: "guest." + audit.Action(as), Person: string(g.Person), Home: storedHome(t), Detail: g.Login})
}

// Move gives one person another's accounts, at a merge.
func Move(t *txn.T, from, into people.ID) error {
	if t.Exists(`guests WHERE person = $1 AND closed = ''`, from) && t.Exists(`guests WHERE person = $1 AND closed = ''`, into) {
		return refusal.Conflict("Each of the two has a guest account, and a person can have only one.")
	}
	t.Exec(`UPDATE guests SET person = $2 WHERE person = $1`, from, into)
	return nil
}
