package login

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/consent"
	"github.com/fedhub/fedhub/internal/community/factor"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/policy/query"
)

// doubleClick is how long a finished login answers its consent form again. A browser drops
// the answer to the first click of two, so the second must work.
const doubleClick = 10 * time.Second

// AccountPath is where a person reviews their choices.
const AccountPath = people.AccountPath

// consentForm is what the present request says of consent.
type consentForm struct {
	showHere bool   // the request is for the login's own address, where the page belongs
	accepted string // the fingerprint of what the person saw and accepted
	remember bool
	share    []string       // the optional rows that are ticked
	verdict  factor.Verdict // on a second factor that was just refused
}

func (r *release) seekConsent(earlier consent.Agreement, form consentForm) error {
	offer, request := r.Offer, &r.login.Request
	shown := secret.Hash(r.on.id, offer.Fingerprint())
	if form.accepted == shown {
		agreement, remember := offer.Agree(form.share), form.remember && r.canRemember()
		return r.share(agreement, remember, func(tx db.Querier) error { return r.recordConsent(tx, agreement, remember) })
	}
	unwarned := len(offer.Missing) > 0 && r.login.Without != attribute.Join(offer.Missing, " ")
	switch {
	case request.confirms():
	case offer.AnsweredBy(earlier, r.Outage() || request.Delegated):
		return r.share(earlier, true, func(tx db.Querier) error { return r.hold(tx, earlier) })
	case offer.Settled(earlier) && !unwarned:
		return r.share(offer.AgreeAll(), false, nil)
	}
	if request.Passive {
		return r.deny(DeniedUnasked, r.on)
	} else if !form.showHere {
		return r.moveTo(r.login.path())
	}
	home, err := r.Home(r.on.Home)
	if err != nil {
		return err
	}
	if unwarned {
		return r.commit(r.missing(home), nil)
	}
	return r.showConsent(home, earlier, shown)
}

// hold keeps a login that was waiting for a source from outrunning a withdrawal.
func (r *release) hold(tx db.Querier, earlier consent.Agreement) error {
	if stands, err := consent.Hold(r.ctx, tx, r.on.person, r.service.ID, earlier); stands || err != nil {
		return err
	}
	return &web.Problem{
		Status: http.StatusConflict, Title: "Your choices have just changed", Message: "Nothing was shared. Go to the service, and log in again.",
	}
}

func (r *Request) ambit() (b consent.Ambit) {
	for _, request := range r.Attributes {
		if r.Delegated && !request.Naming && !slices.Contains(b.Asked, request.Name) {
			b.Asked = append(b.Asked, request.Name)
		}
	}
	b.Powers = r.Powers
	return b
}

func (t Terms) confirms() bool { return t.Confirm || t.Apart }

func (r *release) canRemember() bool { return r.on.person != "" && !r.login.Request.Apart }

// queried reports whether the service will be able to ask about the person on the back channel.
func (r *release) queried() bool { return r.Queries != nil && r.login.Request.Queries && !r.on.Once }

func (r *release) recordConsent(tx db.Querier, agreement consent.Agreement, remember bool) (err error) {
	summary := attribute.Join(agreement.Shared, " ")
	if len(agreement.Withheld) > 0 {
		summary += " but not " + attribute.Join(agreement.Withheld, " ")
	}
	if len(agreement.Powers) > 0 {
		summary += "; " + strings.Join(agreement.Powers, "; ")
	}
	if remember {
		summary, err = summary+" (remembered)", consent.Remember(r.ctx, tx, r.on.person, r.service.ID, agreement, r.now)
	} else if !r.login.Request.Apart {
		_, err = consent.Forget(r.ctx, tx, r.on.person, r.service.ID)
	}
	if err != nil {
		return err
	}
	if !r.queried() { // no new grant will take the place of one under older choices
		if _, err := query.Revoke(r.ctx, tx, r.service.ID, r.on.person, r.on.id); err != nil {
			return err
		}
	}
	if agreement.Mode == consent.Inform {
		return r.record(tx, "notice.given", r.on, summary)
	}
	return r.record(tx, "consent.given", r.on, summary)
}

// Withdraw takes back a person's consent for a service, and with it all the service's access
// to them. signOn matters only for someone whom the home did not name.
func (f *Flow) Withdraw(ctx context.Context, tx db.Querier, person people.ID, signOn, service string) error {
	forgotten, err := consent.Forget(ctx, tx, person, service)
	if err != nil {
		return err
	}
	held := false
	if f.Keeper != nil && person != "" {
		if held, err = f.Keeper.Revoke(ctx, tx, person, service); err != nil {
			return err
		}
	}
	if revoked, err := query.Revoke(ctx, tx, service, person, signOn); err != nil || !revoked && !forgotten && !held {
		return err
	}
	return audit.Record(ctx, tx, audit.Event{At: f.Now(), Action: "consent.withdrawn", Person: string(person), Service: service})
}

// decide takes the form of the consent page, or of a finished login.
func (f *Flow) decide(w http.ResponseWriter, r *http.Request) error {
	s := f.step(w, r)
	if _, err := web.ReadForm(w, r, web.MaxForm, nil); err != nil {
		return err
	}
	if err := s.load(r.PathValue("login")); err != nil {
		return err
	}
	if err := s.browser.CheckCSRF(r, s.login.id); err != nil {
		return err
	}
	decision, finished := r.PostForm.Get("decision"), s.login.Finished
	switch {
	case s.login.Request.Link != nil:
		return s.decideLink(r.PostForm)
	case s.Community == nil, !finished.IsZero():
	case decision == "factor":
		return s.checkFactor(r.PostForm)
	case decision == "no-factor" && (s.login.Request.MFA || !s.login.Request.Context.voluntary()):
		return s.deny(DeniedContext, nil)
	case decision == "no-factor":
		s.login.WithoutMFA = true
	case decision == "agree", decision == "disagree":
		return s.answerPolicy(r.PostForm, decision == "agree")
	}
	if decision == "decline" {
		on, err := s.signOnByID(s.ctx, s.login.SignOn)
		if err != nil {
			return err
		}
		return s.deny(DeniedConsent, on)
	}
	var form consentForm
	if decision == "accept" {
		form = consentForm{accepted: r.PostForm.Get("shown"), remember: r.PostForm.Has("remember"), share: r.PostForm["share"]}
	}
	if !finished.IsZero() && (decision != "accept" || s.login.Denial != "" || s.now.Sub(finished) > doubleClick) {
		s.login.restart()
	}
	return s.advance(form)
}
