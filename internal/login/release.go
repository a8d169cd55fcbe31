package login

import (
	"errors"
	"net/http"
	"slices"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/consent"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/policy"
	"github.com/fedhub/fedhub/internal/policy/query"
)

// release is a login that has a person, and the policy's word on them.
type release struct {
	*step
	service Party
	on      *signOn
	*policy.Outcome
}

// decideRelease works out what the service gets, and grants it if the person agrees.
func (s *step) decideRelease(service Party, on *signOn, form consentForm) error {
	request := &s.login.Request
	if request.Own {
		return s.grant(on, Grant{}, func(db.Querier) error { return nil })
	}
	earlier, err := consent.Find(s.ctx, s.DB, on.person, request.Service)
	if err != nil {
		return err
	}
	// A page is likely, and the sources need not be asked both before and after the redirect to it.
	if earlier.Fingerprint == "" && !form.showHere && form.accepted == "" && !request.Passive && len(s.Policy.Policy().Sources) > 0 {
		return s.moveTo(s.login.path())
	}
	outcome, err := s.Policy.Evaluate(s.ctx, policy.Question{Subject: on.subject(), Service: service.Service, Requests: request.Attributes, Fresh: s.login.SentToSupply}, s.now)
	if err != nil {
		return err
	}
	r := &release{s, service, on, outcome}
	if outcome.Refusal != "" {
		return r.refuse()
	}
	return r.seekConsent(earlier, form)
}

// share grants the login under an agreement. work is more to do in the same transaction.
func (r *release) share(agreement consent.Agreement, remembered bool, work func(tx db.Querier) error) error {
	disclosure, complete := r.Disclose(agreement)
	if !complete {
		return errIncomplete
	}
	grant := Grant{Disclosure: disclosure, Handle: "_" + secret.NewID()}
	return r.grant(r.on, grant, func(tx db.Querier) error {
		if work != nil {
			if err := work(tx); err != nil {
				return err
			}
		}
		if r.Queries != nil && !r.on.Once {
			if err := r.Queries.Record(r.ctx, tx, query.Grant{
				Service: r.service.ID, Subject: r.on.subject(), SignOn: r.on.id, Requests: r.login.Request.Attributes,
				Agreement: agreement, Remembered: remembered, Transient: grant.Handle, Disclosure: disclosure,
			}); err != nil {
				return err
			}
		}
		return r.record(tx, "login.granted", r.on, attribute.Join(disclosure.All(), " "))
	})
}

var errIncomplete = errors.New("an agreement that answers the offer leaves out a restriction")

func (s *step) grant(on *signOn, grant Grant, work func(tx db.Querier) error) error {
	grant.Instant, grant.Authorities = on.Instant, append(slices.Clip(on.Authorities), on.Home)
	grant.Until, grant.Once = on.Until, on.Once
	grant.Class, _ = s.login.Request.Context.met(on.Class)
	deliver, err := s.downstream().Grant(s.login.Request, grant)
	if err != nil {
		return err
	}
	if s.login.Finished.IsZero() { // a double click must not prolong its own window
		s.login.Finished = s.now
	}
	return s.commit(s.logged(deliver, "login granted", on), work)
}

// deny tells the service why it gets no login. on is nil if nobody is signed on.
func (s *step) deny(denial Denial, on *signOn) error {
	deliver, err := s.downstream().Deny(s.login.Request, denial)
	if err != nil {
		return err
	}
	if on == nil {
		on = &signOn{Authentication: Authentication{Home: s.login.Home}}
	}
	s.login.Finished, s.login.Denial = s.now, denial
	return s.commit(s.logged(deliver, "login denied: "+string(denial), on), func(tx db.Querier) error {
		if denial == DeniedConsent { // a no also takes back an earlier yes
			if err := Withdraw(s.ctx, tx, on.person, on.id, s.login.Request.Service, s.now); err != nil {
				return err
			}
		}
		return s.record(tx, "login.denied", on, string(denial))
	})
}

func (s *step) logged(deliver web.Handler, message string, on *signOn) web.Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		s.Site.Log.InfoContext(s.ctx, message, "service", s.login.Request.Service, "home", on.Home, "client", web.Client(s.ctx))
		return deliver(w, r)
	}
}

func (s *step) record(tx db.Querier, action audit.Action, on *signOn, detail string) error {
	return audit.Record(s.ctx, tx, audit.Event{
		At: s.now, Action: action, Person: string(on.person), Service: s.login.Request.Service, Home: on.Home, Detail: detail,
	})
}
