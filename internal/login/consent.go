package login

import (
	"context"
	"net/http"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/consent"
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
const AccountPath = "/account"

// consentForm is what the present request says of consent.
type consentForm struct {
	showHere bool   // the request is for the login's own address, where the page belongs
	accepted string // the fingerprint of what the person saw and accepted
	remember bool
	share    []string // the optional rows that are ticked
}

func (r *release) seekConsent(earlier consent.Agreement, form consentForm) error {
	offer, request := r.Offer, &r.login.Request
	shown := secret.Hash(r.on.id, offer.Fingerprint())
	if form.accepted == shown {
		agreement, remember := offer.Agree(form.share), form.remember && r.on.person != ""
		return r.share(agreement, remember, func(tx db.Querier) error { return r.recordConsent(tx, agreement, remember) })
	}
	unwarned := len(offer.Missing) > 0 && r.login.Without != attribute.Join(offer.Missing, " ")
	switch {
	case offer.AnsweredBy(earlier, r.Outage()):
		return r.share(earlier, true, nil)
	case len(offer.Values) == 0 && !unwarned:
		return r.share(offer.Agree(nil), false, nil)
	case request.Passive:
		return r.deny(DeniedInteraction, r.on)
	case !form.showHere:
		return r.moveTo(r.login.path())
	}
	home, err := r.Upstream.Home(r.on.Home)
	if err != nil {
		return err
	}
	if unwarned {
		return r.commit(r.missing(home), nil)
	}
	return r.showConsent(home, earlier, shown)
}

func (r *release) recordConsent(tx db.Querier, agreement consent.Agreement, remember bool) (err error) {
	summary := attribute.Join(agreement.Shared, " ")
	if len(agreement.Withheld) > 0 {
		summary += " but not " + attribute.Join(agreement.Withheld, " ")
	}
	if remember {
		summary, err = summary+" (remembered)", consent.Remember(r.ctx, tx, r.on.person, r.service.ID, agreement, r.now)
	} else {
		_, err = consent.Forget(r.ctx, tx, r.on.person, r.service.ID)
	}
	if err != nil {
		return err
	}
	if r.Queries == nil || r.on.Once { // no new grant will take the place of one under older choices
		if _, err := query.Revoke(r.ctx, tx, r.service.ID, r.on.person, r.on.id); err != nil {
			return err
		}
	}
	if agreement.Mode == consent.Inform {
		return r.record(tx, "notice.given", r.on, summary)
	}
	return r.record(tx, "consent.given", r.on, summary)
}

// Withdraw takes back a person's consent for a service, and with it the service's right to
// ask about them. signOn matters only for someone whom the home did not name.
func Withdraw(ctx context.Context, tx db.Querier, person people.ID, signOn, service string, now time.Time) error {
	forgotten, err := consent.Forget(ctx, tx, person, service)
	if err != nil {
		return err
	}
	if revoked, err := query.Revoke(ctx, tx, service, person, signOn); err != nil || !revoked && !forgotten {
		return err
	}
	return audit.Record(ctx, tx, audit.Event{At: now, Action: "consent.withdrawn", Person: string(person), Service: service})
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
