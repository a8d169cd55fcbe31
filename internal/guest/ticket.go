package guest

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/password"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// A ticket is a link or a generated password. Neither logs in: each only lets a guest choose a password, once.

const ticketTable = "guest_tickets"

// Delivery is how a ticket reaches a guest.
type Delivery string

// The ways. With none given, it is a link if the address is trusted.
const (
	ByLink     Delivery = "link"
	ByPassword Delivery = "password"
)

// Issued is an account with a new ticket.
type Issued struct {
	Account
	Delivery Delivery  `json:"delivery"`
	Password string    `json:"password,omitempty" jsonschema:"to pass on by another channel; it is shown this once"`
	Until    time.Time `json:"works_until"`
}

// occasion is why a ticket is made.
type occasion struct {
	subject, text string
	lasts         time.Duration
}

var (
	welcome   = occasion{"Your guest account is ready", "%s has made you a guest account.", 14 * 24 * time.Hour}
	reset     = occasion{"Your guest account needs a new password", "An administrator of %s has reset your password.", 3 * 24 * time.Hour}
	forgotten = occasion{"Choose a new password", "Someone has asked for a new password for your guest account with %s. If that was not you, do nothing.", time.Hour}
)

func linkTicket(token string) string { return secret.Hash("link", token) }

// passwordTicket needs no slow hash, since the password has 80 bits. It forgives how that is taken down.
func passwordTicket(login, generated string) string {
	return secret.Hash("password", login, strings.NewReplacer("-", "", " ", "", "o", "0").Replace(strings.ToLower(generated)))
}

func spoilTickets(t *txn.T, g Account) { t.Exec(`DELETE FROM guest_tickets WHERE login = $1`, g.Login) }

// issue only inserts.
func (r *Registry) issue(t *txn.T, g Account, way Delivery, why occasion) (Issued, error) {
	if way == "" && !g.Trusted() {
		way = ByPassword
	}
	issued := Issued{Account: g, Delivery: cmp.Or(way, ByLink), Until: t.Now.Add(why.lasts).UTC().Truncate(time.Second)}
	var ticket string
	switch issued.Delivery {
	case ByPassword:
		issued.Password = password.Generate()
		ticket = passwordTicket(g.Login, issued.Password)
	case ByLink:
		token := secret.NewID()
		if err := mailLink(t, issued, why, token); err != nil {
			return Issued{}, err
		}
		ticket = linkTicket(token)
	default:
		return Issued{}, refusal.Invalid("The delivery is link or password.")
	}
	t.Insert(ticketTable+` (id, login, made_at, expires_at)`, ticket, g.Login, t.Now.UnixMilli(), issued.Until.UnixMilli())
	return issued, nil
}

// mailLink never falls back to plain text for a guest who has a key.
func mailLink(t *txn.T, to Issued, why occasion, token string) error {
	if !to.Trusted() {
		return refusal.Conflict("%s is in none of the domains that %s is trusted for, so no link can go there. Generate a password instead.", to.Email, to.authority.Name)
	}
	letter := txn.Letter{Subject: why.subject, Path: PasswordPath + "/" + token, Text: fmt.Sprintf(why.text, to.authority.Name) + fmt.Sprintf(
		"\n\nYour login name is %s, and the account ends on %s.\nChoose your password at this link. It works once, until %s UTC.", to.Login, web.Date(to.Ends), to.Until.Format("2 January, 15:04"))}
	if to.Key != "" {
		key, err := to.key(t.Now)
		if err != nil {
			return err
		}
		letter.Encrypt = key.Encrypt
	}
	t.Mail(to.Email, letter)
	return nil
}

// Reset ends a guest's password and all that was gained with it, and makes a new way in.
func (r *Registry) Reset(t *txn.T, by Actor, login string, way Delivery) (Issued, error) {
	g, err := hold(t, r.bare(login))
	if err = cmp.Or(err, mayHandle(t, by, g), mayResume(by, g)); err != nil {
		return Issued{}, err
	} else if g.Status == Expired {
		return Issued{}, refusal.Conflict("That account has expired. Give it a later end first.")
	}
	why := welcome
	if g.hash != "" {
		why = reset
	}
	spoilTickets(t, g)
	t.Exec(`UPDATE guests SET password = '' WHERE login = $1`, g.Login)
	if r.cut(t, g); g.Status != Suspended { // an unlinked login would be free of that; Choose comes to it later
		r.sever(t, g)
	}
	g, _ = byLogin(t, g.Login)
	issued, err := r.issue(t, g, way, why)
	if r.record(t, "guest.reset", g, string(issued.Delivery)); issued.Delivery == ByPassword && why == reset {
		t.Mail(g.Email, txn.Letter{Subject: reset.subject, Path: PublicPath, Text: fmt.Sprintf(reset.text, g.authority.Name) + " They will give you a new one in another way. If you did not expect that, tell this hub’s operator."})
	}
	return issued, err
}

// Forgot mails a link for each account with a login name or an address that can have one. It does not tell whether there is any.
func (r *Registry) Forgot(ctx context.Context, typed string) error {
	const mostPerHour = 3
	return r.Desk.Do(ctx, func(t *txn.T) error {
		t.Exec(`UPDATE guest_home SET id = id`) // so that requests take turns, and each has something to commit
		for _, g := range r.called(t, typed) {
			recent := txn.All(t, db.Single[int], `SELECT 1 FROM guest_tickets WHERE login = $1 AND made_at > $2`, g.Login, t.Now.Add(-time.Hour).UnixMilli())
			if !g.usable() || len(recent) >= mostPerHour {
				continue
			}
			outcome := "a link was mailed"
			if _, err := r.issue(t, g, ByLink, forgotten); err != nil {
				outcome = "no link can be sent, for the address or the key"
			}
			r.record(t, "guest.forgot", g, outcome)
		}
		return nil
	})
}

func (g Account) usable() bool { return g.Status == Active || g.Status == Waiting }

var errSpent = refusal.NotFound("This link has been used or replaced, or has expired.")

func ticketHolder(t *txn.T, ticket string) (Account, bool) {
	return only(find(t, `g.login = (SELECT login FROM guest_tickets WHERE id = $2 AND expires_at > $1)`, ticket))
}

// linked gives the account that a link is for.
func linked(t *txn.T, token string) (Account, error) {
	if g, found := ticketHolder(t, linkTicket(token)); found && g.usable() && g.Trusted() {
		return g, nil
	}
	return Account{}, errSpent
}
