package login

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// ownProtocol is that of the hub's own pages, which are told nothing and so need no policy.
const ownProtocol Protocol = "own"

// SignOn has a person log in for one of the hub's own pages, and sends them back to its path.
func (f *Flow) SignOn(w http.ResponseWriter, r *http.Request, path string) error {
	return f.Begin(w, r, Request{Protocol: ownProtocol, Service: f.Site.Address(path)})
}

type ownPages struct{ site *web.Site }

func (p ownPages) Service(context.Context, string) (Party, error) {
	return Party{Name: entity.English("your account at " + p.site.Brand.Name)}, nil
}

func (p ownPages) Grant(ctx context.Context, request Request, grant Grant) (Delivery, error) {
	if grant.Once { // there is no sign-on for the page to find
		return p.Deny(ctx, request, DeniedProxying)
	}
	return Delivery{Answer: web.Redirect(request.Service)}, nil
}

func (p ownPages) Deny(_ context.Context, request Request, denial Denial) (Delivery, error) {
	return Delivery{Answer: show(&web.Problem{
		Status: http.StatusForbidden, Title: "You are not logged in", Message: "Your institution did not give the hub a login that it can keep.",
		Detail: errors.New(string(denial)), Next: web.Link{Label: "Try again", URL: strings.TrimPrefix(request.Service, p.site.Address(""))},
	})}, nil
}
