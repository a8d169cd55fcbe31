package account

import (
	"net/url"
	"strings"

	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

var loginsPage = newPage[loginsView]("logins.html")

type loginsView struct {
	Logins []loginView
	people.Preference
	Twin, Choice bool
}

type loginView struct {
	people.Identity
	Called, Unlink string
}

func (v *visit) logins() error {
	return show(v, loginsPage, func(t *txn.T, view *loginsView) error {
		p, err := people.Get(t, v.Person)
		view.Preference, view.Twin = p.Preference, len(people.Twins(t, v.Person)) > 0
		for i, identity := range people.Identities(t, v.Person) {
			one := loginView{Identity: identity, Called: v.Flow.HomeName(identity.Home, v.r)}
			if identity.Home != v.Home {
				one.Unlink = community.LoginsPath + "/unlink?" + url.Values{"home": {identity.Home}}.Encode()
			}
			view.Logins, view.Choice = append(view.Logins, one), i > 0 || len(identity.Mail) > 1
		}
		return err
	})
}

func (v *visit) prefer() error {
	p := people.Preference{NameFrom: v.form.Get("name")}
	p.MailFrom, p.Mail, _ = strings.Cut(v.form.Get("mail"), " ")
	return v.change(community.LoginsPath, "preferred", func(t *txn.T) error { return people.Prefer(t, v.Person, p) })
}

func (v *visit) askLink() error {
	return v.ask(question{Title: "Link another login", Button: "Choose the other login", Back: community.LoginsPath, Text: []string{
		"You are logged in through " + v.Flow.HomeName(v.Home, v.r) + ". Next you log in with your other account, and then both will lead here.",
		"Services will know you by this account’s identifier. So if you have used services with both, start from the one that matters more.",
	}})
}

func (v *visit) link() error { return v.Flow.Link(v.w, v.r, v.Session, "") }

func (v *visit) askUnlink() error { return v.askUnlinkOf(v.r.URL.Query().Get("home")) }

func (v *visit) askUnlinkOf(home string) error {
	if err := v.desk.Read(v.ctx(), func(t *txn.T) error { return v.mayUnlink(t, home) }); err != nil {
		return err
	}
	if v.Guests != nil && home == v.Guests.Home {
		return v.ask(question{Title: "Retire your guest account?", Button: "Retire it", Back: community.LoginsPath, Text: []string{retiring}})
	}
	return v.ask(question{Title: "Unlink this login?", Button: "Unlink it", Back: community.LoginsPath, Text: []string{
		"If you then log in through " + v.Flow.HomeName(home, v.r) + ", you will be someone new here. Tokens that were made through it stop working, and so do any API keys of yours.",
	}})
}

func (v *visit) mayUnlink(t *txn.T, home string) error {
	if !people.HasHome(t, v.Person, home) {
		return refusal.NotFound("You have no such login.")
	} else if home == v.Home {
		return refusal.Conflict("You are using that login now. Log out, and log in with the one that you want to keep.")
	}
	return v.unflagged(t)
}

// unflagged keeps a person from shedding a flag by starting afresh.
func (v *visit) unflagged(t *txn.T) error {
	p, err := people.Get(t, v.Person)
	if p.Flag != "" {
		return refusal.Forbidden("An operator has flagged your account, so only an operator can do this.")
	}
	return err
}

func (v *visit) unlink() error { return v.unlinkOf(v.r.URL.Query().Get("home")) }

func (v *visit) unlinkOf(home string) error {
	return v.change(community.LoginsPath, "unlinked", func(t *txn.T) error {
		if err := v.mayUnlink(t, home); err != nil {
			return err
		}
		return v.desk.Unlink(t, v.Person, home)
	})
}
