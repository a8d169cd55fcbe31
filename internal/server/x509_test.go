package server_test

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
)

const allX509 = "x509.certificate x509.proxy entitlements"

func parsePEM(t *testing.T, text string) *x509.Certificate {
	t.Helper()
	block, _ := pem.Decode([]byte(text))
	c, err := x509.ParseCertificate(block.Bytes)
	testkit.Check(t, err)
	return c
}

func named(m *member, name string) *member {
	m.says = append(m.says, sending(sent(attribute.SubjectID, m.name+"@"+m.home.domain), sent(attribute.DisplayName, name)))
	return m.logIn()
}

func TestASubjectIsUniqueStableAndNeverReassigned(t *testing.T) {
	f := newFacility(t, "", "")
	subject := func(m *member) string {
		return f.x509(m.approves(authority, allX509), "certificates").has().text("subject")
	}
	issued := f.x509(named(f.alice, "Σοφία \"Müller\"/CN=x").approves(authority, allX509), "certificates")
	c, first := parsePEM(t, issued.has().text("certificate")), issued.text("subject")
	_, err := c.Verify(x509.VerifyOptions{
		Roots: keys.Pool(parsePEM(t, f.browser.Get(f.url+"/x509/ca.pem").Body)), CurrentTime: f.clock.Now(), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	testkit.Check(t, err)
	testkit.Equal(t, fmt.Sprint(regexp.MustCompile(`^/O=Hub/CN=Sophia Muller CN x [a-z2-7]{12}$`).MatchString(first), c.IsCA, c.DNSNames, issued.lasts()), "true false [] 168h0m0s")
	testkit.Equal(t, keys.Same(c.PublicKey, testkit.RSA(t, "person").Key.Public()), true)
	testkit.Equal(t, subject(named(f.alice, "Someone Else")), first)
	testkit.Equal(t, fmt.Sprint(f.op.api("/people?"+form("q", first).Encode()).each("traced", "id")), "["+f.alice.id+"]")
	testkit.Equal(t, len(subject(named(f.member("long"), strings.Repeat("Wolfeschlegel ", 9)))) <= len("/O=Hub/CN=")+64, true)

	account := f.alice.certified()
	f.op.api("/people/"+f.alice.id+"/delete", "{'confirm': true}").has()
	f.op.api(f.polar+"/members", named(f.alice, "Σοφία \"Müller\"/CN=x").named()).has()
	again := f.alice.certified()
	testkit.Equal(t, fmt.Sprint(subject(f.alice) == first, again.text("uid") == account.text("uid"), again.text("account") == account.text("account")), "false false false")
	testkit.Equal(t, f.revoked(issued, account)+" "+f.entry(account.text("account")), "yes yes locked")
	testkit.Equal(t, fmt.Sprint(f.query(`SELECT about FROM certificates WHERE revoked_at > 0 GROUP BY about`), len(f.query(`SELECT tag FROM x509_subjects WHERE name = ''`))), "[{}] 1")
}

func TestAMinimumAssurance(t *testing.T) {
	f := newFacility(t, "", "assurance: [medium]")
	for _, what := range []string{"certificates", "proxies"} {
		f.x509(f.alice.approves(authority, allX509), what).refusedWith(403, "IAP/medium")
	}
	vetted := f.member("vera", sending(sent(attribute.SubjectID, "vera@north.example"), sent(attribute.Assurance, attribute.RAF+"/IAP/high")))
	f.x509(vetted.approves(authority, allX509), "certificates").has()
}

func TestAPortalGetsOnlyLimitedProxies(t *testing.T) {
	f := newFacility(t, "", "", `{from: notes, to: agent, resources: ["`, `{from: notes, to: agent, resources: ["`+authority+`", "`)
	f.op.api(f.ice+"/members", f.alice.named("'role': 'pilot'")).has()
	f.op.api(f.op.group(f.polar, "Δ team")+"/members", f.alice.named()).has()
	f.op.api(f.op.group("", "secret")+"/members", f.alice.named()).has()
	f.browser = f.alice.browser
	notes := f.app("notes")
	tokens := notes.logIn("scope", allX509)
	f.x509(tokens, "certificates").refusedWith(403, "a portal gets proxies")
	proxy := f.x509(tokens, "proxies", "lifetime", "99h", "path_length", "7").has(
		"path_length", "1", "fqans", `["/polar","/polar/ice","/polar/ice/Role=pilot"]`, "left_out", `["`+groupURN+`polar:%CE%94%20team"]`)
	testkit.Equal(t, proxy.lasts(), 2*time.Hour)
	serial, name := parsePEM(t, proxy.text("certificate")).SerialNumber.String(), strings.TrimPrefix(proxy.text("subject"), "/O=Hub/")
	for _, reported := range []string{serial, proxy.text("subject") + "/CN=" + serial, name + ",O=Hub"} {
		testkit.Equal(t, fmt.Sprint(f.op.api("/people?"+form("q", reported).Encode()).each("traced", "id")), "["+f.alice.id+"]")
	}
	f.x509(tokens, "proxies", "voms", "polar:/polar/ice/Role=NULL/Capability=NULL", "path_length", "0").has("path_length", "0", "fqans", `["/polar/ice","/polar","/polar/ice/Role=pilot"]`)
	f.x509(tokens, "proxies", "voms", "polar:/polar/Role=pilot").refusedWith(403, "do not hold")
	f.x509(tokens, "proxies", "voms", "secret").refusedWith(400, "no organisation")
	f.x509(tokens, "proxies", "path_length", "-1").refusedWith(400, "whole number")
	f.x509(tokens, "proxies", "csr", "x").refusedWith(400, "no certificate request")
	testkit.Equal(t, f.x509(notes.logIn("scope", "x509.proxy"), "proxies").has().text("fqans"), "")

	// One that the token is passed on to has limits of its own.
	passed := f.x509(f.app("agent").exchange(tokens).has(), "proxies").has("path_length", "0")
	own := f.x509(f.alice.approves(authority, allX509), "proxies").has("path_length", "5")
	f.alice.get("/account/credentials").Want("Issued to Field Notes", "Issued to Job Agent", "/polar/ice/Role=pilot")
	f.alice.get("/account").Submit("service", "notes", "do", "withdraw").Want("consent is withdrawn")
	testkit.Equal(t, f.revoked(proxy, passed, own), "yes yes no")
}
