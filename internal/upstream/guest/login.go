package guest

import (
	"errors"
	"net/http"
	"net/url"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/web"
)

var loginPage = web.NewPage[loginView](templates, "fields.html", "login.html")

type loginView struct {
	login.Origin
	complaint
	Home, Action, CSRF, Name string
	// Generated, if set, is the password that must now be replaced.
	Generated string
}

const deviceCookie = "guest-device"

func (a *Adapter) markDevice(w http.ResponseWriter, g guest.Account) {
	const year = 365 * 24 * 60 * 60
	a.Flow.Site.SetCookie(w, deviceCookie, a.Guests.Device(g), year)
}

func (a *Adapter) logIn(w http.ResponseWriter, r *http.Request, form url.Values) error {
	c, err := a.Flow.Challenged(r.Context(), a.Protocol(), r.PathValue("challenge"))
	if err != nil {
		return err
	}
	view := loginView{Home: a.Flow.HomeName(a.Guests.Home, r), Action: r.URL.Path, Name: c.Account}
	if view.Origin, err = a.Flow.Origin(w, r, c); err != nil {
		return err
	} else if c.Passive {
		return a.Flow.Answer(w, r, c, login.Answer{Denial: login.DeniedInteraction})
	}
	if view.CSRF = view.Browser.CSRF(c.ID); form != nil {
		if err := view.Browser.CheckCSRF(r, c.ID); err != nil {
			return err
		} else if form.Has("cancel") {
			return a.Flow.Answer(w, r, c, login.Answer{Denial: login.DeniedAuthentication})
		}
		g, err := a.authenticate(r, form, &view)
		if err == nil && view.Generated == "" {
			return a.answer(w, r, c, g)
		} else if err := view.take(err); err != nil {
			return err
		}
	}
	return loginPage.Render(w, a.Flow.Site, view.code(), view)
}

// authenticate leaves a generated password in the view until that has been replaced.
func (a *Adapter) authenticate(r *http.Request, form url.Values, view *loginView) (g guest.Account, err error) {
	view.Name = form.Get("username")
	p, err := a.Guests.Check(r.Context(), view.Name, form.Get("password"), a.Flow.Site.Cookie(r, deviceCookie))
	switch {
	case errors.Is(err, guest.ErrWrong):
		a.Flow.Site.Log.InfoContext(r.Context(), "wrong guest password", "client", web.Client(r.Context()))
		return g, err
	case err != nil:
		return g, err
	case !p.Ends.After(a.Flow.Now()), p.MustChoose() && p.Status == guest.Suspended:
		return g, a.shutOut(r, p.Account, view.Others)
	case !p.MustChoose():
		return p.Account, nil
	}
	if view.Name, view.Generated = p.Login, form.Get("password"); !form.Has("new") {
		return g, nil
	}
	if g, err = a.Guests.Choose(r.Context(), p, guest.Choice{New: form.Get("new"), Again: form.Get("again"), Replaces: view.Generated}); err == nil {
		view.Generated = ""
	}
	return g, err
}

// shutOut is only for someone who has shown the password.
func (a *Adapter) shutOut(r *http.Request, g guest.Account, others string) error {
	problem := &web.Problem{
		Status: http.StatusForbidden, Title: "Your guest account has ended", Message: "It ended on " + web.Date(g.Ends) + ". An administrator can renew it.",
		Fixer: web.Party{Name: g.Registrar().Name}, Next: web.Link{Label: "Log in another way", URL: others},
	}
	if g.Status == guest.Suspended {
		problem.Title, problem.Message = "Your account is suspended", "You cannot use any service through this hub at the moment."
	}
	return errors.Join(a.Guests.Desk.Read(r.Context(), func(t *txn.T) error {
		if contacts := g.Registrar().Contacts(t); len(contacts) > 0 {
			problem.Fixer.Email = contacts[0].Mail
		}
		return nil
	}), problem)
}

func (a *Adapter) answer(w http.ResponseWriter, r *http.Request, c *login.Challenge, g guest.Account) error {
	authentication := &login.Authentication{
		Home: a.Guests.Home, Identifiers: []people.Identifier{g.Identifier()}, Stamp: g.Stamp(),
		Instant: a.Flow.Now(), Until: g.Ends, Class: c.PasswordClass(),
	}
	if err := a.Guests.Desk.Read(r.Context(), func(t *txn.T) error {
		authentication.Sent = a.Guests.Statements(t, g)
		return nil
	}); err != nil {
		return err
	}
	a.markDevice(w, g)
	return a.Flow.Answer(w, r, c, login.Answer{Authentication: authentication})
}
