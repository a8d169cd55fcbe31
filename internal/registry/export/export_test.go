package export_test

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/convert"
	"github.com/fedhub/fedhub/internal/registry/export"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

func service(id string, wishes ...saml.Attribute) *entity.Entity {
	set := entity.AttributeSet{}
	for _, w := range wishes {
		set.Requested = append(set.Requested, entity.RequestedAttribute{Attribute: w})
	}
	return &entity.Entity{ID: id, SP: &entity.SP{AttributeSets: []entity.AttributeSet{set}}}
}

func steps(tb testing.TB, text []byte) []convert.Step {
	tb.Helper()
	set, err := convert.Read("rules", text, attribute.Standard)
	testkit.Check(tb, err)
	all, err := set.Steps()
	testkit.Check(tb, err)
	return all
}

func TestShibbolethsFilesHaveTheFormsOfItsDocumentation(t *testing.T) {
	home := export.NewHome(attribute.Standard, "givenName from myLDAP", "lastname", "birthday", "subject-id", "eduPersonEntitlement", "mail", "role as urn:oid:1.3.6.1.4.1.5923.1.1.1.9")
	sp := service("https://sp.example/", saml.NewAttribute("displayName", ""), saml.NewAttribute("schacDateOfBirth", ""), saml.NewAttribute("mobile", ""), saml.NewAttribute("eduPersonScopedAffiliation", "", "staff@a.example"), saml.NewAttribute("eduPersonEntitlement", "", "urn:x:read"))
	sp.Attributes = entity.Attributes{saml.NewAttribute(entity.SubjectIDRequired, "", "any")}
	files := export.Files([]export.Release{home.For(sp, steps(t, testkit.Read(t, "../../../examples/shared-rules.yaml")))}, time.Time{})
	for name, parts := range map[string][]string{
		export.FilterFile: {
			`<AttributeFilterPolicyGroup xmlns="urn:mace:shibboleth:2.0:afp" id="fedhub" xsi:schemaLocation="urn:mace:shibboleth:2.0:afp http://shibboleth.net/schema/idp/shibboleth-afp.xsd">`,
			`<Rule xsi:type="AND"><Rule value="staff" xsi:type="Value"></Rule><Rule value="a.example" xsi:type="Scope">`, `<PolicyRequirementRule value="https://sp.example/" xsi:type="Requester">`,
			`<AttributeRule attributeID="samlSubjectID"><PermitValueRule xsi:type="ANY">`, `<AttributeRule attributeID="eduPersonEntitlement"><PermitValueRule xsi:type="OR"><Rule value="urn:x:read" xsi:type="Value">`,
		},
		export.ResolverFile: {
			`<AttributeResolver xmlns="urn:mace:shibboleth:2.0:resolver" xsi:schemaLocation=`, `<InputDataConnector attributeNames="givenName" ref="myLDAP">`,
			`name="urn:oid:1.3.6.1.4.1.5923.1.1.1.9" xsi:type="SAML2ScopedString">`, `<AttributeDefinition dependencyOnly="true" id="2" relyingParties="https://sp.example/" xsi:type="Simple"><InputAttributeDefinition ref="lastname">`,
			`<Template>${1} ${8}</Template>`, `<ValueMap><ReturnValue>0$2/$3/$1</ReturnValue><SourceValue>\A([0-9]{4})\x{2d}0([1-9])\x{2d}([12][0-9]|3[01])\z</SourceValue>`,
			`<AttributeEncoder encodeType="false" name="urn:oid:2.16.840.1.113730.3.1.241" xsi:type="SAML2String">`,
		},
	} {
		text := regexp.MustCompile(`\n *| xmlns:xsi="[^"]*"|fedhub_\w{12}_`).ReplaceAllString(string(files[name]), "")
		for _, part := range parts {
			if !strings.Contains(text, part) {
				t.Errorf("%s lacks %s:\n%s", name, part, text)
			}
		}
	}
	testkit.Equal(t, strings.Count(string(files[export.FilterFile]), "<AttributeRule"), 5)
}

func FuzzFiles(f *testing.F) {
	for _, text := range []string{`"'<&]]>--><!--`, "%{idp.sealer.keyPassword}", "#{T(java.lang.Runtime)}", "${a}", "$1\\"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if attribute.CheckText(text) != nil { // no metadata can hold it
			t.Skip()
		}
		home, rules := export.NewHome(attribute.Standard, "mail"), []convert.Step{{From: []attribute.Name{"mail"}, To: attribute.Name(text)}}
		for _, step := range []convert.Step{{Literals: []string{text, text}}, {Rewrites: []convert.Rewrite{{Pattern: "a", Into: []convert.Piece{{Text: text}, {}}}}}} {
			if step.From, step.To = rules[0].From, "cn"; export.Check([]convert.Step{step}) == nil {
				rules = append(rules, step)
			}
		}
		wishes := []saml.Attribute{saml.NewAttribute("mail", "", text), saml.NewAttribute(text, text), saml.NewAttribute("cn", "")}
		files := export.Files([]export.Release{home.For(service(text, wishes...), rules), home.For(service("urn:x", wishes...), rules)}, time.Time{})
		for _, name := range []string{export.FilterFile, export.ResolverFile} {
			if _, err := xml.Parse(files[name]); err != nil || export.Live(string(files[name])) {
				t.Errorf("%v: %s", err, files[name])
			}
		}
	})
}
