//go:build interop

package interop

import (
	"fmt"
	"regexp"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
)

// TestCertificateLogin has OpenSSL be the authority and curl the browser.
func TestCertificateLogin(t *testing.T) {
	t.Parallel()
	dir, address := t.TempDir(), freeAddress(t)
	openssl := func(script string) { testkit.Output(t, nil, "sh", "-ec", `cd "$0"; `+script, dir) }
	testkit.Write(t, dir, "ca.cnf", "[ca]\ndefault_ca = own\n[own]\ndatabase = index\ncrlnumber = number\ndefault_md = sha256\ndefault_crl_days = 1\ncertificate = ca.crt\nprivate_key = ca.key\n")
	openssl(`touch index; echo 01 > number
		openssl req -x509 -newkey rsa:2048 -nodes -subj /O=Grid/CN=CA -keyout ca.key -out ca.crt -addext keyUsage=keyCertSign,cRLSign
		openssl req -x509 -newkey rsa:2048 -nodes -utf8 -subj '/O=Grid/CN=Zoë Lund' -keyout zoe.key -out zoe.crt -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE
		openssl ca -config ca.cnf -gencrl -out ca.crl`)
	h := startHub(t, "mdq: {}", fmt.Sprintf(`x509_login:
  url: https://%s
  listen: %[1]s
  tls: {key: keys/tls.key, cert: keys/tls.crt}
  homes: [{name: grid, label: Grid certificate, cas: [%[2]s/ca.crt], crls: [%[2]s/ca.crl]}]
mdq: {}`, address, dir))
	authority := testkit.Write(t, dir, "tls.crt", loopback().CertificatePEM())
	logIn := func() string {
		jar := t.TempDir() + "/cookies"
		curl := func(args ...string) string {
			return testkit.Output(t, nil, "curl", append([]string{"-sSL", "-m", "10", "--noproxy", "*", "-b", jar, "-c", jar, "--cacert", authority, "--cert", dir + "/zoe.crt", "--key", dir + "/zoe.key"}, args...)...)
		}
		page := curl(h.url + "/account")
		field := func(pattern string) string { return regexp.MustCompile(pattern).FindStringSubmatch(page)[1] }
		return curl(h.url+field(`method="post" action="(.*?)"`), "--data-urlencode", "csrf="+field(`name="csrf" value="(.*?)"`), "-d", "home=urn:fedhub:x509-home:grid")
	}
	wantAll(t, logIn(), "Your account", "Zoë Lund", "Grid certificate")
	openssl(`openssl ca -config ca.cnf -revoke zoe.crt; openssl ca -config ca.cnf -gencrl -out ca.crl`)
	wantAll(t, logIn(), "No certificate was accepted", "it has been revoked")
	startChromium(t).open(h.url + "/account").see("Grid certificate").look("x509-discovery").click("Grid certificate").see("your browser sent none").look("x509-refused").click("Try again").see("Find your")
}
