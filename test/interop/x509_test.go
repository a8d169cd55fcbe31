//go:build interop

package interop

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
)

const namespace = "/DC=example/DC=hub/O=Polar Research"

// gridSite trusts a hub as the guide says, and has an Apache that demands client certificates.
type gridSite struct {
	site
	t      *testing.T
	hub    string
	apache server
}

func (s *gridSite) sync() {
	s.t.Helper()
	testkit.Output(s.t, nil, fedhub(s.t), "x509", "anchors", "--hub", s.hub, "--dir", s.Dir)
	if s.apache.process != nil { // it keeps the CRLs that it has read
		testkit.Check(s.t, s.apache.process.Signal(syscall.SIGHUP))
	}
}

func (s *gridSite) tool(program string, args ...string) (string, error) {
	s.t.Helper()
	testkit.Need(s.t, program)
	result := testkit.Run(s.t, nil, "env", append([]string{"X509_CERT_DIR=" + s.Dir + "/certificates", "X509_VOMS_DIR=" + s.Dir + "/vomsdir", "RANDFILE=" + s.Dir + "/run/random", program}, args...)...)
	return result.Stdout + result.Stderr, result.Err
}

// says wants a program to succeed or to fail, with some phrases.
func (s *gridSite) says(succeeds bool, command []string, phrases ...string) {
	s.t.Helper()
	text, err := s.tool(command[0], command[1:]...)
	if wantAll(s.t, text, phrases...); succeeds != (err == nil) {
		s.t.Errorf("%q: %v\n%s", command, err, text)
	}
}

func (s *gridSite) verify(path string) []string {
	return []string{"openssl", "verify", "-purpose", "sslclient", "-allow_proxy_certs", "-no-CAfile", "-no-CAstore", "-CApath", s.Dir + "/certificates", "-crl_check_all", "-untrusted", path, path}
}

func (s *gridSite) serves(phrase string, c issued) {
	s.t.Helper()
	testkit.Eventually(s.t, "Apache to say "+phrase, func() bool {
		text, _ := s.tool("curl", "-sS", "-m", "5", "--noproxy", "*", "--cacert", s.Dir+"/tls.crt", "--cert", c.File, "--key", c.KeyFile, "https://"+s.Address+"/index.html")
		return strings.Contains(text, phrase)
	})
}

