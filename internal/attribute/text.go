package attribute

import (
	"fmt"
	"regexp"
	"strings"
)

// Pattern is a regular expression that must match the whole of a value.
type Pattern struct {
	*regexp.Regexp
	text string
}

// Partial reports whether it seems to be written for a search within a value.
func (p *Pattern) Partial() bool {
	begins, ends := strings.HasPrefix(p.text, "^"), strings.HasSuffix(p.text, "$")
	return strings.HasPrefix(p.text, "@") || begins != ends && !strings.ContainsAny(p.text, "*+")
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Pattern) UnmarshalText(text []byte) (err error) {
	p.text = string(text)
	// Compiled alone first, so that one such as "a)|(b" cannot escape the anchors.
	if _, err = regexp.Compile(string(text)); err == nil {
		p.Regexp, err = regexp.Compile(`^(?s:` + string(text) + `)$`)
	}
	return err
}

// Template is text with attributes in it, as in "{givenName} {sn}". A brace itself is doubled.
type Template struct {
	// Names are the attributes, in order. There is one literal more, before, between and after them.
	Names    []Name
	literals []string
}

var placeholder = regexp.MustCompile(`\{\{|\}\}|\{[^{}]+\}|[{}]|[^{}]+`)

// UnmarshalText implements encoding.TextUnmarshaler.
func (t *Template) UnmarshalText(text []byte) error {
	*t = Template{literals: []string{""}}
	for _, part := range placeholder.FindAllString(string(text), -1) {
		switch last := &t.literals[len(t.literals)-1]; {
		case part == "{" || part == "}":
			return fmt.Errorf("%q has a lone %s; write an attribute as {name}, and a brace itself twice", text, part)
		case part == "{{" || part == "}}":
			*last += part[:1]
		case part[0] == '{':
			t.Names, t.literals = append(t.Names, Name(strings.TrimSpace(part[1:len(part)-1]))), append(t.literals, "")
		default:
			*last += part
		}
	}
	return nil
}

// Literals gives the texts around the names.
func (t Template) Literals() []string { return t.literals }

// Fill puts in a text for each of the names.
func (t Template) Fill(text func(Name) string) string {
	var filled strings.Builder
	for i, literal := range t.literals {
		if filled.WriteString(literal); i < len(t.Names) {
			filled.WriteString(text(t.Names[i]))
		}
	}
	return filled.String()
}
