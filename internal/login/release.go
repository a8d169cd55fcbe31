package login

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// release works out what the service gets, and grants it if the person agrees.
func (s *step) release(service Party, on *signOn, form consentForm) error {
	request := &s.login.Request
	if on.Hops != nil && *on.Hops < 1 || len(on.Services) > 0 && !slices.Contains(on.Services, request.Service) {
		return s.deny(DeniedProxying, on)
	}
	identity := attribute.Identity{Subject: string(on.person), Scope: s.Scope}
	if on.person != "" && attribute.NeedsPseudonym(request.Attributes) {
		var err error
		if identity.Pseudonym, err = people.Pseudonym(s.ctx, s.DB, on.person, request.Service, s.now); err != nil {
			return err
		}
	}
	released, missing := attribute.Release(on.Attributes, identity, request.Attributes)
	if len(missing) > 0 && request.Passive {
		return s.deny(DeniedAttributes, on)
	} else if len(missing) > 0 {
		return s.explainMissing(service, on, missing)
	}
	return s.seekConsent(service, on, released, form)
}

func (s *step) explainMissing(service Party, on *signOn, missing []attribute.Name) error {
	home, err := s.Upstream.Home(on.Home)
	if err != nil {
		return err
	}
	languages := web.Languages(s.r)
	what, detail := "an identifier for you", "the home sent none of subject-id, pairwise-id, eduPersonUniqueId, a persistent NameID and eduPersonPrincipalName, within its scopes"
	if d := missing[0].Definition(); d.Name == attribute.OwnMail {
		what, detail = "an e-mail address in your institution’s own domain", "the home sent no mail within its scopes, and another could be anyone's"
	} else if !d.Issued {
		what, detail = "your "+strings.ToLower(d.Label), "the home did not send "+string(d.Name)
	}
	problem := &web.Problem{
		Status: http.StatusForbidden, Title: "Your institution sent too little",
		Message: fmt.Sprintf("%s needs %s, and %s did not send that.", service.Name.In(languages...).Value, what, home.Name.In(languages...).Value),
		Detail:  fmt.Errorf("the service needs %s: %s", joinNames(missing), detail),
		Fixer:   home.Help(languages),
		Next:    web.Link{Label: "Log in another way", URL: homesPath(s.login.id)},
	}
	return s.commit(func(http.ResponseWriter, *http.Request) error { return problem }, func(tx db.Querier) error {
		return s.record(tx, "login.denied", on, string(DeniedAttributes))
	})
}

func (s *step) grant(on *signOn, released attribute.Set, work func(tx db.Querier) error) error {
	grant := Grant{
		Attributes: released, Instant: on.Instant, Authorities: append(slices.Clip(on.Authorities), on.Home),
		Until: on.Until, Once: on.Once, Services: on.Services,
	}
	grant.Class, _ = s.login.Request.Context.met(on.Class)
	if on.Hops != nil {
		grant.Hops = new(*on.Hops - 1)
	}
	deliver, err := s.downstream().Grant(s.login.Request, grant)
	if err != nil {
		return err
	}
	if s.login.Finished.IsZero() { // a double click must not prolong its own window
		s.login.Finished = s.now
	}
	return s.commit(s.logged(deliver, "login granted", on), func(tx db.Querier) error {
		if work != nil {
			if err := work(tx); err != nil {
				return err
			}
		}
		return s.record(tx, "login.granted", on, joinNames(released.Names()))
	})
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

func joinNames(names []attribute.Name) string {
	texts := make([]string, len(names))
	for i, name := range names {
		texts[i] = string(name)
	}
	return strings.Join(texts, " ")
}
