package attribute

import (
	"regexp"
	"strings"
)

// Scope is a domain that a home may assert, or a pattern of them: a shibmd:Scope.
type Scope struct {
	Value  string
	Regexp bool
}

// matcher tells whether any scope matches the whole of a domain, in any letter case. A
// pattern that does not compile matches nothing.
func matcher(scopes []Scope) func(domain string) bool {
	literals := make(map[string]bool)
	var patterns []*regexp.Regexp
	for _, scope := range scopes {
		if !scope.Regexp {
			literals[LowerASCII(scope.Value)] = true
		} else if pattern, err := regexp.Compile("(?i)" + scope.Value); err == nil {
			// The longest match spans the domain if any does. Adding anchors to the text
			// instead would let a pattern such as "a)|(b" escape them.
			pattern.Longest()
			patterns = append(patterns, pattern)
		}
	}
	return func(domain string) bool {
		if literals[LowerASCII(domain)] {
			return true
		}
		for _, pattern := range patterns {
			if plainDomain.MatchString(domain) && pattern.FindString(domain) == domain {
				return true
			}
		}
		return false
	}
}

// Reach gives a test of whether any scope matches a domain, or one that this is under.
func Reach(scopes []Scope) func(domain string) bool {
	matches := matcher(scopes)
	return func(domain string) bool {
		for ; domain != ""; _, domain, _ = strings.Cut(domain, ".") {
			if matches(domain) {
				return true
			}
		}
		return false
	}
}

// Covers reports whether any scope matches the whole of a domain.
func Covers(scopes []Scope, domain string) bool { return matcher(scopes)(domain) }

// IsDomain reports whether s has only the characters of a DNS name.
func IsDomain(s string) bool { return plainDomain.MatchString(s) }

var plainDomain = regexp.MustCompile(`^[A-Za-z0-9._-]{1,253}$`)

// LowerASCII lowers A to Z alone. Unicode's rules would make the Kelvin sign equal to "k",
// and so one identifier or domain equal to another.
func LowerASCII(s string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, s)
}

// ScopeOf gives the domain of a value of the form name@domain.
func ScopeOf(text string) string {
	_, domain, _ := strings.Cut(text, "@")
	return domain
}

// within also takes subdomains, where students' addresses often are.
func within(domain string, covers func(string) bool) bool {
	for ok := plainDomain.MatchString(domain); ok; _, domain, ok = strings.Cut(domain, ".") {
		if covers(domain) {
			return true
		}
	}
	return false
}

var schacURN = regexp.MustCompile(`(?i)^urn:(?:mace:terena\.org:)?schac:[a-z]+:[a-z]+:([^:]+):.`)

func (d *Definition) inScope(text string, covers func(string) bool) bool {
	switch d.Scoping {
	case IssuerScope, ForeignScope:
		return covers(ScopeOf(text))
	case WholeValue:
		return covers(text)
	case InURN:
		parts := schacURN.FindStringSubmatch(text)
		return parts != nil && within(parts[1], covers)
	default:
		return true
	}
}
