package attribute

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"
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
		bare, _, _ := strings.Cut(string(p), "#")
		prefix := LowerASCII(bare)
		if at := strings.Index(prefix, groupMark); at >= 0 {
			prefix = prefix[:at+len(groupMark)] + upperEscapes(bare[at+len(groupMark):])
		}
		return below(g.String(), prefix)
	}
	return below(uri, string(p)) && !Ambiguous(uri)
}

// Touches reports whether a URI may be taken for one below the prefix.
func (p Prefix) Touches(uri string) bool { return touches(p.loose(), loosely(uri)) }

// loose leaves out the authority after a #, which G069 and G027 ignore in comparisons.
func (p Prefix) loose() string {
	bare, _, _ := strings.Cut(string(p), "#")
	return strings.TrimRight(loosely(bare), delimiters)
}

func touches(loosePrefix, looseURI string) bool {
	rest, found := strings.CutPrefix(looseURI, loosePrefix)
	return found && (rest == "" || strings.ContainsAny(rest[:1], delimiters+";"))
}

var (
	escape     = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)
	dotSegment = regexp.MustCompile(`^[^?#]*/\.\.?([/;?#]|$)`)
)

func loosely(uri string) string {
	if strings.Contains(uri, "%") {
		uri = escape.ReplaceAllStringFunc(uri, func(escaped string) string {
			b, _ := strconv.ParseUint(escaped[1:], 16, 8) // the pattern has checked it
			return string([]byte{byte(b)})
		})
	}
	uri = strings.ReplaceAll(strings.ToLower(strings.ToUpper(norm.NFC.String(uri))), `\`, "/")
	for strings.Contains(uri, "//") {
		uri = strings.ReplaceAll(uri, "//", "/")
	}
	scheme, rest, isURL := strings.Cut(uri, ":/")
	if !isURL || scheme != "http" && scheme != "https" {
		return uri
	}
	end := strings.IndexAny(rest+"/", "/?#")
	return scheme + ":/" + strings.TrimSuffix(strings.TrimSuffix(strings.TrimSuffix(rest[:end], ":443"), ":80"), ".") + rest[end:]
}

// Alike reports whether two values may be taken for the same.
func Alike(a, b string) bool {
	if IsURI(a) {
		return Prefix(a).loose() == Prefix(b).loose()
	}
	return strings.EqualFold(norm.NFC.String(a), norm.NFC.String(b))
}

// Spellings gives a value, and the usual other ways to write it.
func Spellings(text string) []string {
	all := []string{text, norm.NFC.String(text), strings.ToLower(text)}
	if g, is := ParseGroup(text); is {
		all = append(all, g.String())
	}
	if plain, err := url.PathUnescape(text); err == nil && plain != text && IsURI(text) {
		all = append(all, plain, strings.ToLower(plain))
	}
	return all
}

func upperEscapes(text string) string { return escape.ReplaceAllStringFunc(text, strings.ToUpper) }

// Ambiguous reports whether a URI has a "." or ".." in its path, and so may not be where it seems.
func Ambiguous(uri string) bool {
	return (strings.Contains(uri, "/.") || strings.ContainsAny(uri, `\%`)) && dotSegment.MatchString(loosely(strings.NewReplacer("%3F", "_", "%3f", "_", "%23", "_").Replace(uri)))
}

// Covered reports whether any prefix covers a URI.
func Covered(prefixes []Prefix, uri string) bool {
	return slices.ContainsFunc(prefixes, func(p Prefix) bool { return p.Covers(uri) })
}

// Touched reports whether any prefix touches a URI.
func Touched(prefixes []Prefix, uri string) bool {
	if len(prefixes) == 0 {
		return false
	}
	uri = loosely(uri)
	return slices.ContainsFunc(prefixes, func(p Prefix) bool { return touches(p.loose(), uri) })
}

// Claims say whose the entitlements below some prefixes are, as one party sees it.
type Claims []claim

type claim struct {
	prefix Prefix
	loose  string
	mine   bool
	by     string
}

// Add claims some prefixes for that party, or for another that messages call by.
func (all *Claims) Add(prefixes []Prefix, mine bool, by string) {
	for _, p := range prefixes {
		*all = append(*all, claim{p, p.loose(), mine, by})
	}
}

// Other names whoever else has the most specific claim on an entitlement, or gives "". Of
// equal claims, the party's own wins.
func (all Claims) Other(entitlement string) string {
	if len(all) == 0 {
		return ""
	}
	loose, best := loosely(entitlement), claim{mine: true}
	for _, c := range all {
		if !touches(c.loose, loose) {
			continue
		}
		if c.mine = c.mine && c.prefix.Covers(entitlement); len(c.loose) > len(best.loose) || len(c.loose) == len(best.loose) && c.mine {
			best = c
		}
	}
	if best.mine {
		return ""
	}
	return best.by
}
