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

// Admit keeps what a home with these scopes may assert. It names the attributes that lost
// a value: to a foreign scope, or to having several where only one is allowed.
func Admit(asserted Set, scopes []Scope) (admitted Set, dropped []Name) {
	covers := matcher(scopes)
	admitted = make(Set, len(asserted))
	for i := range Schema {
		d := &Schema[i]
		if d.URI == "" {
			continue
		}
		var kept []string
		for _, value := range asserted[d.Name] {
			if d.inScope(value, covers) {
				kept = append(kept, value)
			}
		}
		if d.Single && len(kept) > 1 {
			kept = nil
		}
		if len(kept) < len(asserted[d.Name]) {
			dropped = append(dropped, d.Name)
		}
		admitted.Add(d.Name, kept...)
	}
	for _, address := range admitted[Mail] {
		if ownsMail(address, covers) {
			admitted.Add(OwnMail, address)
		}
	}
	return admitted, dropped
}

// ownsMail also takes subdomains, where students' addresses often are.
func ownsMail(address string, covers func(string) bool) bool {
	local, domain, _ := strings.Cut(address, "@")
	for ok := local != "" && plainDomain.MatchString(domain); ok; _, domain, ok = strings.Cut(domain, ".") {
		if covers(domain) {
			return true
		}
	}
	return false
}

func (d *Definition) inScope(value string, covers func(string) bool) bool {
	switch d.Scoping {
	case AfterAt:
		// Services differ in which @ they split at, so there may be only one.
		local, domain, _ := strings.Cut(value, "@")
		return local != "" && domain != "" && !strings.Contains(domain, "@") && covers(domain)
	case Whole:
		return covers(value)
	default:
		return true
	}
}
