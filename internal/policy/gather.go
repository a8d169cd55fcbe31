package policy

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/policy/aggregate"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// State is how asking a source went.
type State string

// The states.
const (
	Answered State = "answered"
	Reused   State = "reused"
	Unknown  State = "does not know the person"
	Skipped  State = "not asked"
	Keyless  State = "could not be asked" // for lack of what it finds people by
	Failed   State = "failed"
)

// Report tells of one source's part.
type Report struct {
	Source   attribute.Source `json:"source"`
	Required bool             `json:"required"`
	State    State            `json:"state"`
	Detail   string           `json:"detail,omitempty"`

	lacks  attribute.Name
	intake *Intake
}

// gather asks the sources, all at once. They see only what the home and the hub say of the
// person, so none depends on another.
func (e *evaluation) gather(ctx context.Context) error {
	plan, decisive := e.plan(), e.Access.Reads(e.Service, e.AboutActions)
	yields := func(s *Source, matters func(attribute.Name) bool) bool {
		return slices.ContainsFunc(s.Attributes, func(name attribute.Name) bool { return slices.ContainsFunc(attribute.Yields(name), matters) })
	}
	reports, errs := make([]Report, len(e.Policy.Sources)), make([]error, len(e.Policy.Sources))
	var asking sync.WaitGroup
	for i, s := range e.Policy.Sources {
		r := &reports[i]
		*r = Report{Source: s.Name, Required: s.Required, State: Skipped}
		// What a decision rests on is never taken from the store, be it the hub's decision or the service's.
		fresh := yields(s, func(name attribute.Name) bool {
			return slices.Contains(decisive, name) || e.Schema.Restricts(name) && e.reaches(plan, name)
		})
		lacking := slices.IndexFunc(s.Keys(), func(key attribute.Name) bool { return e.person.First(key) == "" })
		switch {
		case !e.ForSelf && !s.Audience.Includes(e.Service):
			r.Detail = "it is for other services"
		case s.Homes != nil && !slices.Contains(s.Homes, e.Subject.Home):
			r.Detail = "it is for the people of other homes"
		case !e.ForSelf && !s.Required && !fresh && !yields(s, func(name attribute.Name) bool { return e.reaches(plan, name) }):
			r.Detail = "no rule for this service uses its attributes"
		case lacking >= 0:
			r.State, r.lacks = Keyless, s.Keys()[lacking]
			r.Detail = "the person has no " + string(r.lacks)
		default:
			asking.Go(func() { errs[i] = e.ask(ctx, s, r, fresh || e.Fresh || e.AboutActions) })
		}
	}
	asking.Wait()
	e.merge(reports)
	return errors.Join(append(errs, ctx.Err())...)
}

// ask puts a source's own failure in the report. Its error is the database's.
func (e *evaluation) ask(ctx context.Context, s *Source, r *Report, fresh bool) (err error) {
	var answer aggregate.Answer
	if s.Reuse > 0 && !fresh {
		if answer, err = s.Recall(ctx, e.db, e.person, e.now.Add(-s.Reuse), e.now); err != nil {
			return err
		}
	}
	var failure error
	if !answer.Reused {
		answer, failure = s.Ask(ctx, e.person, e.now)
	}
	sets := e.ForSource(s.Name)
	if failure == nil {
		r.intake, failure = e.takeIn(answer.Sent, s.Name, sets, e.licence(s), entity.Earlier(e.KeepUntil(answer.Received), answer.Until), e.now)
	}
	switch {
	case failure != nil:
		r.State, r.Detail = Failed, failure.Error()
		return nil //nolint:nilerr // it is in the report
	case answer.Reused:
		r.State = Reused
		return nil
	case answer.Unknown:
		r.State = Unknown
	case len(r.intake.Admitted) == 0:
		r.State, r.Detail = Answered, "but with nothing that it may assert"
	default:
		r.State = Answered
	}
	if s.Reuse == 0 || e.Trial {
		return nil
	}
	answer.Sent = slices.DeleteFunc(answer.Sent, func(statement attribute.Statement) bool {
		name := e.Schema.Canonical(statement.Name)
		return !slices.Contains(s.Attributes, name) && name != attribute.ExpiryDate && !reads(sets, name)
	})
	return s.Keep(ctx, e.db, string(e.Subject.Person), e.person, answer, entity.Earlier(r.intake.Until, e.now.Add(s.Reuse)))
}

// merge adds the sources' values to the home's. Where an attribute has one value, a source's
// stands before the home's, and an earlier source's before a later one's.
func (e *evaluation) merge(reports []Report) {
	e.Outcome.Sources = reports
	merged := maps.Clone(e.person)
	for i, r := range reports {
		s := e.Policy.Sources[i]
		if r.State == Failed || r.State == Keyless {
			for _, listed := range s.Attributes {
				for _, name := range attribute.Yields(listed) {
					e.doubts = append(e.doubts, attribute.Doubt{Name: name, Prefixes: s.Entitlements, Source: s.Name, Why: fmt.Sprintf("the source %s %s", s.Name, r.State)})
				}
			}
		}
		if r.intake == nil {
			continue
		}
		e.Dropped = append(e.Dropped, r.intake.Dropped...)
		for _, doubt := range r.intake.doubts {
			if doubt.Prefixes = s.Entitlements; slices.ContainsFunc(s.Attributes, func(listed attribute.Name) bool { return slices.Contains(attribute.Yields(listed), doubt.Name) }) {
				e.doubts = append(e.doubts, doubt)
			}
		}
		for _, name := range e.Schema.Names(r.intake.Admitted) {
			values := r.intake.Admitted[name]
			switch {
			case name == attribute.ExpiryDate && !slices.Contains(s.Attributes, name):
			case !e.Schema.Of(name).Single || len(merged[name]) == 0:
				merged.Add(name, values...)
			case merged[name][0].Source == attribute.Home:
				e.drop(name, merged[name][0], "the source "+string(s.Name)+" has the say on this attribute")
				merged.Put(name, values...)
			default:
				e.drop(name, values[0], "the source "+string(merged[name][0].Source)+" has the say on this attribute")
			}
		}
	}
	e.person = merged
}
