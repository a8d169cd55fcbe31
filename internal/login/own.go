package login

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// ownProtocol is that of the hub's own pages, which are told nothing and so need no policy.
const ownProtocol Protocol = "own"

// SignOn has a person log in for one of the hub's own pages, and sends them back to its path.
func (f *Flow) SignOn(w http.ResponseWriter, r *http.Request, path string) error {
	return f.Begin(w, r, Request{Protocol: ownProtocol, Service: f.Site.Address(path)})
}

// Need is what one of the hub's own pages needs of a session.
type Need struct {
	MFA bool
	// Proof is a fresh login at the strongest level that the person has.
	Proof bool
}

// Require gives the browser's session if that meets a need and names a person. Otherwise it gives
// nil, and has either begun a login that comes back to a path, or refused a form. It checks a form's CSRF token.
func (f *Flow) Require(w http.ResponseWriter, r *http.Request, need Need, back string) (*Session, error) {
	s, err := f.Session(r)
	if err == nil && s != nil && need.Proof && !need.MFA {
		err = f.Community.Read(r.Context(), func(t *txn.T) error {
			need.MFA = community.HasMFA(t, s.Person)
			return nil
		})
	}
	stale := need.Proof && (s == nil || !s.Fresh(f.Now()))
	switch met := s != nil && !stale && (!need.MFA || s.MFA()); {
	case err != nil:
		return nil, err
	case s != nil && s.Person == "":
		return nil, refusal.Forbidden("Your institution sent no identifier for you, so the hub cannot know you again.")
	case met && r.Method == http.MethodPost:
		if err := s.Browser.CheckCSRF(r, AccountPath); err != nil {
			return nil, err
		}
		return s, nil
	case met:
		return s, nil
	case r.Method == http.MethodPost:
		return nil, &web.Problem{
			Status: http.StatusForbidden, Title: "Log in again first", Message: "Nothing was changed, since your login has ended or is not recent or strong enough for this.",
			Next: web.Link{Label: "Log in", URL: back},
		}
	}
	if err := f.limit(w, r); err != nil {
		return nil, err
	}
	return nil, f.Begin(w, r, Request{Protocol: ownProtocol, Service: f.Site.Address(back), Demands: Demands{Fresh: stale}, MFA: need.MFA})
}

// CSRF gives the token for the forms that [Flow.Require] takes.
func (s *Session) CSRF() string { return s.Browser.CSRF(AccountPath) }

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
