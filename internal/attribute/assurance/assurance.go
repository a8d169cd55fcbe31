// Package assurance works out the values of the REFEDS Assurance Framework for a person who
// may have several logins. None of them says how strong an authentication is, and it adds none that does.
package assurance

import (
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
)

// The values.
const (
	Unique      = attribute.RAF + "/ID/unique"
	Version2    = attribute.RAF + "/version/2"
	WithinDay   = attribute.RAF + "/ATP/ePA-1d"
	WithinMonth = attribute.RAF + "/ATP/ePA-1m"
	Cappuccino  = attribute.RAF + "/profile/cappuccino"
	Espresso    = attribute.RAF + "/profile/espresso"
)

// Proofing is how well someone's identity was checked.
type Proofing int

// The levels.
const (
	None Proofing = iota
	Low
	Medium
	High
)

var levels = []string{Low: attribute.RAF + "/IAP/low", Medium: attribute.RAF + "/IAP/medium", High: attribute.RAF + "/IAP/high"}

// Login is what one home has said.
type Login struct {
	Home       string
	Attributes attribute.Set
	Sirtfi     bool
	// Lasting tells that the home names the person by an identifier that it never gives to another.
	Lasting bool
	Age     time.Duration
}

func (l Login) says(value string) bool { return l.Attributes.Has(attribute.Assurance, value) }

// Proofing gives the home's own.
func (l Login) Proofing() Proofing {
	for level := High; level > None; level-- {
		if l.says(levels[level]) {
			return level
		}
	}
	return None
}

// Names are the attributes that a proofing vouches for.
var Names = []attribute.Name{attribute.DisplayName, "cn", attribute.GivenName, attribute.Surname}

// Named reports whether the home has sent any of them.
func (l Login) Named() bool {
	return slices.ContainsFunc(Names, func(name attribute.Name) bool { return len(l.Attributes[name]) > 0 })
}

// unique takes a home that answers for its accounts under Sirtfi at its identifier's word.
func (l Login) unique() bool { return l.says(Unique) || l.Sirtfi && l.Lasting }

// Result is a person's assurance at one login.
type Result struct {
	Values   []attribute.Value
	Proofing Proofing
	// Lender is the home whose proofing counts, if that is another.
	Lender string
}

// Work gives the assurance of a login, beside the person's others.
func Work(own Login, linked []Login) Result {
	r, vetted := Result{Proofing: own.Proofing()}, own
	for _, other := range linked {
		// The blueprint's §7.4.1: both must be sure to stay the same person's.
		if level := other.Proofing(); level > max(r.Proofing, Low) && other.Sirtfi && other.unique() && other.Named() && (own.Lasting || own.says(Unique)) {
			r.Proofing, r.Lender, vetted = level, other.Home, other
		}
	}
	const day, month = 24 * time.Hour, 31 * 24 * time.Hour
	set := attribute.Set{}
	set.Put(attribute.Assurance, slices.DeleteFunc(slices.Clone(own.Attributes[attribute.Assurance]), func(v attribute.Value) bool {
		return v.Text == WithinDay && own.Age > day || own.Age > month && slices.Contains([]string{WithinMonth, Cappuccino, Espresso}, v.Text) || v.Text == Version2 && !vetted.says(Version2)
	})...)
	add := func(holds bool, text, why string) {
		if holds {
			set.Add(attribute.Assurance, attribute.Value{Text: text, Source: attribute.Hub, Steps: []string{why}})
		}
	}
	add(own.unique(), Unique, "added because the home has Sirtfi, and sends an identifier that is never reassigned")
	add(r.Lender != "", Unique, "taken from the linked login at "+r.Lender)
	add(own.Sirtfi && own.Attributes.First(attribute.Mail) != "", levels[Low], "added because the home has Sirtfi, and sends an address")
	for level := Low; level <= r.Proofing; level++ {
		add(r.Lender != "", levels[level], "taken from the linked login at "+r.Lender)
		add(true, levels[level], "implied by a higher level")
	}
	add(own.says(WithinDay) && own.Age <= month, WithinMonth, "implied by ePA-1d")
	affiliated := slices.ContainsFunc([]attribute.Name{attribute.Affiliation, attribute.ScopedAffiliation, attribute.ExternalAffiliation}, func(name attribute.Name) bool { return own.Attributes.First(name) != "" })
	add(set.Has(attribute.Assurance, Unique) && r.Proofing >= Medium && (!affiliated || set.Has(attribute.Assurance, WithinMonth)), Cappuccino, "added because all its parts are there")
	add(len(set) > 0, attribute.RAF, "the framework's own value")
	r.Values = set[attribute.Assurance]
	return r
}
