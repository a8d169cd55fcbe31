package saml

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/access"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/policy/query"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

func (b *BackChannel) answer(ctx context.Context, q *asked) ([]byte, error) {
	switch q.Kind {
	case saml.AttributeQuery:
		return b.attributes(ctx, q)
	case saml.AuthzDecisionQuery:
		return b.decision(ctx, q)
	default:
		return b.authentication(ctx, q)
	}
}

// authentication gives one answer for every login that does not stand, or is not the one that was meant.
func (b *BackChannel) authentication(ctx context.Context, q *asked) ([]byte, error) {
	found, err := b.Desk.Validate(ctx, b.asker(q.service), q.Subject.Value)
	if err != nil && !errors.Is(err, query.ErrUnknown) {
		return nil, err
	}
	var wanted *login.Requirement
	class := found.Class
	if c := q.Context; c != nil {
		if wanted = (&login.Requirement{Comparison: login.Comparison(c.Comparison), Classes: c.Classes}); b.v1 {
			class = b.report(class)
		}
	}
	class, met := wanted.Met(class)
	if err != nil || !met || q.SessionIndex != "" && q.SessionIndex != found.Session {
		return nil, saml.RedirectUserTo.Status("No such login stands; send the person to log in.", b.signOnAddress())
	}
	a := q.reply.NewAnswer(q.Subject)
	a.AuthnInstant, a.Class, a.SessionIndex, a.SessionNotOnOrAfter = found.Instant, b.report(class), found.Session, found.Until
	a.Proxy = restriction(found.Limits)
	return q.reply.Success(a, q.recipient)
}

func (b *BackChannel) attributes(ctx context.Context, q *asked) ([]byte, error) {
	var wanted []attribute.Statement
	for _, a := range q.Attributes {
		wanted = append(wanted, attribute.Statement{Name: a.Name, Values: a.Texts()})
	}
	disclosure, err := b.Desk.Attributes(ctx, b.asker(q.service), q.Subject.Value, wanted)
	if err != nil {
		return nil, err
	}
	asked := q.Attributes
	if len(asked) == 0 {
		asked, _ = requested(q.service, nil)
	}
	a := q.reply.NewAnswer(q.Subject)
	a.Proxy = restriction(disclosure.Limits)
	if a.Attributes = b.encode(q.service, asked, disclosure); len(a.Attributes) == 0 {
		return q.reply.Nothing()
	}
	return q.reply.Success(a, q.recipient)
}

func (b *BackChannel) decision(ctx context.Context, q *asked) ([]byte, error) {
	question := query.Question{Resource: q.Resource}
	for _, action := range q.Actions {
		question.Actions, question.Namespaces = append(question.Actions, action.Name), append(question.Namespaces, action.Namespace)
	}
	ruling, err := b.Desk.Decide(ctx, b.asker(q.service), q.Subject.Value, question)
	if err != nil {
		return nil, err
	}
	a := q.reply.NewAnswer(q.Subject)
	a.OneTimeUse, a.Decision = !ruling.Reusable, &saml.Decision{Resource: q.Resource, Verdict: string(ruling.Verdict), Actions: q.Actions}
	if a.Proxy = restriction(ruling.Limits); ruling.Verdict == access.Permit {
		a.Decision.Actions = slices.DeleteFunc(slices.Clone(q.Actions), func(action saml.Action) bool { return !slices.Contains(ruling.Permitted, action.Name) })
	}
	if ruling.Failed {
		q.reply.Message = ruling.Reason
	}
	for _, referral := range ruling.Referrals { // where the eduGAIN architecture puts them
		q.reply.Message = strings.TrimSpace(q.reply.Message + " " + string(referral))
	}
	return q.reply.Success(a, q.recipient)
}
