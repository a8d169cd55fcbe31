package policy

import (
	"context"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/release"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

// Unissued stands, in a trial, for an identifier that the first login will make.
const Unissued = "not-yet-issued"

// identify puts the hub's identifier for the person in place of the home's.
func (e *evaluation) identify() {
	for _, name := range e.Schema.Names(e.person) {
		if e.Schema.Of(name).Issued {
			for _, value := range e.person[name] {
				e.drop(name, value, "a home's identifier only finds the person; the hub issues its own")
			}
			delete(e.person, name)
		}
	}
	e.issueIdentifiers()
}

func (e *evaluation) issueIdentifiers() {
	if e.Subject.Person == "" {
		return
	}
	subject := e.issued(attribute.SubjectID, string(e.Subject.Person))
	for _, name := range []attribute.Name{attribute.UniqueID, attribute.CommunityID} {
		e.person.Put(name, attribute.Derive(subject.Text, "the same as subject-id", subject))
	}
}

func (e *evaluation) issued(name attribute.Name, id string) attribute.Named {
	value := attribute.Value{Text: id + "@" + e.Scopes[0], Source: attribute.Hub}
	e.person.Put(name, value)
	return attribute.Named{Name: name, Value: value}
}

// externalise repeats as the person's external affiliation and name what they have outside the
// community (AARC-G025).
func (e *evaluation) externalise() {
	for from, to := range map[attribute.Name]attribute.Name{attribute.ScopedAffiliation: attribute.ExternalAffiliation, attribute.PrincipalName: attribute.ExternalID} {
		var external []attribute.Value
		for _, value := range e.person[from] {
			if value.Source == attribute.Home && e.homeLicence.Attribute(e.Schema.Of(to)) == "" || value.Source != attribute.Home && attribute.ScopeOf(value.Text) != e.Scopes[0] {
				external = append(external, attribute.Derive(value.Text, "taken from "+string(from), attribute.Named{Name: from, Value: value}))
			}
		}
		e.person.Put(to, append(external, e.person[to]...)...)
	}
}

// keepToScopes takes out what services would read as the hub speaking for another's domain.
func (e *evaluation) keepToScopes() {
	for _, name := range e.Schema.Names(e.person) {
		if e.Schema.Of(name).Scoping != attribute.IssuerScope {
			continue
		}
		var kept []attribute.Value
		for _, value := range e.person[name] {
			scope := attribute.ScopeOf(value.Text)
			switch yields := attribute.Yields(name); {
			case !slices.Contains(e.Scopes, scope) && len(yields) > 1:
				e.drop(name, value, "its scope is not in login.scopes, so it travels as "+string(yields[1]))
			case !slices.Contains(e.Scopes, scope):
				e.lose(attribute.Named{Name: name, Value: value}, "its scope is not in login.scopes")
			default:
				kept = append(kept, value)
			}
		}
		e.person.Put(name, kept...)
	}
	if subject := e.person[attribute.SubjectID]; len(subject) > 0 && len(e.person[attribute.PrincipalName]) == 0 {
		e.person.Put(attribute.PrincipalName, attribute.Derive(subject[0].Text, "the same as subject-id", attribute.Named{Name: attribute.SubjectID, Value: subject[0]}))
	}
}

// dropLookalikes keeps a home or source that shares the hub's scope from naming a person by
// another's identifier. It ignores letter case as widely as any service might.
func (e *evaluation) dropLookalikes() {
	for _, name := range e.Schema.Names(e.person) {
		if e.Schema.Of(name).Syntax != attribute.Scoped {
			continue
		}
		e.person.Put(name, slices.DeleteFunc(slices.Clone(e.person[name]), func(value attribute.Value) bool {
			local, scope, _ := strings.Cut(strings.ToLower(strings.ToUpper(value.Text)), "@")
			alike := scope == e.Scopes[0] && len(local) == secret.IDLength && secret.IsID(local) && local != string(e.Subject.Person)
			if alike {
				e.drop(name, value, "it could be taken for an identifier that the hub has issued")
			}
			return alike
		})...)
	}
}

// addPseudonym stores a new one only for a service that is about to get it.
func (e *evaluation) addPseudonym(ctx context.Context, plan *release.Plan) (err error) {
	if !e.reaches(plan, attribute.PairwiseID) && !e.reaches(plan, attribute.TargetedID) || e.Subject.Person == "" || e.borrowedName != "" {
		return nil
	}
	var id string
	if e.Trial || e.Refusal != "" {
		id, err = people.FindPseudonym(ctx, e.db, e.Subject.Person, e.Service.ID)
	} else {
		id, err = people.Pseudonym(ctx, e.db, e.Subject.Person, e.Service.ID, e.now)
	}
	if id == "" {
		id = Unissued
	}
	e.person.Put(attribute.TargetedID, attribute.Derive(id, "pairwise-id without its scope", e.issued(attribute.PairwiseID, id)))
	return err
}

// convertForService may change the form of a value, since that is what it is for. It cannot
// make the hub's entitlements of a home's word.
func (e *evaluation) convertForService() error {
	sets := e.forService(e.Subject.Home, e.Service)
	if len(sets) == 0 {
		return nil
	}
	for _, set := range sets {
		converted, discarded, err := set.Apply(e.person)
		if err != nil {
			return err
		}
		e.person, e.Dropped = converted, append(e.Dropped, discarded...)
	}
	for _, name := range e.Schema.Names(e.person) {
		var kept []attribute.Value
		for _, value := range e.person[name] {
			if e.Schema.Of(name) == nil { // a step on the way to another
				e.drop(name, value, "the attribute is not in the schema")
			} else if reason := e.judgeConverted(attribute.Named{Name: name, Value: value}); reason != "" {
				e.lose(attribute.Named{Name: name, Value: value}, reason)
			} else {
				kept = append(kept, value)
			}
		}
		e.person.Put(name, kept...)
		for _, extra := range e.Schema.KeepOne(e.person, name) {
			e.lose(extra.Named, extra.Reason)
		}
	}
	return nil
}

func (e *evaluation) judgeConverted(value attribute.Named) string {
	if err := attribute.CheckText(value.Text); err != nil {
		return err.Error()
	}
	for ancestor := range value.Lineage() {
		if value.Name == attribute.Entitlement && value.From != nil && (ancestor.Source == attribute.Home || ancestor.Source == attribute.Linked) {
			return e.homeLicence.Entitlement(value.Text)
		}
	}
	return ""
}

// reaches reports whether the service could get an attribute, or anything that is made of it.
func (e *evaluation) reaches(plan *release.Plan, name attribute.Name) bool {
	names := []attribute.Name{name}
	for _, set := range e.forService(e.Subject.Home, e.Service) {
		names = set.Affects(names)
	}
	return slices.ContainsFunc(names, plan.Permits)
}

// lose drops a value that cannot be sent. If it restricts the person, that must not go unnoticed.
func (e *evaluation) lose(value attribute.Named, reason string) {
	e.drop(value.Name, value.Value, reason)
	for ancestor := range value.Lineage() {
		if e.Schema.Restricts(ancestor.Name) && e.doubts.About(ancestor.Name) == "" {
			e.doubts = append(e.doubts, attribute.Doubt{Name: ancestor.Name, Source: ancestor.Source, Why: "a value cannot be sent, since " + reason})
		}
	}
}

// tellsNoMore reports whether a value tells the service only what the home has sent for it.
func (e *evaluation) tellsNoMore(v release.Verdict) bool {
	harmless := []attribute.Name{attribute.PairwiseID, attribute.Assurance}
	if e.shared {
		harmless = append(harmless, attribute.SubjectID)
	}
	for ancestor := range v.Lineage() {
		if ancestor.Source != attribute.Home && (ancestor.Source != attribute.Hub || len(ancestor.From) == 0 && !slices.Contains(harmless, ancestor.Name)) {
			return false
		}
	}
	return true
}
