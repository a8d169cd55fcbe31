//go:build interop

package interop

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
)

// TestSAML1 has the hub between Shibboleth SPs that are set to SAML 1, and SimpleSAMLphp as a Shibboleth 1.3 identity provider.
func TestSAML1(t *testing.T) {
	t.Parallel()
	h, home := newHub(t, "saml1", "http"), &simpleSAML{site: newSite(t), Shib13: true}
	service := func(key string) *shibboleth {
		return &shibboleth{site: newSite(t), Hub: h.url, KeyName: key, SSO: `<SSO entityID="` + h.url + `/saml/idp/metadata">SAML1</SSO>`}
	}
	pulling, pushed, unlisted := service("shibboleth"), service("second shibboleth"), service("third shibboleth")
	h.serve(t, "Test Hub", proxying("hub.example, tidewater.example", fmt.Sprintf(
		`peers: [{entity_id: "%s/idp", saml1: true, allow_legacy: true}, {entity_id: "%s/sp", saml1: true}, {entity_id: "%s/sp", saml1: true, attributes: push}]`,
		home.URL(), pulling.URL(), pushed.URL()))+`back_channel: {mutual_tls: {url: "https://`+freeAddress(t)+`", tls: {key: keys/tls.key, cert: keys/tls.crt}}}`)
	testkit.WantSchemaValid(t, h.metadata(t, "idp"))
	testkit.Write(t, home.Dir, "hub.xml", h.metadata(t, "sp"))
	render(t, "shib13-idp-hosted.php", home.Dir, home)
	h.trust(t, []byte(testkit.Replace(t, string(home.start(t)), "<md:KeyDescriptor",
		`<md:Extensions><Scope xmlns="urn:mace:shibboleth:metadata:1.0">tidewater.example</Scope></md:Extensions><md:KeyDescriptor`)))
	for _, sp := range []*shibboleth{pulling, pushed, unlisted} {
		sp.Provider = fmt.Sprintf(`type="XML" path=%q`, testkit.Write(t, sp.Dir, "hub.xml", h.metadata(t, "idp")))
		h.trust(t, sp.start(t))
	}

	browser := testkit.NewBrowser(t)
	fromHome := browser.Get(pulling.URL()+"/secure/index.html").Submit("username", "alice", "password", "secret")
	testkit.Equal(t, fromHome.Forms[0].Action.String(), h.url+"/saml1/sp/acs")
	page := fromHome.Submit()
	for _, sp := range []*shibboleth{pulling, pushed} {
		if sp == pushed {
			page = browser.Get(sp.URL() + "/secure/index.html")
		}
		page = page.Want("Field Notes").Submit()
		response, err := base64.StdEncoding.DecodeString(page.Field("SAMLResponse"))
		testkit.Check(t, err)
		testkit.Equal(t, strings.Contains(string(response), "AttributeValue"), sp == pushed)
		page.Submit().Want("the protected page")
		browser.Get(sp.URL()+"/Shibboleth.sso/Session").Want("urn:oasis:names:tc:SAML:1.1:protocol", "urn:oasis:names:tc:SAML:1.0:am:")
		session := sp.session(t, browser)
		testkit.Equal(t, session["eppn"]+" "+session["affiliation"]+" "+session["mail"], "alice@tidewater.example staff@tidewater.example member@tidewater.example zoe@mail.example")
		testkit.Equal(t, strings.HasSuffix(session["pairwise-id"], "@hub.example"), true)
	}
	fromHome.Submit().Want("already used")
	browser.Get(unlisted.URL()+"/secure/index.html").Want("This service is not connected", "SAML 1.1")
}