func TestX509(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for _, args := range [][]string{{"init", dir, "--namespace", namespace}, {"root", "init", dir, "--namespace", namespace}, {"root", "sign", dir, dir + "/x509.crt", "--out", dir + "/below.crt"}} {
		testkit.Output(t, nil, fedhub(t), append([]string{"x509"}, args...)...)
	}
	r := startOperated(t, "keys/oidc.crt}\n", "keys/oidc.crt}\n  clients: [{id: portal, secret: portal-0123456789abcdef, redirect_uris: [https://portal.example/cb]}]\n",
		"mdq: {}", strings.ReplaceAll(`x509:
  ca: {key: DIR/x509.key, cert: DIR/below.crt}
  root: {cert: DIR/root.crt, crl: DIR/root.crl}
  namespace: `+namespace+`
  vos: [polar, ocean]
  portals: [{client: portal, lifetime: 1h, path_length: 1}]
mdq: {}`, "DIR", dir))
	polar, ocean := r.group("", "polar"), r.group("", "ocean")
	ice := r.group(polar, "ice")
	zoe := r.researcher("zoe", "Zoë", "O'Brien/CN=Admin", polar, ice, ocean, r.group("", "secret"))
	zoe.ask(ice+"/members", `, "role": "pilot"`)
	grid := &gridSite{site: newSite(t), t: t, hub: r.url}
	grid.sync()
	writeTLS(t, grid.Dir)
	testkit.Check(t, os.Chmod(testkit.Write(t, grid.Dir, "index.html", "the ice cores"), 0o644))
	grid.apache = grid.startApache(t, nil, "client_certificates.conf")

	certificate := zoe.get("x509", "cert", r.url)
	testkit.Equal(t, regexp.MustCompile(`^`+namespace+`/CN=Zoe OBrien CN Admin [a-z2-7]{12}$`).MatchString(certificate.Subject), true)
	grid.says(true, grid.verify(certificate.File), "OK")
	grid.says(true, []string{"grid-proxy-init", "-rfc", "-verify", "-cert", certificate.File, "-key", certificate.KeyFile, "-out", dir + "/own.pem"}, "Proxy Verify OK", certificate.Subject)
	grid.serves("the ice cores", certificate)

	// Nothing in a request but its key is believed.
	zoe.get("login", "--resource", "urn:fedhub:x509", "--scope", "x509.certificate", "--scope", "x509.proxy")
	request := func(options ...string) string {
		testkit.Output(t, nil, "openssl", append([]string{"req", "-new", "-nodes", "-keyout", dir + "/req.key", "-out", dir + "/req.csr", "-subj", namespace + "/CN=Online CA",
			"-addext", "basicConstraints=critical,CA:TRUE", "-addext", "subjectAltName=DNS:hub.example"}, options...)...)
		return dir + "/req.csr"
	}
	zoe.refused("this has 1024", "x509", "cert", "--csr", request("-newkey", "rsa:1024"), "--cert", dir+"/second.pem")
	second := zoe.get("x509", "cert", "--csr", request("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"), "--cert", dir+"/second.pem")
	text, _ := grid.tool("openssl", "x509", "-noout", "-text", "-in", second.File)
	testkit.Equal(t, fmt.Sprint(second.Subject, strings.Contains(text, "CA:FALSE"), strings.Contains(text, "DNS:")), fmt.Sprint(certificate.Subject, true, false))
	second.KeyFile = testkit.Write(t, dir, "second.key", testkit.Read(t, dir+"/req.key"))

	zoe.env = []string{"X509_USER_PROXY=" + dir + "/proxy.pem"}
	proxy := zoe.get("x509", "proxy")
	grid.says(true, grid.verify(proxy.File), "OK")
	grid.says(true, []string{"grid-proxy-info", "-f", proxy.File}, "RFC 3820 compliant impersonation proxy", "identity : "+certificate.Subject+"\n", "strength : 2048 bits")
	grid.says(true, []string{"grid-proxy-info", "-f", proxy.File, "-exists", "-valid", "11:00"})
	text, err := grid.tool("voms-proxy-info", "-file", proxy.File, "-fqan")
	testkit.Check(t, err)
	testkit.Equal(t, text, "/polar/Role=NULL/Capability=NULL\n/polar/ice/Role=NULL/Capability=NULL\n/polar/ice/Role=pilot/Capability=NULL\n/ocean/Role=NULL/Capability=NULL\n")
	grid.says(true, []string{python, "-B", "testdata/voms_verify.py", proxy.File}, "verified")
	grid.says(false, []string{"env", "X509_VOMS_DIR=" + t.TempDir(), python, "-B", "testdata/voms_verify.py", proxy.File}, "Cannot verify AC signature")
	grid.says(true, []string{"env", "X509_USER_CERT=" + proxy.File, "voms-verify"})
	testkit.Equal(t, strings.Join(zoe.get("x509", "proxy", "--voms", "polar:/polar/ice/Role=pilot", "--out", dir+"/pilot.pem").FQANs, " "), "/polar/ice/Role=pilot /polar /polar/ice")
	zoe.refused("is not a proxy of yours", "x509", "proxy", "--out", certificate.KeyFile)

	delegate(zoe, grid, request("-newkey", "rsa:2048"), dir)
	zoe.inChromium("/account/credentials").see("Grid proxy", certificate.Subject).look("x509-credentials")

	zoe.revoke(certificate.Serial)
	zoe.revoke(proxy.Serial)
	grid.sync()
	grid.serves("certificate revoked", certificate)
	grid.serves("the ice cores", second)
	grid.says(false, grid.verify(proxy.File), "certificate revoked")
	grid.says(true, grid.verify(dir+"/pilot.pem"), "OK")

	// The root revokes the hub's authority.
	testkit.Output(t, nil, fedhub(t), "x509", "root", "crl", dir, "--revoke", dir+"/below.crt")
	grid.sync()
	grid.serves("certificate revoked", second)
	zoe.refused("the root has revoked", "x509", "proxy")
}

// delegate has a portal get a proxy with curl, and pass it on as far as it may.
func delegate(p *researcher, grid *gridSite, request, dir string) {
	t := p.t
	t.Helper()
	post := func(path string, args ...string) (answer struct {
		Certificate, Chain string
		Token              string `json:"access_token"`
	},
	) {
		testkit.Check(t, json.Unmarshal([]byte(testkit.Output(t, nil, "curl", append([]string{"-sS", "--fail-with-body", "--noproxy", "*", p.url + path}, args...)...)), &answer))
		return answer
	}
	query := url.Values{"client_id": {"portal"}, "redirect_uri": {"https://portal.example/cb"}, "response_type": {"code"}, "scope": {"openid entitlements x509.proxy"}}
	code := p.browser.Get(p.url + "/oidc/authorize?" + query.Encode()).Want("Get short-lived proxies").Submit().URL.Query().Get("code")
	token := post("/oidc/token", "-u", "portal:portal-0123456789abcdef", "-d", "grant_type=authorization_code&redirect_uri=https://portal.example/cb&resource=urn:fedhub:x509&code="+code).Token
	got := post("/x509/proxies", "-H", "Authorization: Bearer "+token, "--data-urlencode", "csr@"+request, "-d", "lifetime=100h&path_length=9")
	path := testkit.Write(t, dir, "portal.pem", got.Certificate+string(testkit.Read(t, dir+"/req.key"))+got.Chain)
	testkit.Check(t, os.Chmod(path, 0o600))
	grid.says(true, []string{"voms-proxy-info", "-file", path, "-all"}, "/polar/ice/Role=pilot")
	grid.says(false, []string{"grid-proxy-info", "-f", path, "-exists", "-valid", "1:01"})
	for step, next := range []string{dir + "/onward.pem", dir + "/too-far.pem"} {
		grid.says(true, []string{"grid-proxy-init", "-rfc", "-valid", "0:30", "-cert", path, "-key", path, "-out", next})
		grid.says(step == 0, grid.verify(next), []string{"OK", "proxy path length constraint exceeded"}[step])
		path = next
	}
}
