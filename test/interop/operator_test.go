//go:build interop

package interop

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
)

// newHub prepares a hub whose configuration the test writes itself. Its folder has keys, and a TLS certificate for 127.0.0.1.
func newHub(t *testing.T, name, scheme string) *hub {
	t.Helper()
	dir := t.TempDir()
	h := &hub{url: scheme + "://" + freeAddress(t), config: filepath.Join(dir, "fedhub.yaml")}
	testkit.Write(t, dir, "metadata/.keep", "")
	testkit.Write(t, dir, "keys/.keep", "")
	for _, key := range []string{"signing", "metadata"} {
		testkit.Check(t, testkit.RSA(t, name+" "+key).Save(h.path("keys/"+key+".key"), h.path("keys/"+key+".crt")))
	}
	writeTLS(t, h.path("keys"))
	return h
}

func (h *hub) path(name string) string { return filepath.Join(filepath.Dir(h.config), name) }

// serve starts it with some sections, and those that every hub here has.
func (h *hub) serve(t *testing.T, name, sections string) *hub {
	t.Helper()
	if strings.HasPrefix(h.url, "https:") {
		sections += "\ntls: {key: keys/tls.key, cert: keys/tls.crt}\n"
	}
	if !strings.Contains(sections, "\nmetadata:") {
		sections += "\nmetadata: {sources: [{path: metadata}], signing: {key: keys/metadata.key, cert: keys/metadata.crt}}\n"
	}
	testkit.Write(t, h.path("."), "fedhub.yaml", fmt.Sprintf("url: %s\nsite: {name: %q}\norganization: {name: %[2]q}\ncontacts: {technical: tech@hub.example}\n%s", h.url, name, sections))
	h.server = start(t, nil, fedhub(t), "serve", "--config", h.config)
	fetch(t, h.url+"/readyz")
	return h
}

// proxying gives the sections of a SAML proxy in a scope, with more keys for its saml section.
func proxying(scope, more string) string {
	return fmt.Sprintf(`
login: {scopes: [%s]}
release: [{requested: all}]
saml: {signing: {key: keys/signing.key, cert: keys/signing.crt}, encryption: {key: keys/signing.key, cert: keys/signing.crt}, %s}
`, scope, more)
}

// onward sends the forms that a browser would send by itself, and agrees to whatever is asked.
func onward(page *testkit.Page) *testkit.Page {
	for page.Field("SAMLResponse") != "" || page.Field("SAMLRequest") != "" || page.Field("shown") != "" {
		page = page.Submit()
	}
	return page
}
