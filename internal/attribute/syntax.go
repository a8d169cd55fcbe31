package attribute

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// Syntax is the form that an attribute's values must have.
type Syntax string

// The syntaxes.
const (
	Text                    Syntax = "text" // one line
	Lines                   Syntax = "lines"
	PersonalName            Syntax = "name"
	Email                   Syntax = "email"
	URI                     Syntax = "uri"
	Domain                  Syntax = "domain"
	Scoped                  Syntax = "scoped"
	Identifier              Syntax = "identifier" // as subject-id
	AffiliationSyntax       Syntax = "affiliation"
	ScopedAffiliationSyntax Syntax = "scoped-affiliation"
	Date                    Syntax = "date" // yyyymmdd
	Instant                 Syntax = "time" // yyyymmddhhmmssZ
)

// UnmarshalText takes the syntaxes that an operator's own attribute can have.
func (s *Syntax) UnmarshalText(text []byte) error {
	return yamlfile.OneOf(s, text, Text, Lines, PersonalName, Email, URI, Domain, Scoped, AffiliationSyntax, ScopedAffiliationSyntax, Date, Instant)
}

// IsAffiliation reports whether values are from eduPerson's vocabulary, with or without a scope.
func (s Syntax) IsAffiliation() bool { return s == AffiliationSyntax || s == ScopedAffiliationSyntax }

// Member is the affiliation that several others imply.
const Member = "member"

// Affiliations is eduPerson's vocabulary.
var Affiliations = []string{"faculty", "staff", "employee", "student", Member, "affiliate", "alum", "library-walk-in"}

// AsMember gives the member affiliation that another implies, in the same scope.
func AsMember(affiliation string) (member string, implied bool) {
	word, _, _ := strings.Cut(affiliation, "@")
	return Member + affiliation[len(word):], slices.Contains(Affiliations[:4], word)
}

// MaxValue is the limit on one value, in bytes.
const MaxValue = 4096

var (
	uriSyntax        = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:[^\p{Z}\p{C}]+$`)
	emailSyntax      = regexp.MustCompile(`^[^\p{Z}@<>,;]+@[^\p{Z}@<>,;]+$`)
	scopedSyntax     = regexp.MustCompile(`^[^@]+@[^@]+$`) // services differ in which @ they split at
	identifierSyntax = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9=-]{0,126}@[A-Za-z0-9][A-Za-z0-9.-]{0,126}$`)
	strictName       = regexp.MustCompile(`^[\p{L}\p{M} -]+$`)
)

// IsURI reports whether s is an absolute URI.
func IsURI(s string) bool { return uriSyntax.MatchString(s) }

// CheckText refuses what no protocol can carry, whatever the attribute.
func CheckText(text string) error {
	switch {
	case text == Unreadable:
		return errors.New("it is a structure, not text")
	case len(text) > MaxValue:
		return errors.New("it is over the limit of 4 KiB")
	case !utf8.ValidString(text), strings.ContainsFunc(text, func(r rune) bool {
		return unicode.IsControl(r) && r != '\n' && r != '\r' && r != '\t' || r == 0xFFFE || r == 0xFFFF
	}):
		return errors.New("it is not plain text")
	}
	return nil
}

// Check says what is wrong with a value of an attribute.
func (s *Schema) Check(d *Definition, text string) error {
	_, err := s.normalise(d.Syntax, text)
	return err
}

// normalise gives a value in its usual spelling, or says what is wrong with it.
func (s *Schema) normalise(syntax Syntax, text string) (string, error) {
	if err := CheckText(text); err != nil {
		return "", err
	}
	if syntax != Lines && strings.ContainsAny(text, "\r\n") {
		return "", errors.New("it has more than one line")
	}
	valid, wanted := true, ""
	switch syntax {
	case PersonalName:
		valid, wanted = !s.strictNames || strictName.MatchString(text), "of letters, hyphens and spaces alone"
	case Email:
		valid, wanted = emailSyntax.MatchString(text), "one e-mail address"
	case URI:
		valid, wanted = IsURI(text), "a URI"
	case Domain:
		text, valid, wanted = LowerASCII(text), IsDomain(text), "a domain"
	case Scoped:
		text, valid, wanted = lowerScope(text), scopedSyntax.MatchString(text), "of the form name@domain"
	case Identifier:
		text, valid, wanted = lowerScope(text), identifierSyntax.MatchString(text), "of letters, digits, = and hyphens, followed by @domain"
	case AffiliationSyntax, ScopedAffiliationSyntax:
		text = LowerASCII(text)
		word, _, _ := strings.Cut(text, "@")
		valid, wanted = text == word, "an affiliation with no domain"
		if syntax == ScopedAffiliationSyntax {
			valid, wanted = scopedSyntax.MatchString(text), "of the form affiliation@domain"
		}
		if !slices.Contains(Affiliations, word) {
			valid, wanted = false, "in eduPerson's vocabulary"
		}
	case Date:
		text, valid = reformat(text, dateLayout, dateLayout, time.DateOnly)
		wanted = "a date such as 19991231"
	case Instant:
		text, valid = reformat(text, InstantLayout, "20060102150405Z0700", "200601021504Z0700", time.RFC3339, dateLayout, time.DateOnly)
		wanted = "a time such as 20301231235959Z"
	case Text, Lines:
	}
	if !valid {
		return "", errors.New("it is not " + wanted)
	}
	return text, nil
}

func lowerScope(text string) string {
	at := strings.IndexByte(text, '@') + 1
	return text[:at] + LowerASCII(text[at:])
}

const (
	dateLayout = "20060102"
	// InstantLayout is that of a time in UTC, such as schacExpiryDate.
	InstantLayout = "20060102150405Z"
)

func reformat(text, write string, read ...string) (string, bool) {
	for _, layout := range read {
		if t, err := time.Parse(layout, text); err == nil {
			return t.UTC().Format(write), true
		}
	}
	return "", false
}

// Time reads an admitted value of the syntax [Date] or [Instant].
func (s Syntax) Time(text string) (time.Time, bool) {
	layout := InstantLayout
	if s == Date {
		layout = dateLayout
	}
	t, err := time.Parse(layout, text)
	return t, err == nil && (s == Date || s == Instant)
}

var flagSyntax = regexp.MustCompile(`^[a-z0-9][a-z0-9-]{0,31}$`)

// IsFlag reports whether a word can be a person's reputation flag.
func IsFlag(word string) bool { return flagSyntax.MatchString(word) }
