package attribute

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Prefix stands for a URI and all below it. "urn:a:b" has "urn:a:b:c" below it, but not "urn:a:bc".
//
// Services differ in which spellings of a URI they take for the same. So what permits uses
// [Prefix.Covers], and what forbids uses [Prefix.Touches].
type Prefix string

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Prefix) UnmarshalText(text []byte) error {
	if strings.Contains(string(text), "*") {
		return fmt.Errorf("%q has a *; a prefix stands for all that is below it without one", text)
	}
	if !IsURI(string(text)) {
		return fmt.Errorf("%q is not the beginning of a URI, such as urn:geant:example.org", text)
	}
	*p = Prefix(text)
	return nil
}

const delimiters = ":/?#"

func below(uri, prefix string) bool {
	rest, found := strings.CutPrefix(uri, prefix)
	if !found || rest == "" || strings.ContainsAny(prefix[len(prefix)-1:], delimiters) {
		return found
	}
	// After the host of a URL, a colon begins a port or a password: another site.
	if _, path, isURL := strings.Cut(prefix, "://"); isURL && !strings.Contains(path, "/") && rest[0] == ':' {
		return false
	}
	return strings.ContainsAny(rest[:1], delimiters)
}

// Covers reports whether a URI is below the prefix however it is read.
func (p Prefix) Covers(uri string) bool {
	if g, is := ParseGroup(uri); is {
		prefix := LowerASCII(string(p))
		if at := strings.Index(prefix, groupMark); at >= 0 {
			prefix = prefix[:at+len(groupMark)] + upperEscapes(string(p)[at+len(groupMark):])
		}
		return below(g.String(), prefix)
	}
	return below(uri, string(p)) && !Ambiguous(uri)
}

// Touches reports whether a URI may be taken for one below the prefix.
func (p Prefix) Touches(uri string) bool {
	prefix, loose := loosely(string(p)), loosely(uri)
	if trimmed := strings.TrimRight(prefix, delimiters); trimmed != "" {
		prefix = trimmed
	}
	rest, found := strings.CutPrefix(loose, prefix)
	return found && (rest == "" || strings.ContainsAny(rest[:1], delimiters+";"))
}

var (
	escape      = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)
	slashes     = regexp.MustCompile(`[/\\]+`)
	dotSegment  = regexp.MustCompile(`^[^?#]*/\.\.?([/;?#]|$)`)
	defaultPort = regexp.MustCompile(`^(https?:/[^/:]+?)\.?(:443|:80)?(/|$)`)
)

func loosely(uri string) string {
	if strings.Contains(uri, "%") {
		uri = escape.ReplaceAllStringFunc(uri, func(escaped string) string {
			b, _ := strconv.ParseUint(escaped[1:], 16, 8) // the pattern has checked it
			return string([]byte{byte(b)})
		})
	}
	uri = strings.ToLower(strings.ToUpper(uri))
	if strings.ContainsAny(uri, `/\`) {
		uri = defaultPort.ReplaceAllString(slashes.ReplaceAllString(uri, "/"), "$1$3")
	}
	return uri
}

func upperEscapes(text string) string { return escape.ReplaceAllStringFunc(text, strings.ToUpper) }

// Ambiguous reports whether a URI has a "." or ".." in its path, and so may not be where it seems.
func Ambiguous(uri string) bool {
	return strings.ContainsAny(uri, `/\%`) && dotSegment.MatchString(loosely(strings.NewReplacer("%3F", "_", "%3f", "_", "%23", "_").Replace(uri)))
}

// Covered reports whether any prefix covers a URI.
func Covered(prefixes []Prefix, uri string) bool {
	return slices.ContainsFunc(prefixes, func(p Prefix) bool { return p.Covers(uri) })
}

// Touched reports whether any prefix touches a URI.
func Touched(prefixes []Prefix, uri string) bool {
	return slices.ContainsFunc(prefixes, func(p Prefix) bool { return p.Touches(uri) })
}

// Claim gives the entitlements below a prefix to someone.
type Claim struct {
	Prefix Prefix
	Mine   bool   // the party that asks is that someone
	By     string // for messages
}

// Owner finds the most specific claim on an entitlement. Of equal ones, the asking party's own wins.
func Owner(claims []Claim, entitlement string) (best Claim, claimed bool) {
	length := func(c Claim) int { return len(strings.TrimRight(loosely(string(c.Prefix)), delimiters)) }
	for _, c := range claims {
		if !c.Prefix.Touches(entitlement) {
			continue
		}
		c.Mine = c.Mine && c.Prefix.Covers(entitlement)
		if !claimed || length(c) > length(best) || length(c) == length(best) && c.Mine {
			best, claimed = c, true
		}
	}
	return best, claimed
}
