package access

import (
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// Facts are what conditions can ask about.
type Facts struct {
	Service    attribute.Service
	Home       string
	Attributes attribute.Set
	Doubts     attribute.Doubts
	Flag       string // of the person's reputation

	Class         string // of the authentication
	Authenticated time.Time
	Lapsed        bool // its sign-on has ended
	Now           time.Time

	resource, action string
}

// Step is one rule's part in a decision.
type Step struct {
	Rule      string `json:"rule"`
	Effect    string `json:"effect"` // permit or deny
	Condition string `json:"condition"`
	Holds     bool   `json:"holds"`
	Error     string `json:"error,omitempty"`
}

// Decision is a yes or a no, and how it came about.
type Decision struct {
	Permitted bool `json:"permitted"`
	// Rule is the one that decided. It is empty if there are none, or if no permit holds.
	Rule  string `json:"rule,omitempty"`
	Steps []Step `json:"steps"`
	// Failed marks a no that might have been a yes, had every condition been evaluated.
	Failed   bool     `json:"failed,omitempty"`
	Messages []string `json:"messages,omitempty"`
	Grants   []Grant  `json:"-"`

	// Reads and Timed tell what it depends on: attributes, and the clock.
	Reads []attribute.Name `json:"-"`
	Timed bool             `json:"-"`
}

// Grant is an entitlement that a permit adds.
type Grant struct{ Rule, Entitlement string }

// Login decides whether a person may use a service. One with no permits is open to all who are not denied.
func (rules Rules) Login(facts Facts) Decision {
	return rules.decide(&facts, true, (*Rule).aboutLogin)
}

func (rules Rules) decide(facts *Facts, open bool, applies func(*Rule) bool) Decision {
	d := Decision{Steps: []Step{}}
	var permit, deny *Rule
	var certain bool // that it is denied
	var messages []string
	for _, r := range rules.inForce(facts.Service, applies) {
		step, failed := d.evaluate(r, facts)
		switch {
		case r.Deny != "" && (step.Holds || failed):
			if !certain {
				deny, certain = r, step.Holds
			}
		case r.Deny != "":
		case step.Holds:
			if permit == nil {
				permit = r
			}
			for _, entitlement := range r.Entitlements {
				d.Grants = append(d.Grants, Grant{r.Name, string(entitlement)})
			}
		default:
			open, messages = false, append(messages, r.Message)
		}
	}
	switch {
	case deny != nil:
		d.Rule, d.Failed, d.Grants, messages = deny.Name, !certain, nil, []string{deny.Message}
	case permit != nil:
		d.Rule, d.Permitted = permit.Name, true
	default:
		d.Permitted = open
	}
	if d.Failed = d.Failed && !d.Permitted; !d.Permitted && !d.Failed {
		d.Messages = slices.Compact(slices.DeleteFunc(messages, func(m string) bool { return m == "" }))
	}
	return d
}

func (rules Rules) inForce(service attribute.Service, applies func(*Rule) bool) (found []*Rule) {
	named := false
	for i := range rules {
		if r := &rules[i]; r.condition != nil && r.Includes(service) && applies(r) {
			found, named = append(found, r), named || r.Permit != "" && r.Services != nil
		}
	}
	return slices.DeleteFunc(found, func(r *Rule) bool { return named && r.Permit != "" && r.Services == nil })
}

func (d *Decision) evaluate(r *Rule, facts *Facts) (step Step, failed bool) {
	step = Step{Rule: r.Name, Effect: "permit", Condition: r.Permit + r.Deny}
	if r.Deny != "" {
		step.Effect = "deny"
	}
	var err error
	if step.Holds, err = r.condition.holds(facts); err != nil {
		step.Error, d.Failed = err.Error(), true
	}
	d.Steps, d.Reads, d.Timed = append(d.Steps, step), append(d.Reads, r.condition.reads...), d.Timed || r.condition.timed
	return step, err != nil
}

// Verdict is the answer to a question about actions.
type Verdict string

// The verdicts, as SAML spells them.
const (
	Permit        Verdict = "Permit"
	Deny          Verdict = "Deny"
	Indeterminate Verdict = "Indeterminate" // the hub is not the one to ask
)

// Ruling answers a question about actions on a resource.
type Ruling struct {
	Verdict Verdict `json:"decision"`
	// Permitted are those of the actions that may be taken.
	Permitted []string        `json:"actions"`
	Referrals []web.SecureURL `json:"referrals,omitempty"`
	Reason    string          `json:"reason,omitempty"`
	// AskHome tells that the decision is left to the person's home.
	AskHome bool `json:"ask_home,omitempty"`
	// Failed tells that more might have been permitted, had every condition been evaluated.
	Failed    bool             `json:"failed,omitempty"`
	Decisions []ActionDecision `json:"decisions,omitempty"`
}

// ActionDecision is the decision on one action.
type ActionDecision struct {
	Action string `json:"action"`
	Decision
}

// Refuse denies every action.
func Refuse(reason string) Ruling {
	return Ruling{Verdict: Deny, Permitted: []string{}, Reason: reason}
}

// Actions decides what a person who may use a service may do there. Nothing is permitted without a rule.
func (rules Rules) Actions(facts Facts, resource string, actions []string) Ruling {
	if attribute.Ambiguous(resource) {
		return Refuse("The resource has . or .. in its path.")
	}
	ruling := Ruling{Verdict: Indeterminate, Permitted: []string{}, Reason: "No rule here covers the resource."}
	ours := false
	for i := range rules {
		if r := &rules[i]; r.Includes(facts.Service) && r.covers(resource) {
			ours, ruling.Referrals = ours || r.Actions != nil && r.Permit != "", append(ruling.Referrals, r.Refer...)
			ruling.AskHome = ruling.AskHome || r.AskHome
		}
	}
	denied := false
	for _, action := range actions {
		facts.resource, facts.action = resource, action
		d := rules.decide(&facts, false, func(r *Rule) bool { return r.names(action) && r.covers(resource) })
		if ruling.Decisions = append(ruling.Decisions, ActionDecision{action, d}); d.Permitted {
			ruling.Permitted = append(ruling.Permitted, action)
		}
		denied, ruling.Failed = denied || !d.Permitted && d.Rule != "", ruling.Failed || d.Failed
	}
	switch {
	case len(ruling.Permitted) > 0:
		ruling.Verdict, ruling.Referrals, ruling.Reason = Permit, nil, ""
	case ours || denied:
		ruling.Verdict, ruling.Referrals, ruling.Reason = Deny, nil, "None of the actions is permitted."
	}
	if ruling.AskHome = ruling.AskHome && ruling.Verdict == Indeterminate && !ruling.Failed; ruling.Failed {
		ruling.Reason = Undecided
	}
	return ruling
}

// Undecided is the reason of a ruling that has failed.
const Undecided = "Not every action could be checked; try again later."
