package release

import (
	"fmt"
	"slices"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// Plan is all that the rules say about one service.
type Plan struct {
	// Assures tells that a bundle demands the assurance framework's own value.
	Assures bool

	schema     *attribute.Schema
	requests   []attribute.Request
	permits    []permit
	denials    []denial
	claims     attribute.Claims
	memberOnly string // the rule that says so

	wishes []wish
	// A bundle lets its services know a person again, by a pseudonym or by the identifier that all share.
	pseudonymBy, identifierBy *permit
	onlyRequested             bool
}

// permit is one reason to release some values of an attribute.
type permit struct {
	rule    string
	supply  web.SecureURL
	name    attribute.Name
	need    attribute.Need
	naming  bool
	own     bool // the value is the service's own entitlement
	permits func(text string) bool
}

type denial struct {
	rule string
	*Match
}

// wish is a rule's leave for a service to have what it requests.
type wish struct {
	by    permit
	which Requested
	names bool // also for a name that only its request asks for, and no federation has seen
}

// Plan gathers the rules that apply to a service and its requests.
func (rules Rules) Plan(schema *attribute.Schema, service attribute.Service, requests []attribute.Request, person attribute.Set) *Plan {
	p := &Plan{schema: schema, requests: requests}
	for i := range rules {
		r := &rules[i]
		applies := r.Includes(service)
		if p.claims.Add(r.Owns, applies, r.Name); applies {
			p.addRule(r, service, person)
		}
	}
	for _, request := range requests {
		if request.Or != "" && p.Permits(request.Or) {
			continue
		}
		for _, w := range p.wishes {
			if (w.which == AllRequested || request.Need >= attribute.Required) && (w.names || !request.Naming) {
				p.add(w.by, request)
			}
		}
	}
	for _, request := range requests {
		if request.Naming {
			p.addNaming(request)
		}
	}
	return p
}

func (p *Plan) addRule(r *Rule, service attribute.Service, person attribute.Set) {
	by := permit{rule: r.Name, supply: r.SupplyURL}
	for i := range r.Allow {
		a, allowed := &r.Allow[i], by
		allowed.name, allowed.need, allowed.permits = a.Attribute, attribute.Expected, a.permits
		if a.Optional {
			allowed.need = attribute.Optional
		} else if a.Required {
			allowed.need = attribute.Essential
		}
		p.permits = append(p.permits, allowed)
	}
	if r.Owns != nil {
		own := by
		own.own = true
		own.name, own.need, own.permits = attribute.Entitlement, attribute.Expected, func(text string) bool { return attribute.Covered(r.Owns, text) }
		p.permits = append(p.permits, own)
	}
	for _, bundle := range r.Bundles {
		for _, category := range bundle.Categories() {
			if service.Has(category) {
				p.addBundle(category, permit{rule: fmt.Sprintf("%s (%s)", r.Name, bundle), supply: r.SupplyURL}, person)
			}
		}
	}
	if r.Requested != "" {
		p.wishes = append(p.wishes, wish{by, r.Requested, true})
	}
	for i := range r.Deny {
		p.denials = append(p.denials, denial{r.Name, &r.Deny[i]})
	}
	if r.MemberOnly {
		p.memberOnly = r.Name
	}
}

func (p *Plan) add(by permit, request attribute.Request) {
	if d := p.schema.Of(request.Name); d != nil {
		match := &Match{Values: request.Values, affiliation: d.Syntax.IsAffiliation()}
		by.name, by.need, by.naming, by.permits = request.Name, request.Need, request.Naming, match.permits
		p.permits = append(p.permits, by)
	}
}

// addNaming lets a service have as a name what it may have as an attribute.
func (p *Plan) addNaming(request attribute.Request) {
	twin := map[attribute.Name]attribute.Name{
		attribute.OwnMail: attribute.Mail, attribute.TargetedID: attribute.PairwiseID, attribute.PairwiseID: attribute.TargetedID, attribute.SubjectID: attribute.CommunityID,
	}[request.Name]
	if by := map[attribute.Name]*permit{attribute.TargetedID: p.pseudonymBy, attribute.PairwiseID: p.pseudonymBy, attribute.SubjectID: p.identifierBy}[request.Name]; by != nil {
		p.add(*by, request)
	}
	for _, given := range p.permits {
		if !given.naming && (given.name == request.Name || given.name == twin) {
			given.name, given.need, given.naming = request.Name, request.Need, true
			p.permits = append(p.permits, given)
		}
	}
}

// Grant permits an entitlement that an access rule has added.
func (p *Plan) Grant(rule, entitlement string) {
	if !p.onlyRequested || p.requested(attribute.Entitlement) {
		p.add(permit{rule: rule, own: true}, attribute.Request{Name: attribute.Entitlement, Values: []string{entitlement}, Need: attribute.Expected})
	}
}

// KeepToRequests drops the permits that the service has no use for, but for those that can refuse or restrict a person.
func (p *Plan) KeepToRequests() {
	p.onlyRequested = true
	p.permits = slices.DeleteFunc(p.permits, func(by permit) bool {
		wanted := p.requested(by.name) || by.name == attribute.ScopedAffiliation && p.requested(attribute.ExternalAffiliation)
		return !wanted && !by.naming && by.need != attribute.Essential && !p.schema.Restricts(by.name)
	})
}

func (p *Plan) requested(name attribute.Name) bool {
	return slices.ContainsFunc(p.requests, func(r attribute.Request) bool { return r.Name == name && !r.Naming })
}

// Permits reports whether any value of an attribute could be released.
func (p *Plan) Permits(name attribute.Name) bool {
	return slices.ContainsFunc(p.permits, func(by permit) bool { return by.name == name }) &&
		!slices.ContainsFunc(p.denials, func(d denial) bool { return d.Attribute == name && d.whole() })
}
