package login

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/factor"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// A second factor is asked of the home first. If the home refuses that, or answers without
// one, the hub checks a factor of its own, and the sign-on counts as REFEDS MFA from then on.

// class gives how strongly the person has authenticated in all.
func (a *Authentication) class() string {
	if a.Raised && !attribute.IsMFA(a.Class) {
		return ClassMFA
	}
	return a.Class
}

// meets is [Requirement.met]. Phishing-resistant MFA is MFA too, and a factor at the hub does not undo how the home authenticated.
func (a *Authentication) meets(r *Requirement) (reported string, ok bool) {
	reported, ok = r.met(a.class())
	for _, class := range []string{ClassMFA, a.Class} {
		if other, met := r.met(class); !ok && met && attribute.IsMFA(a.class()) && other == class {
			return other, true
		}
	}
	return reported, ok
}

// asksMFA reports whether the service asks for something that a factor at the hub would give.
func (s *step) asksMFA() bool {
	c := s.login.Request.Context
	_, met := c.met(ClassMFA)
	return s.Community != nil && c != nil && met && slices.Contains(c.Classes, ClassMFA)
}

// lacksFactor reports whether a factor at the hub is what stands between an authentication and the request.
func (s *step) lacksFactor(a *Authentication) bool {
	_, met := a.meets(s.login.Request.Context)
	return !attribute.IsMFA(a.class()) && (!met && s.asksMFA() || s.login.Request.MFA && (met || s.login.Request.Context.voluntary()))
}

// homeHasNone reports whether there is no use in asking a sign-on's home for a second factor.
func (s *step) homeHasNone(on *signOn) bool {
	home, _ := s.Home(on.Home) // it has just been accepted
	return on.AskedMFA || home.Social || home.Fixed || s.login.NoMFAAt == on.Home
}

// askForMFA adjusts what a home is asked.
func (s *step) askForMFA(c *Challenge) {
	c.AsksMFA = s.login.Request.MFA || s.asksMFA()
	_, fits := c.Context.met(ClassMFA)
	switch {
	case !c.AsksMFA, !fits && !c.Context.voluntary():
	case s.login.NoMFAAt == c.Home && s.asksMFA():
		c.Context = nil
	case s.login.NoMFAAt == c.Home:
	case s.login.Request.MFA:
		c.Context = &Requirement{Comparison: Exact, Classes: []string{ClassMFA}}
	}
}

var stepUpPage = web.NewPage[stepUpView](templates, "stepup.html")

type stepUpView struct {
	Action, CSRF, OtherHome, SetUp string
	Service                        entity.Localized
	App                            bool
	Passkey                        *factor.Ceremony
	Has, Optional                  bool
	Verdict                        factor.Verdict
}

// stepUp asks for a factor. done is false if the login goes on without one.
func (s *step) stepUp(service Party, on *signOn, form consentForm) (done bool, err error) {
	request := &s.login.Request
	view := stepUpView{Optional: !request.MFA && request.Context.voluntary(), Verdict: form.verdict}
	if view.Optional && (request.Passive || s.login.WithoutMFA) {
		return false, nil
	} else if request.Passive {
		return true, s.deny(DeniedInteraction, on)
	}
	if err := s.Community.Read(s.ctx, func(t *txn.T) error {
		all := factor.Of(t, on.person)
		view.Has, view.App, view.Passkey = len(all) > 0, slices.ContainsFunc(all, func(f factor.Factor) bool { return f.Kind == factor.App }), s.Community.Factors.AskPasskey(t, on.person, on.id)
		return nil
	}); err != nil {
		return true, err
	}
	switch {
	case !view.Has && view.Optional:
		return false, nil
	case !view.Has && (on.person == "" || on.Once): // there is nothing to keep a factor for
		return true, s.deny(DeniedContext, on)
	case !form.showHere:
		return true, s.moveTo(s.login.path())
	case !view.Has: // setting one up may take a newer sign-on, which the login is to go on with
		s.login.SignOn, s.login.NoMFAAt = "", on.Home
		if !strings.HasPrefix(request.Service, s.Site.Address(AccountPath)) {
			view.SetUp = web.WithQuery(factor.Path, url.Values{Param: {s.login.id}})
		}
	}
	view.Action, view.CSRF, view.Service = s.login.path(), s.browser.CSRF(s.login.id), service.Name.In(web.Languages(s.r)...)
	if len(s.possibleHomes()) > 1 {
		view.OtherHome = homesPath(s.login.id)
	}
	return true, s.commit(func(w http.ResponseWriter, _ *http.Request) error {
		return stepUpPage.Render(w, s.Site, http.StatusOK, view)
	}, nil)
}

// checkFactor takes the form of that page.
func (s *step) checkFactor(form url.Values) error {
	on, err := s.signOnByID(s.ctx, s.login.SignOn)
	if err != nil {
		return err
	}
	var verdict factor.Verdict
	var token string
	if on != nil && on.person != "" && !on.Raised {
		err = s.Community.Do(s.ctx, func(t *txn.T) error {
			if form.Has("passkey") {
				verdict = s.Community.Factors.CheckPasskey(t, on.person, on.id, form.Get("ceremony"), form.Get("passkey"))
			} else {
				verdict = s.Community.Factors.CheckCode(t, on.person, form.Get("code"))
			}
			if token, s.login.Raised = "", ""; verdict == "" {
				// The login becomes this browser's alone, in case another with a copy of its cookies began it.
				s.browser = s.Site.NewBrowser(s.w)
				token, s.login.Raised, s.login.browserHash = s.raise(t, s.r, on), on.id, s.browser.Hash()
				t.Exec(`UPDATE logins SET browser_hash = $1 WHERE id = $2`, s.login.browserHash, s.login.id)
			}
			return nil
		})
	}
	if err != nil {
		return err
	} else if token != "" {
		s.Site.SetCookie(s.w, signOnCookie, token, 0)
	}
	return s.advance(consentForm{showHere: verdict != "", verdict: verdict})
}

// ownSignOn gives the one that the login rests on, unless that has since been raised and this browser lacks its new token.
func (s *step) ownSignOn() (*signOn, error) {
	on, err := s.signOnByID(s.ctx, s.login.SignOn)
	if on == nil || !on.Raised || s.login.Raised == on.id {
		return on, err
	}
	held, err := s.currentSignOn(s.r)
	if held == nil || held.id != on.id {
		return nil, err
	}
	return on, nil
}

// raise notes a factor on a sign-on. It gives the browser's new token, so that a copy of the old one gains nothing.
func (f *Flow) raise(t *txn.T, r *http.Request, on *signOn) (token string) {
	raised := on.Authentication
	raised.Raised, token = true, secret.NewID()
	t.Exec(`UPDATE sign_ons SET authentication = $1 WHERE id = $2`, db.JSON(&raised), on.id)
	if !t.Exec(`UPDATE sign_ons SET token_hash = $1 WHERE id = $2 AND token_hash = $3`, secret.Hash(token), on.id, secret.Hash(f.Site.Cookie(r, signOnCookie))) {
		t.Exec(`UPDATE sign_ons SET token_hash = NULL WHERE id = $1`, on.id)
		return ""
	}
	return token
}

// Raise has a session count as MFA, since the person has just proven a new factor. The result sets its cookie.
func (f *Flow) Raise(t *txn.T, r *http.Request, s *Session) func(http.ResponseWriter) {
	token := f.raise(t, r, s.on)
	return func(w http.ResponseWriter) { f.Site.SetCookie(w, signOnCookie, token, 0) }
}
