package release_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/release"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
	"github.com/fedhub/fedhub/internal/testkit"
)

func load(text string) (rules release.Rules, err error) {
	file, err := yamlfile.Decode("release.yaml", []byte(text), &rules)
	if err != nil {
		return nil, err
	}
	at := file.Check()
	rules.Check(attribute.Standard, at)
	return rules, at.Err()
}

const person = `
mail: [a@uni.example, a@mail.example]
sn: A
eduPersonAffiliation: [student, member, alum]
eduPersonPrimaryAffiliation: student
eduPersonEntitlement: ["urn:wiki:edit", "urn:wiki:shop:buy", "urn:x:group:Vo#aai", "URN:Portal:admin"]
schacUserStatus: locked`

// outcome lists what is released, with a ? where it may be withheld, and then what is missing, with a ! where that ends the login.
func outcome(t *testing.T, text string, requests ...attribute.Request) string {
	t.Helper()
	rules, err := load(text)
	testkit.Check(t, err)
	var sent []attribute.Statement
	_, err = yamlfile.Decode("person", []byte(person), &sent)
	testkit.Check(t, err)
	set := attribute.Standard.Collect(sent, attribute.Home, time.Time{})
	service := attribute.Service{ID: "wiki", Registrar: "north", Categories: []string{string(attribute.CodeOfConduct1)}}
	result := rules.Plan(attribute.Standard, service, requests, set).Apply(set, []attribute.Name{attribute.Surname})
	var all []string
	for _, v := range result.Verdicts {
		if v.Released {
			all = append(all, v.Text+map[bool]string{true: "?"}[v.Optional])
		}
		if v.Released == (v.Reason != "") || v.Released && v.Rule == "" {
			t.Errorf("%+v is not explained", v)
		}
	}
	for _, m := range result.Missing {
		all = append(all, fmt.Sprint("-", m.Name, map[bool]string{true: "!"}[m.Essential], map[bool]string{true: "(forbidden)"}[m.Forbidden]))
	}
	return strings.Join(all, " ")
}

func TestRules(t *testing.T) {
	for rules, want := range map[string]string{
		`[]`:              "",
		`[{allow: [sn]}]`: "A",
		`[{allow: [sn], services: portal}, {allow: [mail], services: wiki, registrars: south}, {allow: [mail], categories: anonymous}]`: "",
		`[{allow: [surname], services: [portal, wiki], registrars: north, categories: code-of-conduct-v1}]`:                             "A",
		`[{allow: [sn, mail]}, {deny: [email]}]`:                                                                                            "A",
		`[{deny: [{attribute: mail, values: A@Mail.example}]}, {allow: [mail]}]`:                                                            "a@uni.example",
		`[{allow: [{attribute: mail, values: A@Mail.example}]}]`:                                                                            "",
		`[{allow: [{attribute: mail, pattern: '.*@uni\.example', optional: yes}]}]`:                                                         "a@uni.example?",
		`[{allow: [{attribute: mail, optional: yes}, {attribute: mail, values: a@uni.example}]}]`:                                           "a@uni.example a@mail.example?",
		`[{allow: [{attribute: sn, optional: yes}]}]`:                                                                                       "A",
		`[{allow: [{attribute: entitlements, values: "urn:X:group:Vo"}]}]`:                                                                  "urn:x:group:Vo#aai",
		`[{allow: [entitlements], deny: [{attribute: entitlements, values: "urn:x:group:vo", prefixes: ["urn:portal", "urn:wiki:shop"]}]}]`: "urn:wiki:edit",
		`[{allow: [entitlements], deny: [{attribute: entitlements, pattern: "urn:portal:.*"}, {attribute: entitlements, values: "urn:wiki:%65dit", prefixes: "urn:x:group:Vo#other"}]}]`: "urn:wiki:shop:buy",
		`[{services: wiki, owns: "urn:x:group:Vo#other"}]`:                                    "urn:x:group:Vo#aai",
		`[{services: wiki, owns: "urn:wiki"}]`:                                                "urn:wiki:edit urn:wiki:shop:buy",
		`[{services: wiki, owns: "urn:wiki"}, {services: shop, owns: "urn:wiki:shop"}]`:       "urn:wiki:edit",
		`[{allow: [entitlements]}, {services: portal, owns: ["urn:portal", "urn:wiki"]}]`:     "urn:x:group:Vo#aai",
		`[{allow: [eduPersonAffiliation, eduPersonPrimaryAffiliation]}, {member_only: true}]`: "member alum member",
		`[{allow: [{attribute: givenName, required: true}]}]`:                                 "-givenName!",
		`[{allow: [{attribute: sn, required: true}]}, {deny: [sn]}]`:                          "-sn!(forbidden)",
	} {
		testkit.Equal(t, rules+" "+outcome(t, rules), rules+" "+want)
	}
}

