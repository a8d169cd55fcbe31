// Package account is a person's own pages: what the hub knows of them and what services get
// and, with the community, their logins, groups, second factors and activity.
package account

import (
	"cmp"
	"context"
	"net/http"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/credential/certs"
	"github.com/fedhub/fedhub/internal/credential/hosts"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// Pages serves the page and its forms.
type Pages struct {
	Flow   *login.Flow
	Guests *guest.Registry // nil if they are off
	Hosts  *hosts.Desk     // the same
	Certs  *certs.Desk     // the same
	// Services describes a service that the person has used.
	Services func(ctx context.Context, id string) (login.Party, error)
	// TokensPath, if set, is the page for personal tokens.
	TokensPath string
}

// Register adds the pages.
func (p *Pages) Register(mux *web.Mux) {
	mux.Handle("GET "+login.AccountPath, p.Flow.Site.Handle(p.Flow.Limited(p.show)))
	mux.Handle("POST "+login.AccountPath, p.Flow.Site.Handle(p.change))
	if p.Flow.Community != nil {
		p.registerCommunity(mux)
	}
}

// What a form can ask for. Each is also the word by which the page then reports it.
const (
	withdraw = "withdraw"
	renew    = "renew"
)

func (p *Pages) change(w http.ResponseWriter, r *http.Request) error {
	form, err := web.ReadForm(w, r, web.MaxForm, nil)
	if err != nil {
		return err
	}
	session, err := p.Flow.Session(r)
	if err != nil {
		return err
	}
	if session == nil || session.Person == "" {
		return &web.Problem{
			Status: http.StatusForbidden, Title: "Your login has ended", Message: "Nothing was changed. Log in again, and then repeat it.",
			Next: web.Link{Label: "Log in", URL: login.AccountPath},
		}
	}
	if err := cmp.Or(session.Browser.CheckCSRF(r, login.AccountPath), web.CheckText(r)); err != nil {
		return err
	}
	ctx, now, service, what := r.Context(), p.Flow.Now(), form.Get("service"), form.Get("do")
	if what != withdraw && what != renew {
		return &web.Problem{Title: "The form could not be read", Message: "Go back and try again."}
	}
	err = p.Flow.DB.Tx(ctx, func(tx db.Querier) error {
		// The form names the pseudonym, so that an old page cannot retire its successor.
		if what == renew {
			if err := people.RetirePseudonym(ctx, tx, session.Person, service, form.Get("pseudonym"), now); err != nil {
				return err
			}
		}
		return p.Flow.Withdraw(ctx, tx, session.Person, "", service)
	})
	if err != nil {
		return err
	}
	return web.Redirect(p.Flow.Site.Address(login.AccountPath+"?done="+what))(w, r)
}
