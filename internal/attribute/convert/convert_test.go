package convert_test

import (
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/convert"
	"github.com/fedhub/fedhub/internal/testkit"
)

func read(rules, given, want string) (*convert.RuleSet, error) {
	return convert.Read("rules.yaml", fmt.Appendf(nil, "name: test\nrules: [%s]\nexamples:\n  - {given: {%s}, want: {%s}}\n", rules, given, want), attribute.Standard)
}

func TestEachKindOfRule(t *testing.T) {
	for _, c := range [][3]string{
		{`rename: {from: lastname, to: surname}`, `lastname: A`, `lastname: [], sn: A`},
		{`rename: {from: x, to: sn}`, `x: A, sn: B`, `x: [], sn: [B, A]`},
		{`rename: {from: x, to: sn, existing: replace}`, `x: A, sn: B`, `x: [], sn: A`},
		{`rename: {from: x, to: sn, existing: replace}`, `sn: B`, ``},
		{`copy: {from: "urn:oid:2.5.4.4", to: cn, existing: prefer}`, `sn: A, cn: B`, ``},
		{`copy: {from: "urn:oid:2.5.4.4", to: cn, existing: prefer}`, `family_name: A`, `cn: A`},
		{`compose: {to: cn, template: "{givenName} {{{sn}}} {givenName}"}`, `givenName: [A, B], sn: "{cn}$1"`, `cn: ["A {{cn}$1} A", "B {{cn}$1} B"]`},
		{`compose: {to: cn, template: "{givenName} {sn}"}`, `sn: Sukarno`, ``},
		{`compose: {to: o, template: Example}`, `sn: A`, `o: Example`},
		{`split: {from: groups, separator: ";"}`, `groups: ["a; b;;", c]`, `groups: [a, b, c]`},
		{`split: {from: cn, separator: " ", into: [givenName, sn]}`, `cn: [Ana de la Cruz, Sukarno]`, `givenName: Ana, sn: de la Cruz`},
		{`map: {from: x, values: {a: [b, c], d: []}}`, `x: [a, A, d, e]`, `x: [b, c, A, e]`},
		{`map: {from: x, values: {a: b}, others: drop, ignore_case: true}`, `x: [A, e]`, `x: b`},
		{`map: {from: x, to: y, values: {1: yes, "null": no}}`, `x: [1, "null", 2]`, `y: [yes, no]`},
		{`map: {from: x, values: {Élève: student}, ignore_case: true}`, `x: "e\u0301le\u0300ve"`, `x: student`},
		{`copy: {from: x, to: y}`, `x: "e\u0301"`, `y: é`},
		{`map: {from: x, to: y, values: {a: b}, others: keep}`, `x: [a, e]`, `y: [b, e]`},
		{`regex: {from: dn, to: ou, match: 'cn=(?P<n>[^,]+),ou=groups', replace: '${n}s $$'}`, `dn: ["cn=a,ou=groups", "cn=b,ou=groups,dc=x", "xcn=c,ou=groups"]`, `ou: as $`},
		{`regex: {from: x, match: 'a|b', others: drop}`, `x: [a, ab, b]`, `x: [a, b]`},
		{`date: {from: born, read: [yyyy-mm-dd, d.m.YYYY], write: mm/dd/yyyy}`, `born: [1999-12-31, 1.2.2003, 2001-02-30, soon]`, `born: [12/31/1999, 02/01/2003]`},
		{`date: {from: x, to: y, read: "yyyy-MM-ddTHH:mm:ssZ", write: yyyymmddhhmmssZ}`, `x: "2030-01-02T13:04:05Z"`, `y: 20300102130405Z`},
		{`date: {from: x, read: dd.mm.yyyy, write: yyyy}`, `x: 02.01.2006`, `x: 2006`},
		{`{copy: {from: a, to: b}}, {rename: {from: b, to: c}}`, `a: 1`, `c: 1`},
	} {
		set, err := read(c[0], c[1], c[2])
		if err == nil {
			err = set.Test()
		}
		if err != nil {
			t.Errorf("%s: %v", c[0], err)
		}
	}
}

func TestAnExampleFailsAtItsLineOnAnyDifference(t *testing.T) {
	for want, message := range map[string]string{
		`x: [], sn: B`:        `rules.yaml:4: examples[0]: sn becomes ["A"], not ["B"]`,
		`sn: A`:               `x becomes [], not ["A"]`,
		`x: []`:               `sn becomes ["A"], not []`,
		`x: [], sn: A, cn: A`: `cn becomes [], not ["A"]`,
	} {
		set, err := read(`rename: {from: x, to: sn}`, `x: A`, want)
		testkit.Check(t, err)
		testkit.WantError(t, set.Test(), message)
	}
}

