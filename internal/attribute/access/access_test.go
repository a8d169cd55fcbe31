package access_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/access"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
	"github.com/fedhub/fedhub/internal/testkit"
)

func load(text string) (rules access.Rules, err error) {
	file, err := yamlfile.Decode("access.yaml", []byte(text), &rules)
	if err != nil {
		return nil, err
	}
	at := file.Check()
	rules.Check(attribute.Standard, func(entitlement string) bool { return !strings.Contains(entitlement, "unclaimed") }, at)
	return rules, at.Err()
}

func must(t *testing.T, text string) access.Rules {
	t.Helper()
	rules, err := load(text)
	testkit.Check(t, err)
	return rules
}

// facts are of a Wednesday, at 23:30 in Amsterdam.
func facts(name attribute.Name, values ...string) access.Facts {
	now := time.Date(2030, 7, 3, 21, 30, 0, 0, time.UTC)
	return access.Facts{
		Service: attribute.Service{ID: "sp"}, Home: "https://home.example/idp", Now: now, Authenticated: now.Add(-time.Hour), Class: attribute.PhishingResistantMFA,
		Attributes: attribute.Standard.Collect([]attribute.Statement{{Name: string(name), Values: values}}, attribute.Home, time.Time{}),
	}
}

func permit(expression string) string { return "- services: sp\n  permit: '" + expression + "'\n" }

func TestTheFunctions(t *testing.T) {
	person := facts(attribute.Entitlement, "URN:x:Y:group:vo:sub:role=admin#aai", "urn:x:y:res:a")
	person.Attributes.Add(attribute.ExternalAffiliation, attribute.Value{Text: "staff@uni.example"})
	person.Attributes.Add(attribute.Assurance, attribute.Value{Text: attribute.RAF + "/IAP/medium"}, attribute.Value{Text: "https://other.example/loa"})
	person.Attributes.Add(attribute.Mail, attribute.Value{Text: "a@uni.example"})
	person.Attributes.Add(attribute.PrincipalName, attribute.Value{Text: "Alice@uni.example"})
	for expression, want := range map[string]bool{
		`affiliation("staff")`: true, `affiliation("student", "Staff@UNI.example")`: true, `affiliation("staff@other.example")`: false, `affiliation("faculty")`: false,
		`group("urn:x:y:group:vo")`: true, `group("urn:x:y:group:vo:sub")`: true, `group("urn:x:y:group:v", "urn:x:z:group:vo")`: false,
		`role("urn:x:y:group:vo:sub", "user", "admin")`: true, `role("urn:x:y:group:vo", "admin")`: false,
		`entitlement("urn:x:y:res:a")`: true, `entitlement("urn:x:y:res")`: false, `entitlement("urn:x:y:group:vo")`: false, `entitlement("urn:x:y:group:vo:sub:role=admin")`: true,
		`assurance("IAP/low")`: true, `assurance("https://refeds.org/assurance/IAP/medium")`: true, `assurance("IAP/high", "profile/cappuccino")`: false, `assurance("https://other.example/loa")`: true,
		`person("bob@uni.example", "alice@UNI.example")`: true, `person("a@uni.example")`: false,
		`mfa()`: true, `now - authn_time < duration("30m")`: false, `home.endsWith("/idp") && service == "sp" && authn_class.endsWith("phr")`: true,
		`values("email").exists(m, m.endsWith("@uni.example"))`: true, `size(values("sn")) > 0`: false,
		`before("2030-07-04")`: true, `before("2030-07-03T21:30:00Z")`: false, `after("2030-07-03T21:30:00Z")`: true, `after("2030-07-04")`: false,
		`during("Mon-Fri 08:00-23:00", "UTC")`: true, `during("Mon-Fri 08:00-23:00", "Europe/Amsterdam")`: false, `during("Sat,Sun", "UTC")`: false, `during("Fri-Wed", "UTC")`: true,
		`during("Wed 22:00-07:00", "Asia/Tokyo")`: true, `during("Thu 22:00-07:00", "Asia/Tokyo")`: false, `during("21:30-24:00", "UTC")`: true, `during("8:00-21:30", "UTC")`: false,
	} {
		if d := must(t, permit(expression)).Login(person); d.Permitted != want || d.Failed {
			t.Errorf("%s: %+v", expression, d)
		}
	}
}

func TestBadRulesAreRefusedAtTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		permit(`affiliation("studnet")`):                      `access.yaml:2: [0].permit: at column 12 of the expression: in affiliation(), "studnet" is not an affiliation; did you mean "student"?`,
		permit(`affiliation(home)`):                           "text in quotes",
		permit(`affiliation()`):                               "number of arguments",
		permit(`affiliation("staff@*")`):                      "not a domain",
		permit(`group("admins")`):                             "not a group entitlement",
		permit(`role("urn:x:group:a", "b:c")`):                "not a group entitlement",
		permit(`group("urn:unclaimed:group:a")`):              "say who may assert",
		permit(`entitlement("urn:unclaimed")`):                "say who may assert",
		permit(`assurance("IAP/hihg")`):                       `did you mean "IAP/high"?`,
		permit(`assurance("https://refeds.org/assurance/x")`): "neither a REFEDS value",
		permit(`values("mial") == []`):                        `did you mean "mail"?`,
		permit(`values("pairwise-id") == []`):                 "use subject-id",
		permit(`values("mail")`):                              "not true or false",
		permit(`groups("a")`):                                 "the functions affiliation, group",
		permit(`home.matches("(")`):                           "column",
		permit(`mfa() &&`):                                    "Syntax error",
		permit(`before("tomorrow")`):                          "neither a date",
		permit(`during("Mon-Fry", "UTC")`):                    "not days, hours or both",
		permit(`during("08:00-24:30", "UTC")`):                "not days, hours or both",
		permit(`during("Mon", "Local")`):                      "not a time zone",
		`- deny: action == "write"`:                           "a login has no action",
		"- name: a\n  deny: \"student\" in values(\"sn\")":    "access.yaml:2: text follows",
		"- permit: mfa()":                                     "would open those",
		"- deny: !mfa()":                                      "access.yaml:1: [0].deny: YAML takes a leading ! for a tag",
		"- deny: ! mfa()":                                     "leading !",
		"- deny: &a ! mfa()":                                  "leading !",
		"- deny: !mfa() && true":                              "leading !",
		"- deny: !affiliation(\"staff\")":                     "leading !",
		"- {name: é, deny: ! mfa()}":                          "leading !",
		"- {deny: mfa(), permit: mfa()}":                      "exactly one of",
		"- {deny: mfa(), services: []}":                       "list is empty",
		"- {deny: mfa(), services: all}":                      "no wildcard",
		"- {deny: mfa(), categories: anonymus}":               `did you mean "anonymous"?`,
		"- {deny: mfa(), categories: 'https://refeds.org/category/research-and-scholarship'}": "probably meant",
		"- {deny: mfa(), resources: 'urn:a'}":                                                 "name the actions",
		"- {deny: mfa(), actions: '*'}":                                                       "no wildcard",
		"- {deny: mfa(), actions: a, resources: 'urn:a:*'}":                                   "has a *",
		"- {deny: mfa(), entitlements: 'urn:a'}":                                              "only a permit",
	} {
		_, err := load(text)
		testkit.WantError(t, err, want)
	}
}

func TestADenyWinsAndAnyPermitIsEnough(t *testing.T) {
	rules := must(t, `
- {name: staff, services: sp, permit: affiliation("staff"), entitlements: "urn:sp:staff", message: For staff.}
- {name: alumni, services: sp, permit: affiliation("alum"), entitlements: "urn:sp:alum"}
- {name: no students, deny: affiliation("student"), message: Not for students.}
- {name: elsewhere, services: other, permit: "true"}
- {name: by category, categories: anonymous, permit: "true"}`)
	decide := func(affiliations ...string) string {
		person := facts(attribute.Affiliation, affiliations...)
		person.Service.Categories = []string{string(attribute.Anonymous)} // whose permit does not undo the service's own
		d := rules.Login(person)
		return fmt.Sprint(d.Permitted, " ", d.Rule, " ", d.Grants, " ", d.Messages)
	}
	testkit.Equal(t, decide("staff", "alum"), "true staff [{staff urn:sp:staff} {alumni urn:sp:alum}] []")
	testkit.Equal(t, decide("alum"), "true alumni [{alumni urn:sp:alum}] []")
	testkit.Equal(t, decide("staff", "student"), "false no students [] [Not for students.]")
	testkit.Equal(t, decide(), "false  [] [For staff.]")
	open := facts(attribute.Affiliation)
	open.Service.ID = "third"
	testkit.Equal(t, rules.Login(open).Permitted, true)
}

