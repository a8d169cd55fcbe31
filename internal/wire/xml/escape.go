package xml

import "strings"

// The references of Canonical XML §2.3. Any parser reads them back as the same characters.
var (
	textEscapes  = [256]string{'&': "&amp;", '<': "&lt;", '>': "&gt;", '\r': "&#xD;"}
	valueEscapes = [256]string{'&': "&amp;", '<': "&lt;", '"': "&quot;", '\t': "&#x9;", '\n': "&#xA;", '\r': "&#xD;"}
)

// NewChars holds a string as character data. A character that XML cannot carry, even as a
// reference, becomes U+FFFD.
func NewChars(s string) Chars {
	return Chars{data: []byte(strings.Map(func(r rune) rune {
		if isChar(r) {
			return r
		}
		return '\uFFFD'
	}, s))}
}

// AppendText appends the characters, escaped as the content of an element.
func (c *Chars) AppendText(dst []byte) []byte {
	if c.plain {
		return append(dst, c.data...)
	}
	return appendEscaped(dst, c.data, &textEscapes)
}

// AppendValue appends the attribute's value, escaped to stand between double quotes.
func (a *Attr) AppendValue(dst []byte) []byte {
	if a.Value.plain {
		return append(dst, a.Value.data...)
	}
	return appendEscaped(dst, a.Value.data, &valueEscapes)
}

// AppendURI appends the namespace's URI, escaped to stand between double quotes.
func (ns Namespace) AppendURI(dst []byte) []byte { return appendEscaped(dst, ns.URI, &valueEscapes) }

func appendEscaped[S string | []byte](dst []byte, s S, escapes *[256]string) []byte {
	from := 0
	for i := range len(s) {
		if reference := escapes[s[i]]; reference != "" {
			dst = append(append(dst, s[from:i]...), reference...)
			from = i + 1
		}
	}
	return append(dst, s[from:]...)
}
