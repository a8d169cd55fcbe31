package account

import (
	"errors"
	"net/http"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/consent"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/web"
)

const resourcePath = login.AccountPath + "/resource"

func guestRoutes() []route {
	return []route{
		{guest.OwnPath, false, func(v *visit) error { return v.guest(&refusal.Error{Status: http.StatusOK}) }, (*visit).changePassword},
		{guest.OwnPath + "/move", true, (*visit).askMove, (*visit).move},
		{resourcePath, false, (*visit).offerResource, (*visit).registerResource},
	}
}

var (
	guestPage    = newPage[guestView]("guest.html")
	passwordPage = web.NewPage[struct{}](templates, "password.html")
	resourcePage = newPage[string]("resource.html")
)

type guestView struct {
	guest.Account
	Rows           []sentRow
	Administrators []people.Card
	Released       bool
	Error          string
}

func (v *visit) guestAccount(t *txn.T) (guest.Account, error) {
	g, has := guest.Of(t, v.Person)
	if !has {
		return g, refusal.NotFound("You have no guest account. If you have one under another login, log out first.")
	}
	return g, nil
}

func (v *visit) readGuest() (g guest.Account, err error) {
	err = v.desk.Read(v.ctx(), func(t *txn.T) (err error) {
		g, err = v.guestAccount(t)
		return err
	})
	return g, err
}

func (v *visit) guest(complaint *refusal.Error) error {
	return showWith(v, complaint.Status, guestPage, func(t *txn.T, view *guestView) (err error) {
		if view.Account, err = v.guestAccount(t); err != nil {
			return err
		}
		view.Administrators, view.Released, view.Error = view.Registrar().Contacts(t), v.Guests.ReleaseContact, complaint.Message
		for _, statement := range v.Guests.Statements(t, view.Account) {
			d := attribute.Standard.Lookup(statement.Name)
			row := sentRow{Label: d.Label}
			for _, text := range statement.Values {
				row.Values = append(row.Values, consent.Show(d, attribute.Value{Text: text}))
			}
			view.Rows = append(view.Rows, row)
		}
		return nil
	})
}

func (v *visit) changePassword() error {
	g, err := v.readGuest()
	if err != nil {
		return err
	}
	_, err = v.Guests.ChangePassword(v.ctx(), g, v.form.Get("password"), guest.Choice{New: v.form.Get("new"), Again: v.form.Get("again")})
	if errors.Is(err, guest.ErrWrong) {
		err = refusal.Invalid("That is not your present password.")
	}
	if refused := new(refusal.Error); errors.As(err, &refused) {
		return v.guest(refused)
	} else if err != nil {
		return err
	}
	return passwordPage.Render(v.w, v.Flow.Site, http.StatusOK, struct{}{})
}

const retiring = "Your guest account then stops for good, with its attributes and entitlements. You keep your identifiers at the services behind this hub, and the groups that you were added to. " +
	"A service that uses guest accounts directly will take you for someone new. Tokens that were made through the account stop working, and so do any API keys of yours."

func (v *visit) askMove() error {
	if _, err := v.readGuest(); err != nil {
		return err
	} else if v.Home != v.Guests.Home {
		return v.askUnlinkOf(v.Guests.Home)
	}
	return v.ask(question{Title: "Move to your institution’s login", Button: "Choose my institution", Back: guest.OwnPath, Text: []string{"Next you log in at your institution, and confirm.", retiring}})
}

func (v *visit) move() error {
	if _, err := v.readGuest(); err != nil {
		return err
	} else if v.Home != v.Guests.Home {
		return v.unlinkOf(v.Guests.Home)
	}
	return v.Flow.Link(v.w, v.r, v.Session, v.Guests.Home)
}

func (v *visit) offerResource() error {
	return show(v, resourcePage, func(_ *txn.T, prefix *string) error {
		*prefix = v.Guests.Prefix
		return nil
	})
}

func (v *visit) registerResource() error {
	return v.change(resourcePath, "asked", func(t *txn.T) error {
		return guest.Register(t, v.Person, guest.Resource{ID: v.form.Get("name"), Title: v.form.Get("title")}, v.form.Get("note"))
	})
}