func TestWhatIsNotKnownOpensNothing(t *testing.T) {
	person := facts(attribute.Entitlement, "urn:up:group:a")
	person.Doubts = attribute.Doubts{{Name: attribute.Entitlement, Prefixes: []attribute.Prefix{"urn:down:group:vo:banned"}, Why: "it is down"}, {Name: "voPersonStatus", Why: "it is down"}}
	deny := func(expression string) string { return permit("true") + "- deny: '" + expression + "'" }
	for rules, want := range map[string]string{
		permit(`!group("urn:down:group:vo:banned")`):                             "false true",
		permit(`!group("urn:down:group:vo")`):                                    "false true",
		permit(`!role("urn:down:group:vo:banned", "x")`):                         "false true",
		permit(`!("suspended" in values("voPersonStatus"))`):                     "false true",
		permit(`values("voPersonStatus").all(s, s == "active")`):                 "false true",
		permit(`group("urn:down:group:vo") ? false : true`):                      "false true",
		permit(`values("sn")[0] == "A"`):                                         "false true",
		permit(`group("urn:down:group:vo") || group("urn:up:group:a")`):          "true false",
		permit(`group("urn:down:group:vo") && false`):                            "false false",
		permit(`!group("urn:up:group:b")`):                                       "true false",
		permit(`group("urn:down:group:vo")`) + permit(`mfa()`):                   "true false",
		deny(`group("urn:down:group:vo:banned")`):                                "false true",
		deny(`1 / size(values("sn")) == 7`):                                      "false true",
		deny(`group("urn:down:group:vo")`) + "\n- deny: mfa()":                   "false false",
		permit(strings.Repeat(`[1,2,3,4,5,6,7,8,9].all(x, `, 7) + "true)))))))"): "false true",
	} {
		if d := must(t, rules).Login(person); fmt.Sprint(d.Permitted, d.Failed) != want {
			t.Errorf("%s: %+v", rules, d)
		}
	}
}

func TestActions(t *testing.T) {
	rules := must(t, `
- {services: sp, resources: "https://sp.example/data", actions: [read], permit: affiliation("member")}
- {services: sp, resources: "https://sp.example/data", actions: [write], permit: affiliation("staff") && action == "write" && resource.endsWith(".csv")}
- {resources: ["https://sp.example/data/secret", "https://far.example/secret"], actions: [read, write], deny: "true"}
- {resources: "https://far.example", refer: ["https://pdp.far.example/soap"]}`)
	for _, c := range [][3]string{
		{"https://sp.example/data/a.csv", "read write delete", "Permit [read write] []"},
		{"https://sp.example/data/a.txt", "write read", "Permit [read] []"},
		{"https://sp.example/data/a.txt", "write Read", "Deny [] []"},
		{"https://sp.example/data/secret/a", "read", "Deny [] []"},
		{"https://sp.example/data//Secret/a", "read", "Deny [] []"},
		{"https://sp.example/data/x/../secret/a", "read", "Deny [] []"},
		{"https://sp.example/database", "read", "Indeterminate [] []"},
		{"https://far.example/a", "read", "Indeterminate [] [https://pdp.far.example/soap]"},
		{"https://far.example/secret", "read", "Deny [] []"},
	} {
		r := rules.Actions(facts(attribute.Affiliation, "member", "staff"), c[0], strings.Fields(c[1]))
		testkit.Equal(t, c[0]+" "+fmt.Sprint(r.Verdict, " ", r.Permitted, " ", r.Referrals), c[0]+" "+c[2])
	}
}
