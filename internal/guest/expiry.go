package guest

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// chore is what is next to be done about an account's end.
type chore string

const (
	toRemind chore = "remind"
	toWarn   chore = "warn" // a last time
	toExpire chore = "expire"
	toErase  chore = "erase"
	done     chore = ""
)

const lastWarning = 2 * 24 * time.Hour

// firstChore sends no reminder of what the guest has just been told.
func (r *Registry) firstChore(g Account, now time.Time) chore {
	switch left := g.Ends.Sub(now); {
	case left > r.Desk.RemindBefore:
		return toRemind
	case left > lastWarning:
		return toWarn
	}
	return toExpire
}

func (r *Registry) moveEnd(t *txn.T, was, g Account) {
	t.Exec(`UPDATE guests SET ends_at = $1, chore = $2 WHERE login = $3`, db.Time(&g.Ends), r.firstChore(g, t.Now), g.Login)
	if !was.Ends.After(t.Now) { // the sweep may not have come yet
		r.cut(t, g)
	} else if g.Ends.Before(was.Ends) { // its sign-ons were made to last until the old one
		r.Desk.Keeper.SignOff(t, g.Person, r.Home)
	}
	news := "Your guest account now ends on " + web.Date(g.Ends)
	t.Mail(g.Email, txn.Letter{Subject: news, Text: news + ".", Path: OwnPath})
}

// Lapsed reports whether a person's account has expired, and the sweep has yet to end their API keys.
func Lapsed(t *txn.T, person people.ID) bool {
	return t.Exists(`guests WHERE person = $1 AND closed = '' AND ends_at <= $2 AND chore <> $3`, person, db.Time(&t.Now), done)
}

// Sweep sends the reminders that are due, ends what expired accounts have left, and erases closed ones. No login rests on it.
func (r *Registry) Sweep(ctx context.Context) error {
	const batch = 200
	errs := []error{db.Sweep(ctx, r.Desk.DB, r.Desk.Now(), ticketTable)}
	for _, step := range []struct {
		due, next chore
		lead      time.Duration
		do        func(*txn.T, []Account)
	}{
		{toRemind, toWarn, r.Desk.RemindBefore, r.remind}, {toWarn, toExpire, lastWarning, r.remind}, {toExpire, done, 0, r.expire}, {toErase, done, -r.Desk.Retention, erase},
	} {
		for more := true; more; {
			err := r.Desk.Do(ctx, func(t *txn.T) error {
				all := find(t, `g.chore = $2 AND g.ends_at <= $3 ORDER BY g.ends_at LIMIT $4`, step.due, t.Now.Add(step.lead).UnixMilli(), batch)
				var ours []Account
				for _, g := range all { // another node may have come first, or an administrator may have renewed it
					overtaken := step.lead > 0 && !g.Ends.After(t.Now) || step.due == toRemind && g.Ends.Sub(t.Now) <= lastWarning
					if t.Exec(`UPDATE guests SET chore = $1 WHERE login = $2 AND chore = $3 AND ends_at = $4`, step.next, g.Login, step.due, db.Time(&g.Ends)) && !overtaken {
						ours = append(ours, g)
					}
				}
				step.do(t, ours)
				more = len(all) == batch
				return nil
			})
			errs, more = append(errs, err), more && err == nil
		}
	}
	return errors.Join(errs...)
}

// whomToAsk ends a letter to a guest.
func (g Account) whomToAsk(t *txn.T) string {
	text := "To keep it, ask " + g.authority.Name + "."
	for _, c := range g.authority.Contacts(t) {
		text += fmt.Sprintf("\n  %s <%s>", c.Name, c.Mail)
	}
	return text
}

// remind writes to each guest, and once to each authority.
func (r *Registry) remind(t *txn.T, all []Account) {
	lines := make(map[string][]string)
	for _, g := range all {
		news := "Your guest account ends on " + web.Date(g.Ends)
		t.Mail(g.Email, txn.Letter{Subject: news, Text: news + ". If your institution now has a login here, you can move to that until then. " + g.whomToAsk(t), Path: OwnPath})
		lines[g.Authority] = append(lines[g.Authority], fmt.Sprintf("  %s, %s: %s", g.Login, g.Name(), web.Date(g.Ends)))
	}
	for id, ending := range lines {
		a := Authority{ID: id}
		a.Administrators().Notify(t, txn.Letter{
			Subject: "Guest accounts of " + id + " are about to end", Path: a.Path() + "/guests",
			Text: "Give a later end to those of these that are still needed:\n\n" + strings.Join(ending, "\n"),
		}, "")
	}
}

func (r *Registry) expire(t *txn.T, all []Account) {
	for _, g := range all {
		r.cut(t, g)
		r.record(t, "guest.expired", g, "")
		t.Mail(g.Email, txn.Letter{Subject: "Your guest account has ended", Text: "Your guest account no longer logs in. " + g.whomToAsk(t), Path: PublicPath})
	}
}

// cut ends all that was gained by logging in with an account.
func (r *Registry) cut(t *txn.T, g Account) {
	r.Desk.Keeper.SignOff(t, g.Person, r.Home)
	r.Desk.Keeper.Forget(t, g.Person, r.Home)
}

func erase(t *txn.T, all []Account) {
	for _, g := range all {
		t.Exec(`UPDATE guests SET mail_key = '', sort_key = $1, details = '{}', vettings = '[]' WHERE login = $2`, sortKey(g.Login, Contact{}), g.Login)
	}
}
