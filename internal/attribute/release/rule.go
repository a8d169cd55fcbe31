// Package release decides which of a person's values a service gets: none without a rule that
// permits it, and none that any rule denies.
//
// [Rules.Plan] gathers what applies to one service, and [Plan.Apply] gives a verdict on each value.
package release

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// Rules are in no order: each adds to what the others permit or deny.
type Rules []Rule

// Rule permits or denies values to some services.
type Rule struct {
	Name               string `yaml:"name"`
	attribute.Audience `yaml:",inline"`

	Requested Requested   `yaml:"requested"`
	Bundles   []Bundle    `yaml:"bundles"`
	Allow     []Allowance `yaml:"allow"`
	// Owns are the services' own entitlements, which they get and no other does.
	Owns []attribute.Prefix `yaml:"owns"`

	Deny []Match `yaml:"deny"`
	// MemberOnly lets member stand in for the affiliations that imply it.
	MemberOnly bool `yaml:"member_only"`

	// SupplyURL is where a person can supply a required attribute that this rule permits.
	SupplyURL web.SecureURL `yaml:"supply_url"`
}

// Requested is which of a service's own requests a rule permits.
type Requested string

// The choices.
const (
	AllRequested Requested = "all"
	RequiredOnly Requested = "required"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (r *Requested) UnmarshalText(text []byte) error {
	return yamlfile.OneOf(r, text, AllRequested, RequiredOnly)
}

// Match picks values of an attribute: those that fit any of its parts, or all if it has none.
type Match struct {
	Attribute attribute.Name     `yaml:"attribute,required"`
	Values    []string           `yaml:"values"`
	Prefixes  []attribute.Prefix `yaml:"prefixes"`
	Pattern   *attribute.Pattern `yaml:"pattern"`

	affiliation bool
}

// UnmarshalText takes the name of an attribute, for all of its values.
func (m *Match) UnmarshalText(text []byte) error {
	m.Attribute = attribute.Name(text)
	return nil
}

// Allowance permits some values.
type Allowance struct {
	Match    `yaml:",inline"`
	Optional bool `yaml:"optional"` // the person may withhold them
	Required bool `yaml:"required"` // there is no login without one
}

func (m *Match) whole() bool { return m.Values == nil && m.Prefixes == nil && m.Pattern == nil }

// listed lets "staff" stand for "staff@" any domain.
func (m *Match) listed(text string, equal func(a, b string) bool) bool {
	word, _, _ := strings.Cut(text, "@")
	return m.Pattern != nil && m.Pattern.MatchString(text) || slices.ContainsFunc(m.Values, func(v string) bool {
		return equal(v, text) || m.affiliation && (strings.EqualFold(v, text) || strings.EqualFold(v, word))
	})
}

func (m *Match) permits(text string) bool {
	return m.whole() || attribute.Covered(m.Prefixes, text) || m.listed(text, same)
}

// forbids also takes another spelling of a value.
func (m *Match) forbids(text string) bool {
	return m.whole() || attribute.Touched(m.Prefixes, text) || m.listed(text, attribute.Alike) ||
		m.Pattern != nil && slices.ContainsFunc(attribute.Spellings(text), m.Pattern.MatchString)
}

// same compares group entitlements in their normal form.
func same(a, b string) bool {
	x, isGroup := attribute.ParseGroup(a)
	y, _ := attribute.ParseGroup(b)
	return a == b || isGroup && x.String() == y.String()
}

// Check resolves the rules' names, and reports what is wrong with them.
func (rules Rules) Check(schema *attribute.Schema, at yamlfile.Place) {
	for i := range rules {
		r, at := &rules[i], at.Item(i)
		r.Name = cmp.Or(r.Name, at.Key())
		at.In("name").Refuse(slices.ContainsFunc(rules[:i], func(other Rule) bool { return other.Name == r.Name }), "another rule has this name")
		r.Check(at)
		at.NotEmptied("bundles", "allow", "owns", "deny")
		permits := at.Among("requested", "bundles", "allow", "owns")
		at.Refuse(len(permits) == 0 && r.Deny == nil && !r.MemberOnly, "the rule does nothing; give requested, bundles, allow, owns, deny or member_only")
		at.In("supply_url").Refuse(r.SupplyURL != "" && len(permits) == 0, "this is for required attributes that the same rule permits, and it permits none")
		at.Refuse(r.Bundles != nil && r.Everyone() && len(permits) > 1, "a bundle goes to its category, but the rest of this rule would go to every service; give categories, or make two rules")
		at.In("owns").Refuse(r.Owns != nil && r.Everyone(), "name the services that own them")
		for j := range r.Allow {
			a, at := &r.Allow[j], at.In("allow").Item(j)
			d := a.check(schema, at)
			at.Refuse(a.Required && slices.ContainsFunc(r.Deny, func(m Match) bool { return schema.Canonical(string(m.Attribute)) == a.Attribute && m.whole() }), "the same rule denies it, so nobody could log in")
			at.Refuse(a.Optional && a.Required, "it cannot be both optional and required")
			at.In("optional").Refuse(a.Optional && d != nil && d.Restricts, "%s restricts what a person may do, so it cannot be withheld", a.Attribute)
			at.Refuse(d != nil && d.URI == "", "%s is not sent as an attribute; allow mail", a.Attribute)
		}
		for j := range r.Deny {
			r.Deny[j].check(schema, at.In("deny").Item(j))
		}
	}
}

func (m *Match) check(schema *attribute.Schema, at yamlfile.Place) *attribute.Definition {
	at.NotEmptied("values", "prefixes")
	d := schema.Resolve(&m.Attribute, at)
	m.affiliation = d != nil && d.Syntax.IsAffiliation()
	for i, value := range m.Values {
		word, _, _ := strings.Cut(attribute.LowerASCII(value), "@")
		if m.affiliation && !slices.Contains(attribute.Affiliations, word) {
			at.In("values").Item(i).Fail(fmt.Errorf("%q is not an affiliation; %s", word, yamlfile.Suggest(word, attribute.Affiliations)))
		}
		at.In("values").Item(i).Refuse(strings.Contains(value, "*"), "a * stands for itself here; use prefixes or pattern")
		if d != nil && slices.Contains([]attribute.Syntax{attribute.Email, attribute.URI, attribute.Scoped}, d.Syntax) {
			err := schema.Check(d, value)
			at.In("values").Item(i).Refuse(err != nil, "no value can equal this, since %v; use pattern for a part of one", err)
		}
	}
	at.In("pattern").Refuse(m.Pattern != nil && m.Pattern.Partial(), "a pattern must match the whole value; put .* where anything may stand")
	return d
}
