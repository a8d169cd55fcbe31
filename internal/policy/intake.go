package policy

import (
	"fmt"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/convert"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// Intake is what is left of one source's statements, after its conversions and checks.
type Intake struct {
	Admitted attribute.Set
	Dropped  []attribute.Dropped
	// Identifiers are those among a home's attributes.
	Identifiers []people.Identifier
	// Until is when the values expire.
	Until  time.Time
	doubts attribute.Doubts
}

// FromHome takes in what a home with some scopes has sent.
func (p *Policy) FromHome(s *Subject, scopes []attribute.Scope, now time.Time) (*Intake, error) {
	return p.fromHome(s, p.homeLicence(s.Home, scopes), now)
}

func (p *Policy) fromHome(s *Subject, licence attribute.Licence, now time.Time) (*Intake, error) {
	return p.takeIn(s.Sent, attribute.Home, p.forHome(s.Home), licence, p.KeepUntil(s.Received), now)
}

func (p *Policy) homeLicence(home string, scopes []attribute.Scope) attribute.Licence {
	licence := attribute.Licence{Scopes: scopes}
	var allowed []attribute.Name
	var claims []attribute.Claim
	for _, leave := range p.Homes {
		mine := leave.EntityIDs == nil || slices.Contains(leave.EntityIDs, home)
		if mine {
			allowed = append(allowed, leave.Attributes...)
		}
		for _, prefix := range leave.Entitlements {
			claims = append(claims, attribute.Claim{Prefix: prefix, Mine: mine, By: "another home"})
		}
	}
	for _, source := range p.Sources {
		for _, prefix := range source.Entitlements {
			claims = append(claims, attribute.Claim{Prefix: prefix, By: "the source " + string(source.Name)})
		}
	}
	licence.Attribute = func(d *attribute.Definition) string {
		closed := slices.ContainsFunc(p.Sources, func(s *Source) bool {
			return s.Exclusive && d.Name != attribute.Entitlement && slices.Contains(s.Attributes, d.Name)
		})
		if (d.Guarded || closed) && !slices.Contains(allowed, d.Name) {
			return "a home may assert this attribute only if attributes.homes lists it"
		}
		return ""
	}
	licence.Entitlement = func(text string) string {
		if attribute.Touched(p.Own, text) || p.granted(text) {
			return "it is one of the hub's own entitlements"
		}
		if owner, claimed := attribute.Owner(claims, text); claimed && !owner.Mine {
			return "it is reserved for " + owner.By
		}
		return ""
	}
	return licence
}

// granted reports whether an entitlement is one that only an access rule may add.
func (p *Policy) granted(text string) bool {
	for i := range p.Access {
		if attribute.Touched(p.Access[i].Entitlements, text) {
			return true
		}
	}
	return false
}

func (p *Policy) licence(s *Source) attribute.Licence {
	return attribute.Licence{
		Scopes: s.Scopes,
		Attribute: func(d *attribute.Definition) string {
			// Any source may say when its own word ends.
			if !slices.Contains(s.Attributes, d.Name) && d.Name != attribute.ExpiryDate {
				return "the attribute is not among those that its source may assert"
			}
			return ""
		},
		Entitlement: func(text string) string {
			if p.granted(text) {
				return "only an access rule may add it"
			} else if !attribute.Covered(s.Entitlements, text) {
				return "it is outside its source's entitlement prefixes"
			}
			return ""
		},
	}
}

func (p *Policy) takeIn(sent []attribute.Statement, from attribute.Source, sets []*convert.RuleSet, licence attribute.Licence, until, now time.Time) (*Intake, error) {
	in := &Intake{Until: until}
	asserted := p.Schema.Collect(sent, from, until)
	for _, statement := range sent {
		if len(statement.Values) == 0 { // see [Policy.Minimise]
			in.Dropped = append(in.Dropped, attribute.Dropped{
				Named:  attribute.Named{Name: p.Schema.Canonical(statement.Name), Value: attribute.Value{Source: from}},
				Reason: "the attribute was not in the schema when it was sent, so its values were not kept",
			})
		}
	}
	for _, set := range sets {
		converted, discarded, err := set.Apply(asserted)
		if err != nil {
			return nil, err
		}
		asserted, in.Dropped = converted, append(in.Dropped, discarded...)
	}
	admitted, dropped := p.Schema.Admit(asserted, licence)
	in.Admitted, in.Identifiers, in.Dropped = admitted, people.FromAttributes(admitted, dropped), append(in.Dropped, dropped...)

	end, expired := p.Schema.Expire(admitted, now)
	in.Until, in.Dropped = entity.Earlier(until, end), append(in.Dropped, expired...)
	in.doubtUnread(p.Schema, from)
	return in, nil
}

// doubtUnread keeps a restriction that could not be read from counting as none. If that is
// the expiry date, nothing else can be relied on.
func (in *Intake) doubtUnread(schema *attribute.Schema, from attribute.Source) {
	doubt := func(name attribute.Name, why string) {
		if in.doubts.About(name) == "" {
			in.doubts = append(in.doubts, attribute.Doubt{Name: name, Source: from, Why: why})
		}
	}
	for _, d := range in.Dropped {
		if d.Malformed && schema.Restricts(d.Name) {
			doubt(d.Name, fmt.Sprintf("a value from %s could not be read", from))
		}
	}
	if in.doubts.About(attribute.ExpiryDate) == "" {
		return
	}
	for _, d := range schema.Void(in.Admitted, "its source's schacExpiryDate could not be read") {
		in.Dropped = append(in.Dropped, d)
		doubt(d.Name, fmt.Sprintf("the expiry date from %s could not be read", from))
	}
}

// Minimise keeps of a home's statements what the hub could use. Of the rest it keeps some
// names, which tell an operator what there is to convert.
func (p *Policy) Minimise(home string, sent []attribute.Statement) []attribute.Statement {
	const mostNames, longestName = 50, 200
	sets := p.forHome(home)
	var kept []attribute.Statement
	names := 0
	for _, statement := range sent {
		switch {
		case len(statement.Values) == 0:
		case p.Schema.Lookup(statement.Name) != nil || reads(sets, attribute.Name(statement.Name)):
			kept = append(kept, statement)
		case names < mostNames && len(statement.Name) <= longestName:
			kept, names = append(kept, attribute.Statement{Name: statement.Name}), names+1
		}
	}
	return kept
}
