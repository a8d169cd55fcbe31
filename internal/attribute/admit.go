package attribute

import (
	"fmt"
	"slices"
	"time"
)

// Licence is what one source may assert. Its functions say why not, or give "".
type Licence struct {
	Scopes []Scope
	// Unbounded are the attributes that may name any domain.
	Unbounded   []Name
	Attribute   func(*Definition) string
	Entitlement func(string) string
}

// Admit keeps the values that are well formed and that a licence covers, in their usual
// spelling and with the affiliations that they imply. It says why it dropped each of the others.
func (s *Schema) Admit(asserted Set, licence Licence) (admitted Set, dropped []Dropped) {
	covers := matcher(licence.Scopes)
	admitted = make(Set, len(asserted))
	for _, name := range s.Names(asserted) {
		var kept []Value
		for _, value := range asserted[name] {
			value.From = nil // rules about what is made of a value begin here
			if text, refusal := s.judge(Named{name, value}, licence, covers); refusal.Reason != "" {
				dropped = append(dropped, refusal)
			} else {
				value.Text = text
				kept = append(kept, value)
			}
		}
		admitted.Add(name, kept...)
		dropped = append(dropped, s.KeepOne(admitted, name)...)
	}
	s.imply(admitted, licence, covers)
	return admitted, dropped
}

func (s *Schema) judge(value Named, licence Licence, covers func(string) bool) (text string, refusal Dropped) {
	refusal.Named = value
	d := s.Of(value.Name)
	if d == nil || d.URI == "" {
		refusal.Reason = "the attribute is not in the schema"
		return "", refusal
	}
	if refusal.Reason = licence.Attribute(d); refusal.Reason != "" {
		return "", refusal
	}
	text, err := s.normalise(d.Syntax, value.Text)
	switch {
	case err != nil:
		refusal.Reason, refusal.Malformed = err.Error(), true
	case !d.inScope(text, covers) && !slices.Contains(licence.Unbounded, d.Name):
		refusal.Reason = "it is outside its source's scopes"
	case d.Name == Entitlement:
		refusal.Reason = licence.Entitlement(text)
	}
	return text, refusal
}

// KeepOne cuts a single-valued attribute down. Of several names the first will do; of several
// identifiers or restrictions, none can be believed.
func (s *Schema) KeepOne(set Set, name Name) (dropped []Dropped) {
	d, values := s.Of(name), set[name]
	if len(values) < 2 || !d.Single {
		return nil
	}
	keep := 1
	if d.Scoping != Unscoped || d.Restricts || d.Guarded {
		keep = 0
	}
	for _, value := range values[keep:] {
		dropped = append(dropped, Dropped{Named{name, value}, "the attribute may have only one value", true})
	}
	set.Put(name, values[:keep]...)
	return dropped
}

func (s *Schema) imply(set Set, licence Licence, covers func(string) bool) {
	implied := func(text string, by Value) Value {
		return Value{Text: text, Source: by.Source, Expires: by.Expires, Steps: append(slices.Clip(by.Steps), fmt.Sprintf("implied by %q", by.Text))}
	}
	if primary := set[PrimaryAffiliation]; len(primary) > 0 && licence.Attribute(s.Of(Affiliation)) == "" {
		set.Add(Affiliation, implied(primary[0].Text, primary[0]))
	}
	for name, values := range set {
		if d := s.Of(name); !d.Syntax.IsAffiliation() || d.Single {
			continue
		}
		var members []Value
		for _, value := range values {
			if member, is := AsMember(value.Text); is {
				members = append(members, implied(member, value))
			}
		}
		set.Add(name, members...)
	}
	var own []Value
	for _, address := range set[Mail] {
		if within(ScopeOf(address.Text), covers) {
			own = append(own, Derive(address.Text, "the part of mail in its source's scopes", Named{Mail, address}))
		}
	}
	set.Add(OwnMail, own...)
}

// Expire applies a source's schacExpiryDate to all its values, and gives that date if there is
// one. Once it has passed, only the restrictions are left.
func (s *Schema) Expire(set Set, now time.Time) (end time.Time, dropped []Dropped) {
	dated := false
	for _, value := range set[ExpiryDate] {
		if t, ok := Instant.Time(value.Text); ok && (!dated || t.Before(end)) {
			end, dated = t, true
		}
	}
	if !dated {
		return end, nil
	} else if end.IsZero() { // which callers would take for no end
		end = end.Add(time.Second)
	}
	for _, name := range s.Names(set) {
		values := slices.Clone(set[name])
		for i := range values {
			if values[i].Expires.IsZero() || end.Before(values[i].Expires) {
				values[i].Expires = end
			}
		}
		set[name] = values
	}
	if !end.After(now) {
		dropped = s.Void(set, "its source's schacExpiryDate has passed")
	}
	return end, dropped
}

// Void drops all but the restrictions.
func (s *Schema) Void(set Set, reason string) (dropped []Dropped) {
	for _, name := range s.Names(set) {
		if !s.Of(name).Restricts {
			for _, value := range set[name] {
				dropped = append(dropped, Dropped{Named: Named{name, value}, Reason: reason})
			}
			delete(set, name)
		}
	}
	return dropped
}
