// Package convert turns attributes from one vocabulary into another, by rule sets that are
// plain data: a rule set runs no code and reaches nothing outside, so a stranger's can be used.
//
// [Read] loads a rule set, [RuleSet.Test] runs its examples and [RuleSet.Apply] converts.
package convert

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// RuleSet is a file of rules, which are applied in order.
type RuleSet struct {
	Name        string `yaml:"name,required"`
	Description string `yaml:"description"`
	// Schema names the vocabulary that it reads, for those who look for a rule set to reuse.
	Schema   string    `yaml:"schema"`
	Rules    []Rule    `yaml:"rules,required"`
	Examples []Example `yaml:"examples,required"`

	file   *yamlfile.File
	schema *attribute.Schema
}

// Example is attributes before and after the rules. Want lists all that differ from Given;
// an empty list means that the attribute is gone.
type Example struct {
	Name  string                `yaml:"name"`
	Given []attribute.Statement `yaml:"given,required"`
	Want  []attribute.Statement `yaml:"want,required"`
}

const (
	maxRules = 200
	// maxValues bounds what rules can multiply a person's values into.
	maxValues = 20_000
)

// Read parses and checks a rule set. Names that the schema knows stand for their attribute in
// any spelling; others are taken letter for letter.
func Read(name string, data []byte, schema *attribute.Schema) (*RuleSet, error) {
	set := &RuleSet{schema: schema}
	var err error
	if set.file, err = yamlfile.Decode(name, data, set); err != nil {
		return nil, err
	}
	at := set.file.Check()
	at.In("rules").Refuse(len(set.Rules) == 0 || len(set.Rules) > maxRules, "a rule set has from 1 to %d rules", maxRules)
	at.In("examples").Refuse(len(set.Examples) == 0, "give at least one example")
	for i := range set.Rules {
		set.Rules[i].compile(schema, at.In("rules").Item(i))
	}
	return set, at.Err()
}

// Apply converts a set, which it leaves as it is. It also gives the values that rules discarded.
func (s *RuleSet) Apply(given attribute.Set) (attribute.Set, []attribute.Dropped, error) {
	r := &run{set: maps.Clone(given)}
	for i := range s.Rules {
		r.rule, r.called = &s.Rules[i], fmt.Sprintf("%s, rule %d (%s)", s.Name, i+1, s.Rules[i].kind)
		if s.Rules[i].apply(r); r.made > maxValues {
			return nil, nil, fmt.Errorf("%s: the rules have made more than the limit of %d values", r.called, maxValues)
		}
	}
	return r.set, r.dropped, nil
}

// Reads reports whether any rule reads an attribute.
func (s *RuleSet) Reads(name attribute.Name) bool {
	return slices.ContainsFunc(s.Rules, func(r Rule) bool { return slices.Contains(r.reads, name) })
}

// Inputs lists the attributes that the rules read.
func (s *RuleSet) Inputs() (names []attribute.Name) {
	for _, r := range s.Rules {
		names = append(names, r.reads...)
	}
	return names
}

// Affects adds to some attributes those that the rules make of them.
func (s *RuleSet) Affects(names []attribute.Name) []attribute.Name {
	names = slices.Clone(names)
	for _, r := range s.Rules {
		if slices.ContainsFunc(r.reads, func(read attribute.Name) bool { return slices.Contains(names, read) }) {
			names = append(names, slices.DeleteFunc(slices.Clone(r.writes), func(name attribute.Name) bool { return slices.Contains(names, name) })...)
		}
	}
	return names
}

// CheckTargets reports each attribute that a rule writes and may not. One that is not in the
// schema goes nowhere, so it is taken for a slip unless a later rule reads it. With
// no forbid, the schema need not be a hub's whole one, and only a near miss is a slip.
func (s *RuleSet) CheckTargets(forbid func(*attribute.Definition) error) error {
	at := s.file.Check()
	for i, r := range s.Rules {
		for _, name := range r.writes {
			later := RuleSet{Rules: s.Rules[i+1:]}
			_, near := s.schema.Nearest(string(name))
			if d := s.schema.Of(name); d != nil && forbid != nil {
				at.In("rules").Item(i).Fail(forbid(d))
			} else if d == nil && !later.Reads(name) && (forbid != nil || near && len(name) > 4) {
				at.In("rules").Item(i).Fail(s.schema.Unknown(string(name)))
			}
		}
	}
	return at.Err()
}

// CheckSyntax reports the values that examples want and the hub would drop. It is for rule sets on the way in.
func (s *RuleSet) CheckSyntax() error {
	at := s.file.Check()
	for i, example := range s.Examples {
		for j, want := range example.Want {
			for _, text := range want.Values {
				if d := s.schema.Named(want.Name); d != nil {
					err := s.schema.Check(d, text)
					at.In("examples").Item(i).In("want").Item(j).Refuse(err != nil, "%q would be dropped from %s, since %v", text, d.Name, err)
				}
			}
		}
	}
	return at.Err()
}

// Test runs the examples, and reports each difference at its line.
func (s *RuleSet) Test() error {
	at := s.file.Check()
	for i, example := range s.Examples {
		at := at.In("examples").Item(i)
		want := s.schema.Collect(example.Given, attribute.Home, time.Time{})
		got, _, err := s.Apply(want)
		if at.Fail(err); err != nil {
			continue
		}
		for _, statement := range example.Want {
			delete(want, s.schema.Canonical(statement.Name))
		}
		maps.Copy(want, s.schema.Collect(example.Want, attribute.Home, time.Time{}))
		both := maps.Clone(got)
		maps.Copy(both, want)
		for _, name := range s.schema.Names(both) {
			is, should := got.Texts(name), want.Texts(name)
			hint := "; want must list every attribute that changes"
			if slices.ContainsFunc(example.Want, func(w attribute.Statement) bool { return s.schema.Canonical(w.Name) == name }) {
				hint = ""
			}
			at.Refuse(!slices.Equal(asRead(is), asRead(should)), "%s%s becomes %q, not %q%s", strings.TrimPrefix(example.Name+": ", ": "), name, is, should, hint)
		}
	}
	return at.Err()
}

// asRead makes lists equal that a reader cannot tell apart, but for their order.
func asRead(texts []string) []string {
	composed := make([]string, len(texts))
	for i, text := range texts {
		composed[i] = norm.NFC.String(text)
	}
	slices.Sort(composed)
	return composed
}
