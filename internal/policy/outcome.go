package policy

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/access"
	"github.com/fedhub/fedhub/internal/attribute/release"
	"github.com/fedhub/fedhub/internal/community/aup"
	"github.com/fedhub/fedhub/internal/community/consent"
)

// Refusal is why a service learns nothing.
type Refusal string

// The refusals.
const (
	Suspended   Refusal = "suspended"
	Unaccepted  Refusal = "policy-not-accepted"
	Proxying    Refusal = "proxying-forbidden"
	Unavailable Refusal = "undecided" // it may be otherwise a moment later
	Expired     Refusal = "attributes-expired"
	Denied      Refusal = "access-denied"
	Lacking     Refusal = "attributes-missing"
	Unfit       Refusal = "unfit" // for being reached through another service
)

// Outcome is the answer to a question, with all that led to it.
type Outcome struct {
	Refusal Refusal `json:"refusal,omitempty"`
	// Reason names rules and attributes, never values.
	Reason   string              `json:"reason,omitempty"`
	Decision access.Decision     `json:"access"`
	Sources  []Report            `json:"sources"`
	Values   []release.Verdict   `json:"values"`
	Dropped  []attribute.Dropped `json:"dropped"`
	Missing  []release.Missing   `json:"missing"`
	// Offer is what may leave once the person agrees. It is nil after a refusal.
	Offer *consent.Offer `json:"-"`

	// MFAWouldDo tells that the access rules would permit a login with a second factor.
	MFAWouldDo bool `json:"mfa_would_do,omitempty"`
	// Pending are the acceptable use policies that the person has yet to accept, the hub's first.
	Pending []aup.Policy `json:"-"`

	// Until is when the home's word ends.
	Until time.Time `json:"-"`
	// Onward are the limits to put on any answer.
	Onward Limits `json:"-"`

	policy  *Policy
	facts   access.Facts
	widest  attribute.Set // with what the person's other logins say, if there are any
	ownMail []string
}

// Under gives the policy that it was reached by.
func (o *Outcome) Under() *Policy { return o.policy }

// KeepBack has the values say that the login is refused.
func (o *Outcome) KeepBack() {
	for i := range o.Values {
		if v := &o.Values[i]; v.Released {
			v.Released, v.Optional, v.Reason = false, false, "it is permitted, but the login is refused"
		}
	}
}

// Outage reports whether any source failed.
func (o *Outcome) Outage() bool {
	return slices.ContainsFunc(o.Sources, func(r Report) bool { return r.State == Failed })
}

// Doubt says why an attribute may lack a value, or gives "".
func (o *Outcome) Doubt(name attribute.Name) string { return o.facts.Doubts.About(name) }

// Unsent lists the attributes that the access rules looked for, if the person has none of them.
func (o *Outcome) Unsent() []attribute.Name {
	names := slices.Compact(slices.Sorted(slices.Values(o.Decision.Reads)))
	if slices.ContainsFunc(names, func(name attribute.Name) bool { return len(o.facts.Attributes[name]) > 0 }) {
		return nil
	}
	return names
}

// Actions decides what the person may do with a resource. The ruling is reusable unless it
// rests on an outside source or on the clock.
func (o *Outcome) Actions(resource string, actions []string) (ruling access.Ruling, reusable bool) {
	ruling, reads, timed := access.Refuse("The person may not use the service."), o.Decision.Reads, o.Decision.Timed
	if o.Refusal == Unavailable {
		ruling.Reason, ruling.Failed = access.Undecided, true
		return ruling, false
	}
	if o.Refusal == "" {
		ruling = o.rule(resource, actions)
	}
	for _, d := range ruling.Decisions {
		reads, timed = append(slices.Clip(reads), d.Reads...), timed || d.Timed || d.Failed
	}
	for i, r := range o.Sources {
		read := func(name attribute.Name) bool {
			return slices.ContainsFunc(attribute.Yields(name), func(n attribute.Name) bool { return slices.Contains(reads, n) })
		}
		if r.State != Skipped && (r.Required || slices.ContainsFunc(o.policy.Sources[i].Attributes, read)) {
			return ruling, false
		}
	}
	return ruling, !timed
}

