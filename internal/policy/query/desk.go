// Package query answers what a service asks about a person between logins, in no particular
// protocol. The adapter has established who asks.
//
// A service can ask only by a handle: a name that it was given at a login. It then gets what a
// login would give it now, as far as the person has agreed to that.
package query

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/access"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/policy"
)

// Why a question gets no answer. A service is told no more than this.
var (
	ErrUnknown     = errors.New("the subject is not one that this service was given, or it has expired or been withdrawn")
	ErrRefused     = errors.New("nothing may be released about the subject now; a new login would tell them why")
	ErrUnavailable = errors.New("the decision could not be made now")
	ErrNoHome      = errors.New("the subject's home is not, or no longer, known")
	ErrHomeDown    = errors.New("the subject's home gave no answer that can be used")
	ErrQuestion    = errors.New("the question is unsound")
)

// Caller is a service that asks.
type Caller struct {
	attribute.Service
	// Requests are all that it asks for at present. What it asked for at a login counts only while it is among them.
	Requests []attribute.Request
	// Home is set for a service of another federation. It is the one home that the service asks, and Scopes are that home's.
	Home   string
	Scopes []string
}

func (c Caller) stillRequests(then []attribute.Request) (now []attribute.Request) {
	for _, request := range c.Requests {
		if slices.ContainsFunc(then, func(r attribute.Request) bool { return r.Name == request.Name && !r.Naming }) {
			now = append(now, request)
		}
	}
	return now
}

// Desk answers questions.
type Desk struct {
	Engine *policy.Engine
	// Accepts reports whether a home is trusted now, and is one that a service will have.
	Accepts func(service, home string) (bool, error)
	// SignedOn reports whether a sign-on has neither expired nor been logged out of.
	SignedOn func(ctx context.Context, id string) (bool, error)
	// Repository gives the way to ask a home, or nil.
	Repository func(home string) Repository
	Now        func() time.Time
}

func (d *Desk) find(ctx context.Context, service Caller, handle string) (*recalled, error) {
	r, err := d.recall(ctx, service.ID, handle, d.Now())
	if err != nil {
		return nil, err
	}
	if accepted, err := d.Accepts(service.ID, r.subject.Home); !accepted || service.Home != "" && service.Home != r.subject.Home {
		return nil, cmp.Or(err, ErrUnknown)
	}
	return r, nil
}

// evaluate works from what the home says now, if that can be asked.
func (d *Desk) evaluate(ctx context.Context, service Caller, r *recalled, actions bool) (*policy.Outcome, error) {
	if err := d.refresh(ctx, service, r.subject); err != nil {
		return nil, err
	}
	return d.judge(ctx, service, r, actions)
}

func (d *Desk) judge(ctx context.Context, service Caller, r *recalled, actions bool) (*policy.Outcome, error) {
	now := d.Now()
	return d.Engine.Evaluate(ctx, policy.Question{
		Subject: r.subject, Service: service.Service, Requests: service.stillRequests(r.Requests), OwnScopes: service.Scopes, AboutActions: actions, Lapsed: !r.subject.Until.After(now),
	}, now)
}

func (d *Desk) record(ctx context.Context, action audit.Action, subject *policy.Subject, service, detail string) error {
	return audit.Record(ctx, d.Engine.DB, audit.Event{At: d.Now(), Action: action, Person: string(subject.Person), Service: service, Home: subject.Home, Detail: detail})
}

// Attributes gives a service a person's attributes: all that it may have, or those of them that it wants.
func (d *Desk) Attributes(ctx context.Context, service Caller, handle string, wanted []attribute.Statement) (policy.Disclosure, error) {
	r, err := d.find(ctx, service, handle)
	if err != nil {
		return policy.Disclosure{}, err
	}
	subject := r.subject
	outcome, err := d.evaluate(ctx, service, r, false)
	if err != nil {
		return policy.Disclosure{}, err
	}
	var disclosure policy.Disclosure
	complete, reason, refusal := false, outcome.Reason, ErrRefused
	if outcome.Refusal == "" {
		disclosure, complete = outcome.Disclose(r.Agreement)
		reason = "a restriction would be left out, as the person has yet to see it"
	}
	if outcome.Refusal == policy.Unavailable {
		refusal = ErrUnavailable
	}
	if !complete {
		if err := d.record(ctx, "attributes.refused", subject, service.ID, reason); err != nil {
			return policy.Disclosure{}, err
		}
		return policy.Disclosure{}, refusal
	}
	if clear(disclosure.Names); len(wanted) > 0 {
		disclosure.Attributes = narrow(disclosure, wanted)
	}
	return disclosure, d.record(ctx, "attributes.released", subject, service.ID, attribute.Join(disclosure.All(), " "))
}

