// Package access decides who may use a service, and who may do what there, by rules whose
// conditions are written in the Common Expression Language.
//
// It fails closed. A condition that cannot be evaluated, or that depends on an answer which a
// source did not give, permits nothing and denies all that its rule covers.
package access

import (
	"cmp"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// Rules are in no order: a deny wins, and any one permit is enough. Where some permits name a
// service, those that only pick it by category or registrar do not count.
type Rules []Rule

// Rule is about logging in to its services or, if it has actions or a referral, about what is done there.
type Rule struct {
	Name               string `yaml:"name"`
	attribute.Audience `yaml:",inline"`
	Resources          []attribute.Prefix `yaml:"resources"`
	Actions            []string           `yaml:"actions"`

	Permit string `yaml:"permit"`
	Deny   string `yaml:"deny"`
	// Refer names the decision services for resources that no rule here covers.
	Refer []web.SecureURL `yaml:"refer"`
	// AskHome leaves the decision on such resources to the person's home.
	AskHome bool `yaml:"ask_home"`

	// Entitlements are added for the service when the rule permits a login.
	Entitlements []attribute.Prefix `yaml:"entitlements"`
	// Message is shown to whoever the rule turns away.
	Message string `yaml:"message"`

	condition *condition
}

func (r *Rule) aboutLogin() bool { return r.Actions == nil && !r.Passes() }

// Passes reports whether the rule leaves decisions to others.
func (r *Rule) Passes() bool { return r.Refer != nil || r.AskHome }

// Check compiles the rules, and reports what is wrong with them. vouched tells whether it is
// settled who may assert an entitlement.
func (rules Rules) Check(schema *attribute.Schema, vouched func(entitlement string) bool, at yamlfile.Place) {
	for i := range rules {
		r, at := &rules[i], at.Item(i)
		r.Name = cmp.Or(r.Name, at.Key())
		at.In("name").Refuse(slices.ContainsFunc(rules[:i], func(other Rule) bool { return other.Name == r.Name }), "another rule has this name")
		r.Check(at)
		at.NotEmptied("resources", "actions", "refer", "entitlements")
		kinds := at.Among("permit", "deny", "refer", "ask_home")
		if at.Refuse(len(kinds) != 1, "a rule has exactly one of permit, deny, refer and ask_home") || at.In("ask_home").Refuse(kinds[0] == "ask_home" && !r.AskHome, "this rule does nothing; remove it") {
			continue
		}
		at.Refuse(r.Permit != "" && r.Everyone(), "a permit for every service would open those that have permits of their own; name its services, or deny the opposite")
		at.In("resources").Refuse(r.Resources != nil && r.aboutLogin(), "name the actions too; a rule without them is about logging in")
		at.In("actions").Refuse(r.Actions != nil && r.Passes(), "a referral is for whole resources")
		at.In("actions").Refuse(slices.Contains(r.Actions, "*"), "there is no wildcard; name each action")
		at.In("entitlements").Refuse(r.Entitlements != nil && (r.Permit == "" || !r.aboutLogin()), "only a permit with no actions adds entitlements")
		if r.Passes() {
			continue
		}
		var err error
		r.condition, err = compile(r.Permit+r.Deny, schema)
		if at.In(kinds[0]).Fail(err); err != nil {
			continue
		}
		at.In(kinds[0]).Refuse(r.condition.aboutActions && r.aboutLogin(), "a login has no action or resource; name the actions that the rule is about")
		for _, entitlement := range r.condition.entitlements {
			at.In(kinds[0]).Refuse(!vouched(entitlement), "say who may assert %q, or any home could: list it, or a prefix of it, under the entitlements of a source or of attributes.homes", entitlement)
		}
	}
}

// Reads lists the attributes that a service's rules look at: those for logging in, and perhaps those for actions.
func (rules Rules) Reads(service attribute.Service, actions bool) []attribute.Name {
	var names []attribute.Name
	for i := range rules {
		if r := &rules[i]; r.condition != nil && r.Includes(service) && (actions || r.aboutLogin()) {
			names = append(names, r.condition.reads...)
		}
	}
	return names
}

// Guards reports whether logging in to a service takes a permit.
func (rules Rules) Guards(service attribute.Service) bool {
	return slices.ContainsFunc(rules, func(r Rule) bool { return r.Permit != "" && r.aboutLogin() && r.Includes(service) })
}

// Homes lists the entityIDs that the rule compares the home with.
func (r *Rule) Homes() []string {
	if r.condition == nil {
		return nil
	}
	return r.condition.homes
}

// Read reports whether any rule looks at an attribute.
func (rules Rules) Read(name attribute.Name) bool {
	return slices.ContainsFunc(rules, func(r Rule) bool { return r.condition != nil && slices.Contains(r.condition.reads, name) })
}

// Needs reports whether the rule looks at any of some attributes. Of entitlements, only those under some prefixes count.
func (r *Rule) Needs(names []attribute.Name, prefixes []attribute.Prefix) bool {
	return r.condition != nil && slices.ContainsFunc(r.condition.reads, func(name attribute.Name) bool {
		return slices.Contains(names, name) && (name != attribute.Entitlement || r.condition.entitlements == nil ||
			slices.ContainsFunc(r.condition.entitlements, func(e string) bool { return attribute.Touched(prefixes, e) }))
	})
}

// covers reads a deny widely, and a permit narrowly.
func (r *Rule) covers(resource string) bool {
	return r.Resources == nil || attribute.Covered(r.Resources, resource) || r.Deny != "" && attribute.Touched(r.Resources, resource)
}

func (r *Rule) names(action string) bool {
	return slices.ContainsFunc(r.Actions, func(a string) bool { return a == action || r.Deny != "" && strings.EqualFold(a, action) })
}
