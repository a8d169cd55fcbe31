package login

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/fedhub/fedhub/internal/community/aup"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/policy"
)

var policyPage = web.NewPage[policyView](templates, "policy.html")

type policyView struct {
	Action, CSRF string
	aup.Policy
	ForAll bool
}

// seekAcceptance shows the next acceptable use policy that waits. done is false if none does.
func (r *release) seekAcceptance(form consentForm) (done bool, err error) {
	i := slices.IndexFunc(r.Pending, func(p aup.Policy) bool {
		return !slices.Contains(r.login.Passed, p.Path()) || p.Owner == aup.Hub && r.Refusal == policy.Unaccepted
	})
	switch {
	case i < 0, r.login.Request.Passive && r.Pending[i].Owner != aup.Hub:
		return false, nil
	case r.login.Request.Passive:
		return true, r.deny(DeniedInteraction, r.on)
	case !form.showHere:
		return true, r.moveTo(r.login.path())
	}
	view := policyView{r.login.path(), r.browser.CSRF(r.login.id), r.Pending[i], r.Pending[i].Owner == aup.Hub}
	return true, r.commit(func(w http.ResponseWriter, _ *http.Request) error {
		return policyPage.Render(w, r.Site, http.StatusOK, view)
	}, nil)
}

// answerPolicy takes the form of that page. Someone whom the home did not name accepts for this login alone.
func (s *step) answerPolicy(form url.Values, accepts bool) error {
	const mostPassed = 100
	shown := aup.Policy{Owner: form.Get("owner")}
	shown.Version, _ = strconv.Atoi(form.Get("version")) // 0 is no version
	on, err := s.signOnByID(s.ctx, s.login.SignOn)
	if err != nil {
		return err
	}
	switch {
	case on == nil, shown.Owner != aup.Hub && !secret.IsID(shown.Owner):
	case !accepts && shown.Owner == aup.Hub:
		return s.deny(DeniedAccess, on)
	case accepts && on.person != "":
		err = s.Community.Do(s.ctx, func(t *txn.T) error { return aup.Accept(t, on.person, shown.Owner, shown.Version) })
	case len(s.login.Passed) < mostPassed:
		s.login.Passed = append(s.login.Passed, shown.Path())
	}
	if err != nil {
		return err
	}
	return s.advance(consentForm{})
}
