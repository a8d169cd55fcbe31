package policy

import (
	"context"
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

// Reasons says, for a log, why values of known attributes were dropped.
func (in *Intake) Reasons(schema *attribute.Schema) (all []string) {
	for _, d := range in.Dropped {
		if text := fmt.Sprintf("%s: %s", d.Name, d.Reason); schema.Of(d.Name) != nil && !slices.Contains(all, text) {
			all = append(all, text)
		}
	}
	return all
}

// Standing is how far a home is believed.
type Standing struct {
	Scopes []attribute.Scope
	// Social marks a home where anyone can make an account. It is believed only on what the person could have typed.
	Social bool
	Sirtfi bool
	// Asks marks a home on whose side the person has their say in what each service learns.
	Asks bool
	// Allowed are the guarded attributes that the operator has set it up to assert.
	Allowed []attribute.Name
	Kept    *Kept // nil for a home elsewhere
	// Confirm, if set, tells whether what a person logged in with still counts. It fails if that cannot be known now.
	Confirm func(proof []byte, now time.Time) (bool, error)
}

func (s Standing) confirm(subject *Subject, now time.Time) (bool, error) {
	if s.Confirm == nil {
		return true, nil
	}
	return s.Confirm(subject.Proof, now)
}

// Kept is a home whose accounts the hub keeps itself.
type Kept struct {
	// Vouches are the attributes that it may assert in any domain, though they are guarded.
	Vouches []attribute.Name
	// Entitlements are those of the hub's own that it may assert.
	Entitlements attribute.Prefix
	// Current gives what it says of a person now, or nothing if they have no account there.
	Current func(context.Context, people.ID, time.Time) ([]attribute.Statement, error)
}

// current gives a subject with what a kept home says now, so that a change needs no new login. It gives nil if the account has gone.
func (s Standing) current(ctx context.Context, subject *Subject, now time.Time) (fresh *Subject, err error) {
	if s.Kept == nil || subject.Person == "" || subject.Person == Unissued {
		return subject, nil
	}
	fresh = new(*subject)
	if fresh.Sent, err = s.Kept.Current(ctx, subject.Person, now); len(fresh.Sent) == 0 {
		return nil, err
	}
	return fresh, err
}

var socialAttributes = []attribute.Name{
	attribute.DisplayName, "cn", attribute.GivenName, attribute.Surname, "eduPersonNickname", attribute.Mail, "preferredLanguage", attribute.ORCID,
}

// FromHome takes in what a home has sent.
func (p *Policy) FromHome(s *Subject, standing Standing, now time.Time) (*Intake, error) {
	return p.fromHome(s, standing, p.homeLicence(s.Home, standing), now)
}

func (p *Policy) fromHome(s *Subject, standing Standing, licence attribute.Licence, now time.Time) (*Intake, error) {
	in, err := p.takeIn(s.Sent, attribute.Home, p.forHome(s.Home), licence, p.KeepUntil(s.Received), now)
	if err == nil && standing.Social {
		for _, text := range []string{attribute.RAF, attribute.RAF + "/IAP/low"} {
			in.Admitted.Add(attribute.Assurance, attribute.Value{Text: text, Source: attribute.Hub, Steps: []string{"added because the home is a social one"}})
		}
	}
	return in, err
}

func (p *Policy) homeLicence(home string, standing Standing) attribute.Licence {
	licence := attribute.Licence{Scopes: standing.Scopes}
	if standing.Kept != nil {
		licence.Unbounded = standing.Kept.Vouches
	}
	allowed := slices.Clone(standing.Allowed)
	claims := p.sourceClaims(nil)
	for _, leave := range p.Homes {
		mine := leave.EntityIDs == nil || slices.Contains(leave.EntityIDs, home)
		if claims.Add(leave.Entitlements, mine, "another home"); mine {
			allowed = append(allowed, leave.Attributes...)
		}
	}
	own := p.added()
	if own.Add(p.Own, false, "the hub"); standing.Kept != nil {
		own.Add([]attribute.Prefix{standing.Kept.Entitlements}, true, "")
	}
	licence.Attribute = func(d *attribute.Definition) string {
		if standing.Social && !slices.Contains(socialAttributes, d.Name) {
			return "a social home cannot assert this attribute"
		}
		closed := slices.ContainsFunc(p.Sources, func(s *Source) bool {
			return s.Exclusive && d.Name != attribute.Entitlement && slices.Contains(s.Attributes, d.Name)
		})
		if (d.Guarded && !slices.Contains(licence.Unbounded, d.Name) || closed) && !slices.Contains(allowed, d.Name) {
			return "a home may assert this attribute only if attributes.homes lists it"
		}
		return ""
	}
	licence.Entitlement = func(text string) string {
		if own.Other(text) != "" {
			return "it is one of the hub's own entitlements"
		} else if owner := claims.Other(text); owner != "" {
			return "it is reserved for " + owner
		}
		return ""
	}
	return licence
}

// added claims the entitlements that only an access rule may add.
func (p *Policy) added() (claims attribute.Claims) {
	for i := range p.Access {
		claims.Add(p.Access[i].Entitlements, false, p.Access[i].Name)
	}
	return claims
}

func (p *Policy) sourceClaims(asking *Source) (claims attribute.Claims) {
	for _, s := range p.Sources {
		claims.Add(s.Entitlements, s == asking, "the source "+string(s.Name))
	}
	return claims
}

func (p *Policy) licence(s *Source) attribute.Licence {
	added, claims := p.added(), p.sourceClaims(s)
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
			if added.Other(text) != "" {
				return "only an access rule may add it"
			} else if !attribute.Covered(s.Entitlements, text) {
				return "it is outside its source's entitlement prefixes"
			} else if owner := claims.Other(text); owner != "" {
				return "it is reserved for " + owner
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
	for i := range in.Dropped {
		if in.Dropped[i].Text == attribute.Unreadable {
			in.Dropped[i].Text = ""
		}
	}
	in.doubtUnread(p.Schema, from)
	return in, nil
}

// doubtUnread keeps what could not be read from counting as absent: a home's restriction, or
// anything from a source. If that is the expiry date, nothing else can be relied on.
func (in *Intake) doubtUnread(schema *attribute.Schema, from attribute.Source) {
	doubt := func(name attribute.Name, why string) {
		for _, name := range attribute.Yields(name) {
			if in.doubts.About(name) == "" {
				in.doubts = append(in.doubts, attribute.Doubt{Name: name, Source: from, Why: why})
			}
		}
	}
	for _, d := range in.Dropped {
		if d.Malformed && (from != attribute.Home || schema.Restricts(d.Name)) {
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
