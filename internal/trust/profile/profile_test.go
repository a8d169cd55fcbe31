package profile

import (
	"crypto/elliptic"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/trusttest"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

func check(t *testing.T, profile Profile, document string) []Finding {
	t.Helper()
	c := &Checker{Profile: profile, Now: testkit.Epoch}
	testkit.Check(t, c.Check(strings.NewReader(document), "test.xml"))
	return c.Findings
}

// verdict gives each code once, with its severity in each profile: E, W, or - for none.
func verdict(t *testing.T, document string) string {
	t.Helper()
	marks := make(map[Code][]byte)
	for i, profile := range profiles {
		for _, f := range check(t, profile, document) {
			if marks[f.Code] == nil {
				marks[f.Code] = []byte("---")
			}
			marks[f.Code][i] = strings.ToUpper(string(f.Severity))[0]
		}
	}
	var all []string
	for _, code := range slices.Sorted(maps.Keys(marks)) {
		all = append(all, fmt.Sprintf("%s %s", code, marks[code]))
	}
	return strings.Join(all, ", ")
}

type example struct{ want, entities string }

func certificate(t *testing.T, bits int, made time.Time) string {
	t.Helper()
	pair, err := keys.Generate("test", bits, made)
	testkit.Check(t, err)
	return trusttest.KeyOf(pair.Certificate)
}

// editor gives a function that changes an entity, by old and new text in turn.
func editor(t *testing.T, e string) func(...string) string {
	t.Helper()
	return func(edits ...string) string {
		edited := e
		for edit := range slices.Chunk(edits, 2) {
			edited = testkit.Replace(t, edited, edit[0], edit[1])
		}
		return edited
	}
}

func idpExamples(t *testing.T) []example {
	t.Helper()
	idp, key := editor(t, trusttest.IdP(t, "urn:a", "Alpha", "a.example")), trusttest.Key(t, "entity")
	certified := func(values ...string) string { return trusttest.With(idp(), entity.Certification, values...) }
	security := func(e, name string) string {
		return editor(t, e)("</EntityDescriptor>", `<ContactPerson contactType="other" xmlns:r="http://refeds.org/metadata" r:contactType="http://refeds.org/metadata/contactType/security">`+
			name+`<EmailAddress>mailto:csirt@a.example</EmailAddress></ContactPerson></EntityDescriptor>`)
	}
	return []example{
		{"", idp()},
		{"", idp(key, trusttest.KeyOf(testkit.ECDSA(t, elliptic.P256()).Certificate))},
		{"schema EEE", idp("<SingleSignOn", "<Stray/><SingleSignOn")},
		{"unsound EEE", idp("urn:a", "urn:a&#10;b")},
		{"expired EEE", trusttest.Until(idp(), testkit.Epoch)},
		{"duplicate EEE", idp() + idp()},
		{"entity-id EEE", idp("urn:a", "alpha")},
		{"entity-id -E-", idp("urn:a", "tag:a")},
		{"registration-missing -EW", idp("<Extensions>"+trusttest.Registration+"</Extensions>", "")},
		{"extension-repeated WEW", idp(trusttest.Registration, trusttest.Registration+trusttest.Registration)},
		{"organization-missing WEW", idp("<Organization>", "<!--", "</Organization>", "-->")},
		{"contact-missing EEE", idp("technical", "billing")},
		{"contact-technical E-W", idp("technical", "support")},
		{"contact-address WEW", idp("mailto:", "")},
		{"empty EEE", idp("<EmailAddress>", "<GivenName/><EmailAddress>")},
		{"saml2-missing EEE", idp("2.0:protocol", "1.1:protocol")},
		{"binding-missing EEE", idp("HTTP-Redirect", "HTTP-POST")},
		{"endpoint-not-https EEE", idp("https://idp", "http://idp")},
		{"endpoint-not-https EEE", idp("<SingleSignOn", `<SingleLogoutService Binding="urn:b" Location="https://a.example" ResponseLocation="javascript:x"/><SingleSignOn`)},
		{"key-missing EEE", idp("<KeyDescriptor>", `<KeyDescriptor use="encryption">`)},
		{"key-unreadable EEE", idp(key, key+trusttest.KeyOf([]byte("not one")))},
		{"key-unreadable EEE", idp(key, key+"<KeyDescriptor><ds:KeyInfo><ds:KeyName>k</ds:KeyName></ds:KeyInfo></KeyDescriptor>")},
		{"key-unreadable EEE", idp("</ds:KeyInfo>", "<ds:KeyValue><ds:DSAKeyValue><ds:Y>AAAA</ds:Y></ds:DSAKeyValue></ds:KeyValue></ds:KeyInfo>")},
		{"key-several EEE, key-weak EEE", idp(key, key+certificate(t, 1024, testkit.Epoch), "</ds:KeyInfo></KeyDescriptor><KeyDescriptor><ds:KeyInfo>", "")},
		{"logo-missing E--", idp("<mdui:Logo", "<!--", "</mdui:Logo>", "-->")},
		{"role-repeated EEE", idp("<Organization>", `<IDPSSODescriptor protocolSupportEnumeration="`+saml.NamespaceProtocol+
			`"><SingleSignOnService Binding="urn:b" Location="https://a.example/"/></IDPSSODescriptor><Organization>`)},
		{"expired EEE", idp(" protocol", ` validUntil="2020-01-01T00:00:00Z" protocol`)},
		{"entity-id E--", idp("urn:a", "urn:"+strings.Repeat("a", 253))},
		{"feed-registrars -W-", idp() + idp("urn:a", "urn:b", "urn:federation", "urn:abroad")},
		{"key-weak EEE", idp(key, key+certificate(t, 2040, testkit.Epoch))},
		{"certificate-expired WWW", idp(key, certificate(t, 2048, testkit.Epoch.AddDate(-40, 0, 0)))},
		{"scope-missing EEE", idp("<shibmd:Scope>a.example</shibmd:Scope>", "")},
		{"scope-not-domain EEE", idp("a.example", "@a.example")},
		{"scope-not-domain EEE", idp("a.example", "192.0.2.1")},
		{"scope-regexp EWE", idp("<shibmd:Scope>", `<shibmd:Scope regexp="true">`)},
		{"scope-case WWW", idp("a.example", "A.example")},
		{"attribute-name WWW", idp("</IDPSSO", `<saml:Attribute Name="mail"/></IDPSSO`)},
		{"display-name-missing EWW, empty EEE", idp("Alpha", " ")},
		{"category-misspelt WWW", certified("http://refeds.org/sirtfi")},
		{"", security(certified(entity.Sirtfi, entity.Sirtfi2), "<GivenName>CSIRT</GivenName>")},
		{"sirtfi EEE", security(certified(entity.Sirtfi2), "<GivenName>CSIRT</GivenName>")},
		{"sirtfi EEE", security(certified(entity.Sirtfi), "")},
		{"sirtfi EEE", certified(entity.Sirtfi)},
	}
}

func spExamples(t *testing.T) []example {
	t.Helper()
	const (
		information = `<mdui:InformationURL xml:lang="en">https://sp.example/</mdui:InformationURL>`
		description = `<mdui:Description xml:lang="en">About</mdui:Description>`
		wish        = `<RequestedAttribute Name="urn:oid:2.5.4.3" NameFormat="` + saml.NameFormatURI + `"/>`
		wishes      = `<AttributeConsumingService index="1"><ServiceName xml:lang="en">S</ServiceName>` + wish + `</AttributeConsumingService>`
	)
	whole := editor(t, trusttest.SP(t, "urn:s", "Sigma"))("</mdui:UIInfo>", information+description+"</mdui:UIInfo>", "</SPSSO", wishes+"</SPSSO")
	sp, noPrivacy := editor(t, whole), []string{"<mdui:PrivacyStatementURL", "<!--", "</mdui:PrivacyStatementURL>", "-->"}
	in := func(category string, edits ...string) string {
		return trusttest.With(sp(edits...), entity.Category, category)
	}
	all := []example{
		{"binding-missing EEE", sp("HTTP-POST", "HTTP-Artifact")},
		{"index-repeated WWW", sp(wishes, wishes+wishes)},
		{"encryption-key-missing EWW", sp(trusttest.Key(t, "entity"), "")},
		{"encryption-key-missing EWW, key-missing EEE", sp(trusttest.Key(t, "entity"), "", " protocol", ` AuthnRequestsSigned="true" protocol`)},
		{"attribute-name WWW", sp("urn:oid:2.5.4.3", "urn:mace:dir:attribute-def:cn")},
		{"category-research EEE", in("http://refeds.org/category/research-and-scholarship", information, "")},
		{"category-research EEE, display-name-missing EWW, empty EEE", in("http://refeds.org/category/research-and-scholarship", "Sigma", "")},
		{"privacy-missing EWW", in("https://refeds.org/category/anonymous", noPrivacy...)},
		{"category-access EEE", in("https://refeds.org/category/anonymous", information, "")},
		{"category-access EEE, privacy-missing EWW", in("https://refeds.org/category/pseudonymous", noPrivacy...)},
		{"category-access EEE, privacy-missing EWW", in("https://refeds.org/category/personalized", noPrivacy...)},
		{"category-conduct EEE", in("http://www.geant.net/uri/dataprotection-code-of-conduct/v1", wishes, "")},
		{"category-conduct EEE", in("https://refeds.org/category/code-of-conduct/v2", `Description xml:lang="en"`, `Description xml:lang="enm"`)},
	}
	for _, c := range categories {
		all = append(all, example{"", in(string(c.uri))})
	}
	return all
}

func TestEachRuleFindsItsFaultAndNothingElse(t *testing.T) {
	good := trusttest.IdPs(t, "a")
	examples := []example{
		{"document EEE", "<html/>"},
		{"document EEE", "<EntityDescriptor"},
		{"schema EEE", trusttest.Aggregate(testkit.Epoch, "")},
		{"feed-publication -W-, feed-validity -W-", testkit.Group("", good)},
		{"feed-publication -E-, feed-validity -E-", trusttest.Sign(t, "entity", testkit.Group("", good))},
		{"feed-validity -W-", testkit.Replace(t, trusttest.Aggregate(testkit.Epoch, good), "2030-01-08", "2030-02-08")},
	}
	for _, e := range slices.Concat(idpExamples(t), spExamples(t)) {
		examples = append(examples, example{e.want, trusttest.Aggregate(testkit.Epoch, e.entities)})
	}
	var shown string
	for _, e := range examples {
		testkit.Equal(t, verdict(t, e.entities), e.want)
		shown += " " + e.want
	}
	manual := string(testkit.Read(t, "../../../docs/profiles.md"))
	for code, rule := range rules {
		row := fmt.Sprintf("| `%s` | %s | %s | %s |", code, rule.severities[0], rule.severities[1], rule.severities[2])
		if !strings.Contains(shown, " "+string(code)+" ") || !strings.Contains(manual, strings.ReplaceAll(strings.ReplaceAll(row, "|  |", "| |"), "|  |", "| |")) {
			t.Errorf("%s has no example, or the manual lacks %s", code, row)
		}
	}
}

func TestAFindingSaysWhereAndHowToMendIt(t *testing.T) {
	bad := testkit.Replace(t, trusttest.IdPs(t, "b"), `<SingleSignOnService`, "\n\n<SingleSignOnService ResponseLocation='ftp://b.example'")
	findings := check(t, FEDURUS, testkit.Group("", trusttest.IdPs(t, "a")+bad))
	testkit.Equal(t, len(findings), 1)
	testkit.Equal(t, findings[0], Finding{
		Code: "endpoint-not-https", Severity: "error", EntityID: "urn:b", File: "test.xml", Line: 5,
		Message: `the ResponseLocation of its SingleSignOnService is "ftp://b.example"`, Fix: "Serve the endpoint over TLS, and publish its https address.",
	})
}
