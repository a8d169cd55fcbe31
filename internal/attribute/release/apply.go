package release

import (
	"slices"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// Result is a verdict on each of a person's values.
type Result struct {
	Verdicts []Verdict
	Missing  []Missing
}

// Verdict says whether a value is released, and why.
type Verdict struct {
	attribute.Named
	Released bool   `json:"released"`
	Rule     string `json:"rule,omitempty"`
	Reason   string `json:"reason,omitempty"` // why not
	// Optional marks a value that the person may withhold.
	Optional bool `json:"optional,omitempty"`
	// Listed and Naming tell whether it is sent as an attribute, and as the person's name.
	Listed bool `json:"-"`
	Naming bool `json:"as_name,omitempty"`
	// Own marks an entitlement that is for this service alone.
	Own bool `json:"-"`
}

// Missing is an attribute that a service needs and does not get.
type Missing struct {
	Name attribute.Name `json:"attribute"`
	// Essential tells that there is no login without it.
	Essential bool `json:"essential"`
	// Forbidden tells that the hub's own rules are the cause.
	Forbidden bool          `json:"forbidden,omitempty"`
	SupplyURL web.SecureURL `json:"supply_url,omitempty"`
}

// Apply judges a person's values. fixed names attributes that cannot be withheld, whatever the rules say.
func (p *Plan) Apply(person attribute.Set, fixed []attribute.Name) Result {
	var result Result
	found, met := make([]bool, len(p.permits)), make([]bool, len(p.permits))
	for _, name := range p.schema.Names(person) {
		d := p.schema.Of(name)
		for _, value := range p.generalised(d, person[name]) {
			v := Verdict{Named: attribute.Named{Name: name, Value: value}}
			v.Optional = !v.Descends(func(name attribute.Name) bool { return slices.Contains(fixed, name) || p.schema.Restricts(name) })
			var reasons []int
			for i, by := range p.permits {
				if (by.name == name || by.name == attribute.ScopedAffiliation && standsIn(v.Named, person)) && by.permits(value.Text) {
					found[i], reasons = true, append(reasons, i)
				}
			}
			p.judge(&v, reasons)
			for _, i := range reasons {
				met[i] = met[i] || v.Released
			}
			result.Verdicts = append(result.Verdicts, v)
		}
	}
	p.addMissing(&result, found, met)
	return result
}

// addMissing goes by whether each permit found a value, and whether one was then released.
func (p *Plan) addMissing(result *Result, found, met []bool) {
	for i, by := range p.permits {
		// The hub's own refusal is nothing to tell a home about, unless it ends the login.
		if !met[i] && (by.need == attribute.Essential || by.need == attribute.Required && !found[i] && p.Permits(by.name)) {
			result.miss(Missing{by.name, by.need == attribute.Essential, found[i] || !p.Permits(by.name), by.supply})
		}
	}
	for _, request := range p.requests {
		named := slices.ContainsFunc(p.permits, func(by permit) bool { return by.naming && by.name == request.Name })
		if request.Naming && request.Need == attribute.Essential && !named {
			result.miss(Missing{Name: request.Name, Essential: true, Forbidden: true})
		}
	}
}

func (p *Plan) judge(v *Verdict, reasons []int) {
	if v.Rule, v.Reason = p.forbids(v.Named); v.Reason == "" && len(reasons) == 0 {
		v.Reason = "no rule permits it"
	}
	if v.Released = v.Reason == ""; !v.Released {
		v.Optional = false
		return
	}
	v.Rule = p.permits[reasons[0]].rule
	for _, i := range reasons {
		by := p.permits[i]
		v.Optional, v.Listed, v.Naming = v.Optional && by.need == attribute.Optional, v.Listed || !by.naming, v.Naming || by.naming
		v.Own = v.Own || by.own
	}
}

// standsIn knows a scoped affiliation that the hub may not assert, and that travels as an external one.
func standsIn(v attribute.Named, person attribute.Set) bool {
	return v.Name == attribute.ExternalAffiliation && len(v.From) == 1 && v.From[0].Name == attribute.ScopedAffiliation &&
		!person.Has(attribute.ScopedAffiliation, v.From[0].Text)
}

// generalised gives member for a single affiliation, which has no implied one beside it.
func (p *Plan) generalised(d *attribute.Definition, values []attribute.Value) []attribute.Value {
	if p.memberOnly == "" || d == nil || !d.Single || !d.Syntax.IsAffiliation() {
		return values
	}
	member, implied := attribute.AsMember(values[0].Text)
	if !implied {
		return values
	}
	general := values[0]
	general.Text, general.Steps = member, append(slices.Clip(general.Steps), "stands in for "+values[0].Text)
	return []attribute.Value{values[0], general}
}

// forbids finds a rule against a value, or against any that it was made of.
func (p *Plan) forbids(value attribute.Named) (rule, reason string) {
	for v := range value.Lineage() {
		it := "it"
		if v.Name != value.Name || v.Text != value.Text {
			it = "the " + string(v.Name) + " that it was made of"
		}
		for _, d := range p.denials {
			if d.Attribute == v.Name && d.forbids(v.Text) {
				return d.rule, it + " is denied"
			}
		}
		if _, specific := attribute.AsMember(v.Text); specific && p.memberOnly != "" {
			if d := p.schema.Of(v.Name); d != nil && d.Syntax.IsAffiliation() {
				return p.memberOnly, "member stands in for " + it
			}
		}
		if v.Name != attribute.Entitlement || v.Source == attribute.Hub {
			continue
		}
		if owner := p.claims.Other(v.Text); owner != "" {
			return owner, it + " belongs to another service"
		}
	}
	return "", ""
}

func (r *Result) miss(m Missing) {
	i := slices.IndexFunc(r.Missing, func(other Missing) bool { return other.Name == m.Name })
	if i < 0 {
		r.Missing = append(r.Missing, m)
		return
	}
	known := &r.Missing[i]
	known.Essential, known.Forbidden = known.Essential || m.Essential, known.Forbidden || m.Forbidden
	if known.SupplyURL == "" {
		known.SupplyURL = m.SupplyURL
	}
}
