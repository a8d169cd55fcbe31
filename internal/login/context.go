package login

import (
	"slices"

	"github.com/fedhub/fedhub/internal/attribute"
)

// Classes of authentication whose strength is known.
const (
	ClassUnspecified       = "urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified"
	ClassPassword          = "urn:oasis:names:tc:SAML:2.0:ac:classes:Password"
	ClassProtectedPassword = "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport"
	ClassSFA               = "https://refeds.org/profile/sfa"
	ClassMFA               = attribute.MFA
	ClassPhishingResistant = attribute.PhishingResistantMFA
)

// nextWeaker orders the classes. The order is partial: a class that is not here is only as
// strong as itself, and MFA says nothing of the password rules that SFA demands.
var nextWeaker = map[string]string{
	ClassPhishingResistant: ClassMFA,
	ClassMFA:               ClassProtectedPassword,
	ClassSFA:               ClassProtectedPassword,
	ClassProtectedPassword: ClassPassword,
}

func stronger(a, b string) bool {
	if b == ClassUnspecified {
		return a != b
	}
	weaker, known := nextWeaker[a]
	return known && (weaker == b || stronger(weaker, b))
}

// Comparison says how the class of an authentication must relate to the requested ones.
type Comparison string

// The comparisons of SAML Core §3.3.2.2.1.
const (
	Exact   Comparison = "exact"
	Minimum Comparison = "minimum"
	Better  Comparison = "better"
	Maximum Comparison = "maximum"
)

// Requirement says how a person must have been authenticated.
type Requirement struct {
	Comparison Comparison `json:"comparison"`
	Classes    []string   `json:"classes"`
	// Voluntary makes it a wish: it is put to the home, and the service is told what came of it.
	Voluntary bool `json:"voluntary,omitempty"`
}

// met gives the class to report for an authentication, and whether that meets the
// requirement. No requirement is always met.
func (r *Requirement) met(class string) (reported string, ok bool) {
	if class == "" {
		class = ClassUnspecified
	}
	if r == nil {
		return class, true
	}
	for _, wanted := range r.Classes {
		switch {
		case class == wanted && r.Comparison != Better,
			(r.Comparison == Minimum || r.Comparison == Better) && stronger(class, wanted),
			r.Comparison == Maximum && stronger(wanted, class):
			return class, true
		}
	}
	if r.Voluntary {
		return class, false
	}
	// Any authentication may truthfully be left unspecified.
	return ClassUnspecified, r.acceptsAny()
}

// PasswordClass gives the class of a password that was checked for a challenge.
func (c *Challenge) PasswordClass() string {
	if c.Context != nil && c.Context.Comparison != Better && slices.Equal(c.Context.Classes, []string{ClassPassword}) {
		return ClassPassword // which it also is
	}
	return ClassProtectedPassword
}

// Met is for a question about an earlier login. It gives the class to report, and whether that will do.
func (r *Requirement) Met(class string) (reported string, ok bool) {
	return (&Authentication{Class: class}).meets(r)
}

func (r *Requirement) voluntary() bool { return r != nil && r.Voluntary }

func (r *Requirement) acceptsAny() bool {
	return r.Comparison != Better && slices.Contains(r.Classes, ClassUnspecified)
}
