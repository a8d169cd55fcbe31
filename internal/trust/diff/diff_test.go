package diff_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/diff"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/trusttest"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

func compare(t *testing.T, before, after string) diff.Result {
	t.Helper()
	result, err := diff.Compare(trusttest.Catalog(t, "old", before).Snapshot(testkit.Epoch), trusttest.Catalog(t, "new", after).Snapshot(testkit.Epoch))
	testkit.Check(t, err)
	return result
}

func TestLayoutOrderAndValidityAreNoChange(t *testing.T) {
	a := trusttest.Until(strings.ReplaceAll(trusttest.IdPs(t, "a"), "><", ">\n  <"), testkit.Epoch.AddDate(1, 0, 0))
	a = strings.ReplaceAll(testkit.Replace(t, a, " entityID", ` xmlns:ui="`+entity.MDUI.URI+`" ID="_1" entityID`), "mdui:", "ui:")
	a = testkit.Replace(t, a, "<ds:X509Certificate>MII", "<ds:X509Certificate>\nM II")
	testkit.Equal(t, fmt.Sprint(compare(t, trusttest.IdPs(t, "a b gone"), trusttest.IdPs(t, "new b")+a)), "{[urn:new] [urn:gone] []}")
}

func TestWhatDecidesALoginIsAChange(t *testing.T) {
	a := trusttest.With(trusttest.IdPs(t, "a"), "urn:name", "urn:value")
	other := `<SingleSignOnService Binding="` + string(saml.BindingRedirect) + `" Location="https://other.example/"/>`
	for _, pair := range [][2]string{
		{testkit.Replace(t, a, "<SingleSignOn", other+"<SingleSignOn"), testkit.Replace(t, a, "</IDPSSO", other+"</IDPSSO")},
		{a, testkit.Replace(t, a, "format:uri", "format:basic")},
		{a, testkit.Replace(t, a, "</ds:KeyInfo></KeyDescriptor>", strings.TrimPrefix(trusttest.Key(t, "next"), "<KeyDescriptor><ds:KeyInfo>"))},
	} {
		testkit.Equal(t, len(compare(t, pair[0], pair[1]).Changed), 1)
	}
}

func TestEveryChangeIsTold(t *testing.T) {
	a := trusttest.IdPs(t, "a")
	edit := func(old, replacement string) string { return testkit.Replace(t, a, old, replacement) }
	for want, after := range map[string]string{
		`\[{key IDPSSO sha256:\w{64} until \S+}] \[] false`:             edit("<SingleSignOn", trusttest.Key(t, "next")+"<SingleSignOn"),
		`\[{key IDPSSO encryption sha256:.*}] \[{key IDPSSO sha256`:     edit("<KeyDescriptor>", `<KeyDescriptor use="encryption">`),
		`HTTP-Redirect https://evil.example/sso}] .* https://idp.examp`: edit("idp.example", "evil.example"),
		`\[{scope IDPSSO a.example \(regexp\)}] \[{scope IDPSSO a.exam`: edit("<shibmd:Scope>", `<shibmd:Scope regexp="1">`),
		`\[{attribute urn:name = urn:value}] \[] false`:                 trusttest.With(a, "urn:name", "urn:value"),
		`\[{name IDPSSO en Alpha}] \[{name IDPSSO en a}]`:               edit(">a<", ">Alpha<"),
		`\[{registrar urn:other}]`:                                      edit("urn:federation", "urn:other"),
		`\[{contact support mailto:tech@org.example}]`:                  edit("technical", "support"),
		`\[] \[] true`:   edit(" protocol", ` WantAuthnRequestsSigned="true" protocol`),
		`a \[] \[] true`: edit("https://org.example/", "https://other.example/"),
	} {
		if got := fmt.Sprint(compare(t, a, after).Changed); !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
