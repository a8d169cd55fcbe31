package guest

import (
	"cmp"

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
	if g.close(t, Deleted); len(people.Identities(t, g.Person)) > 1 {
		return r.Desk.Unlink(t, g.Person, r.Home)
	}
	return r.Desk.Delete(t, g.Person)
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