// narrow applies SAML Core §3.3.2.3. Who asks for scoped affiliations gets their stand-ins too.
func narrow(all policy.Disclosure, wanted []attribute.Statement) attribute.Set {
	narrowed := make(attribute.Set)
	for _, want := range wanted {
		names := []attribute.Name{all.Schema.Canonical(want.Name)}
		if names[0] == attribute.ScopedAffiliation {
			names = append(names, attribute.ExternalAffiliation)
		}
		for i, name := range names {
			narrowed.Add(name, slices.DeleteFunc(slices.Clone(all.Attributes[name]), func(v attribute.Value) bool {
				return len(want.Values) > 0 && !slices.Contains(want.Values, v.Text) || i > 0 && all.Attributes.Has(names[0], v.Text)
			})...)
		}
	}
	return narrowed
}

// Limits on a question about actions.
const (
	MaxActions  = 100
	maxResource = 4096
	maxAction   = 256
)

// Question asks which of some actions may be taken on a resource.
type Question struct {
	Resource string
	Actions  []string
	// Namespaces, if there are any, go with the actions. Only a home that is asked may have a use for them.
	Namespaces []string
}

// Decision is a ruling, and the terms on which the service gets it.
type Decision struct {
	access.Ruling
	// Reusable tells that the service may keep it for a few minutes. The hub itself keeps none.
	Reusable bool
	policy.Limits
}

// Decide tells a service which actions a person may take on a resource.
func (d *Desk) Decide(ctx context.Context, service Caller, handle string, q Question) (Decision, error) {
	if err := CheckQuestion(q.Resource, q.Actions); err != nil {
		return Decision{}, err
	}
	r, err := d.find(ctx, service, handle)
	if err != nil {
		return Decision{}, err
	}
	outcome, err := d.evaluate(ctx, service, r, true)
	if err != nil {
		return Decision{}, err
	}
	decision := Decision{Limits: outcome.Onward}
	if decision.Ruling, decision.Reusable = outcome.Actions(q.Resource, q.Actions); decision.AskHome {
		if err := d.askHome(ctx, service, r.subject, q, &decision); err != nil {
			return Decision{}, err
		}
	}
	decision.Decisions, decision.AskHome = nil, false // the rules are the operator's business
	return decision, d.record(ctx, "decision.made", r.subject, service.ID, fmt.Sprintf("%s %q of %q on %q", decision.Verdict, decision.Permitted, q.Actions, q.Resource))
}

// Login is an earlier one that still stands.
type Login struct {
	Session, Class string
	Instant, Until time.Time
	policy.Limits
}

// Validate tells a service whether the login that it got a handle at still stands, at the hub and at the home.
func (d *Desk) Validate(ctx context.Context, service Caller, handle string) (Login, error) {
	r, err := d.find(ctx, service, handle)
	if err != nil {
		return Login{}, err
	} else if !r.given.Until.After(d.Now()) || r.given.Home != r.subject.Home {
		return Login{}, ErrUnknown
	}
	if err := d.relay(ctx, service, r.subject, func(home Repository, about Relay) error {
		about.Handle = r.given.Handle
		return home.Validate(ctx, about)
	}); err != nil {
		return Login{}, err
	}
	switch outcome, err := d.judge(ctx, service, r, false); {
	case err != nil:
		return Login{}, err
	case outcome.Refusal == policy.Unavailable:
		return Login{}, ErrUnavailable
	case outcome.Refusal != "":
		return Login{}, ErrRefused
	default:
		found := Login{r.given.Session, r.given.Class, r.given.Authenticated, r.given.Until, outcome.Onward}
		if found.Instant.IsZero() { // the home did not say
			found.Instant = r.subject.Received
		}
		return found, d.record(ctx, "login.validated", r.subject, service.ID, "")
	}
}

// CheckQuestion refuses a question about actions that is empty or past the limits.
func CheckQuestion(resource string, actions []string) error {
	switch {
	case len(resource) > maxResource || !attribute.IsURI(resource):
		return fmt.Errorf("%w: the resource must be an absolute URI of at most %d bytes", ErrQuestion, maxResource)
	case len(actions) == 0 || len(actions) > MaxActions || slices.ContainsFunc(actions, func(a string) bool { return a == "" || len(a) > maxAction }):
		return fmt.Errorf("%w: name from 1 to %d actions, of at most %d bytes each", ErrQuestion, MaxActions, maxAction)
	}
	return nil
}

// Tables hold what expires here, for [db.Sweep].
var Tables = []string{"handles", "grants"}