func TestBadRulesAreRefusedAtTheirLine(t *testing.T) {
	for rule, want := range map[string]string{
		``:                                 "from 1 to 200 rules",
		`{}`:                               "rules.yaml:2: rules[0]: a rule is exactly one of",
		`renam: {from: a, to: b}`:          `did you mean "rename"?`,
		`rename: {from: surname, to: sn}`:  "name another attribute",
		`compose: {to: a, template: "{b"}`: "lone {",
		`compose: {to: a, template: {b}}`:  "needs quotes",
		`split: {from: a, separator: ""}`:  "this is empty",
		`split: {from: a, separator: x, into: [b]}`:             "two or more",
		`split: {from: a, separator: x, into: [a, b]}`:          "cannot go into",
		`map: {from: a, values: {b: c, d}}`:                     "write several as",
		`map: {from: a, values: {"*": c}}`:                      "no wildcard",
		`map: {from: a, values: {b: c, b: d}}`:                  "already given",
		`map: {from: a, values: {b: c, B: d}, ignore_case: on}`: "another letter case",
		`map: {from: a, values: {b: c}, existing: prefer}`:      "only where to differs",
		`regex: {from: a, match: "a)|(b"}`:                      "error parsing regexp",
		`regex: {from: a, match: "(a)", replace: $1st}`:         `no group "1st"`,
		`regex: {from: a, match: "(a)", replace: $2}`:           `no group "2"`,
		`regex: {from: a, match: "(a)", replace: '\1'}`:         "not with a backslash",
		`date: {from: a, read: yy-mm-dd, write: yyyy}`:          "not a layout",
		`date: {from: a, read: "%Y", write: yyyy}`:              "not a layout",
		`date: {from: a, read: yyyy, write: yyyy-mm}`:           "lacks a year, month or day",
	} {
		_, err := read(rule, "a: b", "")
		testkit.WantError(t, err, want)
	}
}

func TestAValueKeepsItsOriginThroughConversions(t *testing.T) {
	set, err := read(`{rename: {from: first, to: givenName}}, {compose: {to: cn, template: "{givenName} {sn}"}}`, "a: b", "")
	testkit.Check(t, err)
	given := attribute.Set{
		"first": {{Text: "Ada", Source: "directory", Expires: testkit.Epoch.Add(time.Hour)}}, "sn": {{Text: "King", Source: attribute.Home, Expires: testkit.Epoch}},
	}
	got, _, err := set.Apply(given)
	testkit.Check(t, err)
	cn := got["cn"][0]
	testkit.Equal(t, fmt.Sprint(cn.Source, " ", cn.Expires.Equal(testkit.Epoch), " ", strings.Join(cn.Steps, "; ")),
		`directory true test, rule 1 (rename) from first "Ada"; test, rule 2 (compose) from givenName "Ada" and sn "King"`)
	testkit.Equal(t, len(given), 2)
}

func TestRulesCannotMultiplyValuesWithoutEnd(t *testing.T) {
	var many []string
	for i := range 200 {
		many = append(many, strconv.Itoa(i))
	}
	list := "[" + strings.Join(many, ",") + "]"
	for _, rules := range []string{
		`compose: {to: x, template: "{a}-{b}-{c}"}`,
		strings.Repeat(`{compose: {to: d, template: "{d}{d}", existing: replace}},`, 100),
		strings.Repeat(`{compose: {to: e, template: "{d}{e}", existing: replace}}, {regex: {from: e, to: d, match: "(.).*", replace: $1, existing: replace}}, {regex: {from: e, match: "(.).*", replace: $1}},`, 60),
	} {
		set, err := read(rules, "d: 1, e: 2, a: "+list+", b: "+list+", c: "+list, "")
		testkit.Check(t, err)
		testkit.WantError(t, set.Test(), "limit of 20000 values")
	}
}

func TestTheShippedRuleSetsPass(t *testing.T) {
	paths, err := filepath.Glob("../../../examples/rules/*.yaml")
	testkit.Equal(t, err == nil && len(paths) > 0, true)
	for _, path := range paths {
		set, err := convert.Read(path, testkit.Read(t, path), attribute.Standard)
		testkit.Check(t, err)
		testkit.Check(t, set.Test())
		testkit.Check(t, set.CheckTargets(func(*attribute.Definition) error { return nil }))
	}
}

func FuzzRuleSet(f *testing.F) {
	f.Add(testkit.Read(f, "../../../examples/rules/active-directory.yaml"))
	f.Add(testkit.Read(f, "../../../examples/rules/american-dates.yaml"))
	f.Fuzz(func(t *testing.T, data []byte) {
		set, err := convert.Read("rules.yaml", data, attribute.Standard)
		if err == nil {
			err = set.Test()
		}
		if err != nil && !strings.HasPrefix(err.Error(), "rules.yaml") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
