package registry

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/convert"
	"github.com/fedhub/fedhub/internal/registry/export"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// descriptive are the attributes that only describe a person. No service should know anyone, or let anyone in, by them.
var (
	names       = []attribute.Name{attribute.DisplayName, "cn", attribute.GivenName, attribute.Surname, "schacSn1", "schacSn2", "initials", "eduPersonNickname", "schacPersonalTitle", "voPersonAuthorName"}
	descriptive = append(slices.Clip(names), "eduPersonDisplayPronouns", "postalAddress", "street", "postOfficeBox", "postalCode", "l", "st", "roomNumber", "description",
		"preferredLanguage", "schacMotherTongue", "schacDateOfBirth", "schacYearOfBirth", "schacPlaceOfBirth")
)

// plain reports whether a step keeps to those, and reads no other that the schema knows.
func plain(step convert.Step, schema *attribute.Schema) bool {
	return slices.Contains(descriptive, step.To) && !slices.ContainsFunc(step.From, func(name attribute.Name) bool { return schema.Of(name) != nil && !slices.Contains(descriptive, name) })
}

// trespass says how a step goes beyond what a stranger may do at a home, or gives "": that is to fill in, from
// what the home has, a description that the home does not give itself.
func trespass(step convert.Step, home export.Home, wary bool) string {
	offered := home.Names()
	local := func(name attribute.Name) bool { return home.Schema.Of(name) == nil }
	literals := strings.Join(step.Literals, "")
	switch {
	case !plain(step, home.Schema):
		return "it reads or writes more than names, dates of birth, languages and postal addresses"
	case step.Free || step.Table || len(literals) > 8 || strings.Trim(literals, " ,.-/()") != "":
		return "it has a pattern, a table or words of its own"
	case slices.Contains(offered, step.To) || step.Moves && !local(step.From[0]):
		return "it changes an attribute that this entity offers itself"
	case wary && slices.ContainsFunc(append(slices.Clip(step.From), step.To), func(name attribute.Name) bool { return !slices.Contains(names, name) }):
		return "it could release another attribute than was approved"
	}
	return ""
}

// Withheld says why a home does not get a rule set, or gives "". Anyone can claim a schema.
func (r *Registry) Withheld(s *RuleSet, home Entity, now time.Time) string {
	offers := r.home(home)
	switch name := s.unoffered(offers); {
	case name != "":
		return "it reads " + string(name) + ", which this entity does not offer"
	case s.owner == home.ID:
		return ""
	case r.outdated(s, now):
		return "it is outdated"
	case slices.Contains(home.Terms.RulesFrom, s.Owner):
		return ""
	}
	for _, step := range s.steps {
		if why := trespass(step, offers, home.Terms.Approval != Never); why != "" {
			return why + ", and its owner is not among those whose rules this entity takes"
		}
	}
	return ""
}

// reads reports whether a rule set is for a home's schemas. Another's for its own identifier would be in force without its ever having named a schema.
func (e Entity) reads(s *RuleSet) bool {
	return s.owner == e.ID || slices.Contains(e.Terms.Schemas, s.Schema)
}

// Shared lists the rule sets for a home's schemas, the newest of each first.
func (r *Registry) Shared(home Entity, now time.Time) (all []*RuleSet) {
	for _, schema := range home.Schemas() {
		for _, s := range r.Source.Roster().sets[schema] {
			if home.reads(s) {
				current := *s
				current.Outdated = r.outdated(s, now)
				all = append(all, &current)
			}
		}
	}
	return all
}

// chosen gives a rule set at most for each of a home's schemas: its own before another's, one for the service before one for a category, and then the newest.
func (r *Registry) chosen(home Entity, service string, categories []string, now time.Time) (all []*RuleSet) {
	rank := func(s *RuleSet) int {
		return slices.Index([]bool{s.owner == home.ID && s.Target == service, s.owner == home.ID, s.Target == service, true}, true)
	}
	for _, schema := range home.Schemas() {
		var best *RuleSet
		for _, s := range r.Source.Roster().sets[schema] {
			// A category's rule set is not for a service that has taken the category's name as its entityID, nor the reverse.
			fits := s.Target == service && (s.wishes != "" || service == r.Hub) || s.wishes == "" && slices.Contains(categories, s.Target)
			if fits && home.reads(s) && (best == nil || rank(s) < rank(best)) && r.Withheld(s, home, now) == "" {
				best = s
			}
		}
		if best != nil {
			all = append(all, best)
		}
	}
	return all
}

// Release works out what the service of a pair gets.
func (p Pair) Release() (export.Release, error) {
	service, err := p.Metadata(p.SP)
	if err != nil {
		return export.Release{}, err
	}
	var steps []convert.Step
	for _, s := range p.registry.chosen(p.IdP.Entity, service.ID, service.Values(entity.Category), p.now) {
		for _, step := range s.steps {
			if step.Moves = step.Moves && s.owner == p.IdP.ID; !p.Federated() || s.owner == p.IdP.ID { // another's rules take nothing away
				steps = append(steps, step)
			}
		}
	}
	return p.registry.home(p.IdP.Entity).For(service, steps), nil
}

// Unconverted gives those of the service's wishes that the identity provider offers as they are.
func (p Pair) Unconverted() ([]export.Wish, error) {
	service, err := p.Metadata(p.SP)
	if err != nil {
		return nil, err
	}
	return p.registry.home(p.IdP.Entity).For(service, nil).Given, nil
}

// Conversions gives the rule sets that the hub's own login applies for a home and a service. They are none of the
// operator's, so only those count that keep to describing a person.
func (r *Registry) Conversions(home string, service attribute.Service) (all []*convert.RuleSet) {
	m := r.Source.Roster().byEntityID[home]
	if m == nil {
		return nil
	}
	for _, s := range r.chosen(m.Entity, cmp.Or(service.ID, r.Hub), service.Categories, r.Desk.Now()) {
		if !slices.ContainsFunc(s.steps, func(step convert.Step) bool { return !plain(step, r.Source.Schema()) }) {
			all = append(all, s.rules)
		}
	}
	return all
}