func TestRequests(t *testing.T) {
	requests := []attribute.Request{
		{Name: attribute.Mail, Values: []string{"a@uni.example"}}, {Name: attribute.Affiliation, Values: []string{"member"}, Need: attribute.Required},
		{Name: "schacUserStatus"}, {Name: attribute.GivenName, Need: attribute.Required}, {Name: "cn"}, {Name: "urn:unknown", Need: attribute.Required},
	}
	for rules, want := range map[string]string{
		`[{requested: all}]`:                                               "a@uni.example? member locked -givenName",
		`[{requested: required}]`:                                          "member -givenName",
		`[{bundles: [code-of-conduct]}]`:                                   "member -givenName",
		`[{bundles: [code-of-conduct-v2, personalized]}]`:                  "",
		`[{requested: required, deny: [givenName, eduPersonAffiliation]}]`: "",
		`[{allow: [sn]}]`:                                                  "A",
	} {
		testkit.Equal(t, rules+" "+outcome(t, rules, requests...), rules+" "+want)
	}
	named := attribute.Request{Name: attribute.Mail, Need: attribute.Essential, Naming: true}
	testkit.Equal(t, outcome(t, `[{allow: [sn]}]`, named), "A -mail!(forbidden)")
	testkit.Equal(t, outcome(t, `[{allow: [{attribute: mail, values: a@uni.example, optional: true}]}]`, named), "a@uni.example")
}

func TestBadRulesAreRefusedAtTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"- name: a\n  allow:\n    - mail\n    - mial":                 `release.yaml:4: [0].allow[1]: unknown attribute "mial"; did you mean "mail"?`,
		"- {bundles: personalized, allow: cn}":                        "would go to every service",
		"- deny: [{attribute: mail, pattern: '@a.example'}]":          "whole value",
		"- deny: [{attribute: mail, pattern: 'a.example$'}]":          "whole value",
		"- deny: [{attribute: mail, values: a.example}]":              "no value can equal this",
		"- {allow: [{attribute: mail, required: true}], deny: email}": "nobody could log in",
		"- allow: eppn":                              `did you mean "eduPersonPrincipalName"?`,
		"- deny: [shoeSize]":                         "attributes.define adds one",
		"- services: wiki":                           "does nothing",
		"- {allow: [mail], services: []}":            "list is empty",
		"- allow: [{attribute: mail, values: []}]":   "list is empty",
		"- deny: [{attribute: mail, values: '*@a'}]": "stands for itself",
		"- deny: [{attribute: eduPersonScopedAffiliation, values: studnet}]": `did you mean "student"?`,
		"- deny: [{attribute: mail, optional: true}]":                        "unknown key",
		"- allow: [{attribute: schacUserStatus, optional: true}]":            "cannot be withheld",
		"- allow: [{attribute: mail, optional: true, required: true}]":       "both",
		"- allow: [ownMail]":                             "allow mail",
		"- owns: 'urn:a'":                                "name the services",
		"- bundles: [r&s]":                               "not one of research-and-scholarship",
		"- requested: true":                              "not one of all, required",
		"- {allow: mail, supply_url: 'javascript:x'}":    "https URL",
		"[{name: a, allow: mail}, {name: a, allow: sn}]": "another rule has this name",
	} {
		_, err := load(text)
		testkit.WantError(t, err, want)
	}
}