func (o *Outcome) rule(resource string, actions []string) access.Ruling {
	ruling, facts := o.policy.Access.Actions(o.facts, resource, actions), o.facts
	if facts.Attributes = o.widest; o.widest != nil && ruling.AskHome {
		return o.policy.Access.Actions(facts, resource, actions) // no permit covers the resource, so this can only deny
	} else if o.widest != nil && len(ruling.Permitted) > 0 {
		if against := o.policy.Access.Actions(facts, resource, ruling.Permitted); len(against.Permitted) < len(ruling.Permitted) {
			return against
		}
	}
	return ruling
}

// Disclosure is all that a service learns of a person.
type Disclosure struct {
	Schema     *attribute.Schema
	Attributes attribute.Set
	// Names are what the protocol makes the person's name of.
	Names attribute.Set
	// OwnMail are the addresses among the attributes that their source is the authority for.
	OwnMail []string
	Limits
}

// Disclose gives what an agreement lets the service have. It is not complete if that leaves
// out a value which restricts the person.
func (o *Outcome) Disclose(a consent.Agreement) (d Disclosure, complete bool) {
	d = Disclosure{Schema: o.policy.Schema, Attributes: make(attribute.Set), Names: make(attribute.Set), Limits: o.Onward}
	shared, kept := o.Offer.Under(a)
	for _, v := range shared {
		if v.Listed {
			d.Attributes[v.Name] = append(d.Attributes[v.Name], v.Value)
		}
		if v.Naming {
			d.Names[v.Name] = append(d.Names[v.Name], v.Value)
		}
	}
	if slices.ContainsFunc(kept, func(v release.Verdict) bool { return v.Descends(d.Schema.Restricts) }) {
		return Disclosure{}, false
	}
	d.OwnMail = slices.DeleteFunc(d.Attributes.Texts(attribute.Mail), func(address string) bool { return !slices.Contains(o.ownMail, address) })
	return d, true
}

// Follow refuses for a service behind another if [Outcome.Narrow] would not be complete.
func (o *Outcome) Follow(first *Outcome) {
	for _, v := range o.Values {
		told := func(other release.Verdict) bool { return other.Listed && other.Name == v.Name && other.Text == v.Text }
		if o.Refusal == "" && v.Released && v.Descends(o.policy.Schema.Restricts) && !slices.ContainsFunc(first.Offer.Values, told) {
			o.Refusal, o.Reason = Unfit, fmt.Sprintf("it must be told %s, and no rule permits that to the service that reaches it", v.Name)
		}
	}
}

// Narrow gives the part of another service's disclosure that this one may learn too and, with
// own, the entitlements that are its alone. It is not complete if that leaves out a restriction.
func (o *Outcome) Narrow(d Disclosure, own bool) (narrowed Disclosure, complete bool) {
	narrowed = d
	narrowed.Attributes = make(attribute.Set)
	for _, v := range o.Offer.Values {
		same := func(told attribute.Value) bool { return cmp.Or(told.Normal, told.Text) == cmp.Or(v.Normal, v.Text) }
		if v.Listed && (slices.ContainsFunc(d.Attributes[v.Name], same) || own && v.Own) {
			narrowed.Attributes.Add(v.Name, v.Value)
		} else if v.Descends(d.Schema.Restricts) {
			return Disclosure{}, false
		}
	}
	return narrowed, true
}

// Restricts reports whether any value of an attribute restricts the person, or is made of one that does.
func (d Disclosure) Restricts(name attribute.Name) bool {
	return slices.ContainsFunc(d.Attributes[name], func(v attribute.Value) bool {
		return attribute.Named{Name: name, Value: v}.Descends(d.Schema.Restricts)
	})
}

// All lists the attributes that are disclosed in either way.
func (d Disclosure) All() []attribute.Name {
	all := maps.Clone(d.Attributes)
	maps.Copy(all, d.Names)
	return d.Schema.Names(all)
}
