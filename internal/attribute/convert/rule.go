package convert

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// Rule is exactly one of the kinds of conversion.
type Rule struct {
	Rename  *Move    `yaml:"rename"`
	Copy    *Move    `yaml:"copy"`
	Compose *Compose `yaml:"compose"`
	Split   *Split   `yaml:"split"`
	Map     *Map     `yaml:"map"`
	Regex   *Regex   `yaml:"regex"`
	Date    *Date    `yaml:"date"`

	kind          string
	reads, writes []attribute.Name
	apply         func(*run)
}

// Existing says what becomes of the values that a rule's target already has.
type Existing string

// By default the new values are added to them.
const (
	add     Existing = "add"
	replace Existing = "replace"
	prefer  Existing = "prefer" // the rule only fills a gap
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (e *Existing) UnmarshalText(text []byte) error {
	return yamlfile.OneOf(e, text, add, replace, prefer)
}

// Others says what becomes of the values that a rule does not fit.
type Others string

const (
	keep Others = "keep"
	drop Others = "drop"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (o *Others) UnmarshalText(text []byte) error { return yamlfile.OneOf(o, text, keep, drop) }

// Move names what a rule reads and writes. With no To, it converts in place.
type Move struct {
	From     attribute.Name `yaml:"from,required"`
	To       attribute.Name `yaml:"to"`
	Existing Existing       `yaml:"existing"`
}

// Compose makes a value for each combination of the values that its template names.
type Compose struct {
	To       attribute.Name     `yaml:"to,required"`
	Template attribute.Template `yaml:"template,required"`
	Existing Existing           `yaml:"existing"`
}

// Split cuts each value into several, or with Into, into one part for each attribute.
type Split struct {
	Move      `yaml:",inline"`
	Separator yamlfile.Verbatim `yaml:"separator,required"`
	Into      []attribute.Name  `yaml:"into"`
}

// Map looks values up in a table.
type Map struct {
	Move       `yaml:",inline"`
	Values     []Mapping `yaml:"values,required"`
	IgnoreCase bool      `yaml:"ignore_case"`
	Others     Others    `yaml:"others"`
}

// Mapping turns one value into any number.
type Mapping struct {
	From string   `yaml:",key"`
	To   []string `yaml:",value"`
}

// Regex rewrites the values that match as a whole.
type Regex struct {
	Move    `yaml:",inline"`
	Match   attribute.Pattern `yaml:"match,required"`
	Replace string            `yaml:"replace"`
	Others  Others            `yaml:"others"`
}

// Date rewrites dates.
type Date struct {
	Move  `yaml:",inline"`
	Read  []Layout `yaml:"read,required"`
	Write Layout   `yaml:"write,required"`
}

// change converts one value. It reports whether the value was of the kind that it converts.
type change func(text string) (texts []string, fits bool)

func (r *Rule) compile(schema *attribute.Schema, at yamlfile.Place) {
	kinds := at.Among("rename", "copy", "compose", "split", "map", "regex", "date")
	if at.Refuse(len(kinds) != 1, "a rule is exactly one of rename, copy, compose, split, map, regex and date") {
		return
	}
	r.kind = kinds[0]
	at = at.In(r.kind)
	each := func(m *Move, others Others, convert change) {
		m.From, m.To = schema.Canonical(string(m.From)), schema.Canonical(string(cmp.Or(m.To, m.From)))
		at.In("existing").Refuse(m.From == m.To && m.Existing != "", "this applies only where to differs from from")
		if m.From == m.To {
			others = cmp.Or(others, keep)
		}
		r.reads, r.writes = []attribute.Name{m.From}, []attribute.Name{m.To}
		r.apply = func(run *run) { run.convert(*m, others == keep, convert) }
	}
	switch {
	case r.Rename != nil || r.Copy != nil:
		m := cmp.Or(r.Rename, r.Copy)
		each(m, drop, func(text string) ([]string, bool) { return []string{text}, true })
		at.Refuse(m.From == m.To, "name another attribute under to; all names of %s are already read as one", m.From)
	case r.Compose != nil:
		r.compileCompose(schema)
	case r.Split != nil && at.In("into").Given():
		r.compileParts(schema, at)
	case r.Split != nil:
		each(&r.Split.Move, drop, func(text string) ([]string, bool) { return strings.Split(text, string(r.Split.Separator)), true })
	case r.Map != nil:
		each(&r.Map.Move, r.Map.Others, r.Map.compile(at))
	case r.Regex != nil:
		each(&r.Regex.Move, r.Regex.Others, r.Regex.compile(at))
	case r.Date != nil:
		each(&r.Date.Move, drop, r.Date.compile(at))
	}
	at.In("separator").Refuse(r.Split != nil && r.Split.Separator == "", "this is empty")
}

func (r *Rule) compileCompose(schema *attribute.Schema) {
	c := r.Compose
	for i, name := range c.Template.Names {
		c.Template.Names[i] = schema.Canonical(string(name))
		if !slices.Contains(r.reads, c.Template.Names[i]) {
			r.reads = append(r.reads, c.Template.Names[i])
		}
	}
	c.To = schema.Canonical(string(c.To))
	r.writes, r.apply = []attribute.Name{c.To}, func(run *run) { run.compose(c, r.reads) }
}

func (r *Rule) compileParts(schema *attribute.Schema, at yamlfile.Place) {
	s := r.Split
	at.Refuse(s.To != "" || len(s.Into) < 2, "give either to, or two or more attributes under into")
	s.From = schema.Canonical(string(s.From))
	for _, name := range s.Into {
		r.writes = append(r.writes, schema.Canonical(string(name)))
	}
	at.In("into").Refuse(slices.Contains(r.writes, s.From), "the parts cannot go into the attribute that is split")
	r.reads, r.apply = []attribute.Name{s.From}, func(run *run) {
		for i, name := range r.writes {
			run.convert(Move{s.From, name, s.Existing}, false, func(text string) ([]string, bool) {
				parts := strings.SplitN(text, string(s.Separator), len(r.writes))
				if len(parts) < len(r.writes) {
					return nil, false
				}
				return parts[i : i+1], true
			})
		}
	}
}

func (m *Map) compile(at yamlfile.Place) change {
	fold := norm.NFC.String // an é is one, however it is typed
	if m.IgnoreCase {
		fold = func(text string) string { return strings.ToLower(norm.NFC.String(text)) }
	}
	at.NotEmptied("values")
	table := make(map[string][]string, len(m.Values))
	for i, mapping := range m.Values {
		_, twice := table[fold(mapping.From)]
		at.In("values").Item(i).Refuse(twice, "%q is already listed in another letter case", mapping.From)
		at.In("values").Item(i).Refuse(mapping.To == nil, "%q has no value; write several as [a, b], and none as []", mapping.From)
		at.In("values").Item(i).Refuse(mapping.From == "*", "there is no wildcard; use a regex rule")
		table[fold(mapping.From)] = mapping.To
	}
	return func(text string) ([]string, bool) {
		texts, listed := table[fold(text)]
		return texts, listed
	}
}

var groupReference = regexp.MustCompile(`\$\$|\$\{(\w*)\}|\$(\w*)`)

func (x *Regex) compile(at yamlfile.Place) change {
	template := cmp.Or(x.Replace, "$0")
	// Go would quietly put nothing for a group that is not there, as in "$1st".
	for _, found := range groupReference.FindAllStringSubmatch(template, -1) {
		name := found[1] + found[2]
		number, err := strconv.Atoi(name)
		exists := err == nil && number <= x.Match.NumSubexp() || x.Match.SubexpIndex(name) > 0
		at.In("replace").Refuse(found[0] != "$$" && !exists, "the pattern has no group %q; write ${1} before letters, and $$ for a dollar sign", name)
	}
	at.In("replace").Refuse(backReference.MatchString(template), "write a group as $1, not with a backslash")
	return func(text string) ([]string, bool) {
		groups := x.Match.FindStringSubmatchIndex(text)
		if groups == nil {
			return nil, false
		}
		return []string{string(x.Match.ExpandString(nil, template, text, groups))}, true
	}
}

var backReference = regexp.MustCompile(`\\[1-9]`)
