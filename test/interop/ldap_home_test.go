//go:build interop

package interop

import (
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
)

// campus is a slapd with people's passwords.
type campus struct {
	*directory
	server
}

func startCampus(t *testing.T) campus {
	t.Helper()
	d := newDirectoryOf(t, "campus.conf", "campus.ldif")
	return campus{d, d.start(t, "campus.conf")}
}

// home gives the section that makes it one, with StartTLS.
func (c campus) home() string {
	return fmt.Sprintf(`
local_homes:
  - name: campus
    label: Campus College
    domains: [campus.example]
    ca: %s/tls.crt
    ldap: {url: "ldap://%s", bind_dn: "cn=hub,dc=campus,dc=example", password: open sesame, base: "dc=campus,dc=example", timeout: 2s}
    attributes: [uid, mail, displayName, title, {name: eduPersonAffiliation, from: employeeType}, {name: eduPersonScopedAffiliation, value: member@campus.example}]
`, c.Dir, c.Address)
}

func (c campus) change(t *testing.T, ldif string) {
	t.Helper()
	testkit.Output(t, []byte(ldif), "env", "LDAPTLS_CACERT="+c.Dir+"/tls.crt", "ldapmodify", "-x", "-H", "ldaps://"+c.Secure, "-D", "cn=admin,dc=campus,dc=example", "-w", "admin")
}

func (c campus) set(t *testing.T, attribute, value string) {
	t.Helper()
	c.change(t, fmt.Sprintf("dn: uid=alice,dc=campus,dc=example\nchangetype: modify\nreplace: %s\n%[1]s: %s\n", attribute, value))
}

func TestLDAPHome(t *testing.T) {
	t.Parallel()
	directory := startCampus(t)
	h := newHub(t, "campus", "http").serve(t, "Campus Login", proxying("campus.example", "")+directory.home()+"back_channel: {}\n")
	testkit.Output(t, nil, fedhub(t), "check", "--config", h.config)
	sp := startShibboleth(t, h, false)
	try := func(name, password string) (*testkit.Browser, *testkit.Page) {
		browser := testkit.NewBrowser(t)
		return browser, browser.Get(sp.URL()+"/secure/index.html").Want("Campus College", "Field Notes").Submit("username", name, "password", password)
	}
	logIn := func(name string) map[string]string {
		browser, page := try(name, "correct horse")
		onward(page).Want("the protected page")
		return sp.session(t, browser)
	}

	first := logIn("alice")
	testkit.Equal(t, first["eppn"]+" "+first["affiliation"]+" "+first["mail"], "alice@campus.example member@campus.example alice@campus.example")
	testkit.Equal(t, logIn(" ALICE@Campus.Example ")["pairwise-id"], first["pairwise-id"])

	for _, wrong := range [][2]string{
		{"alice", ""}, {"alice", "wrong"}, {"nobody", "correct horse"}, {"twin", "correct horse"}, {"alice@other.example", "correct horse"},
		{"*", "correct horse"}, {"al*", "correct horse"}, {"alice)(uid=*", "correct horse"}, {`\61lice`, "correct horse"},
	} {
		_, page := try(wrong[0], wrong[1])
		testkit.Equal(t, page.Want("do not match an account").Status, http.StatusForbidden)
	}
	_, page := try("bob", "first password")
	page.Want("must be changed first")

	tab := startChromium(t).open(sp.URL() + "/secure/index.html").see("Campus College").press("alice\twrong\r").see("do not match").look("ldap-password")
	tab.press("correct horse\r").see("the protected page")

	// The identifier follows the entry, and not its name.
	directory.change(t, "dn: uid=alice,dc=campus,dc=example\nchangetype: modrdn\nnewrdn: uid=alicia\ndeleteoldrdn: 1\n\n"+
		"dn: uid=alice,dc=campus,dc=example\nchangetype: add\nobjectClass: inetOrgPerson\ncn: Another\nsn: Alice\nuserPassword: correct horse\n")
	testkit.Equal(t, logIn("alicia")["pairwise-id"], first["pairwise-id"])
	if successor := logIn("alice")["pairwise-id"]; successor == "" || successor == first["pairwise-id"] {
		t.Errorf("the new alice is %q", successor)
	}

	for i, name := range []string{"alice", "Alice", "ALICE", "aLice", "alice@campus.example"} {
		_, page := try(name, fmt.Sprint("guess ", i))
		page.Want("do not match")
	}
	_, page = try("alicE", "correct horse")
	testkit.Equal(t, page.Want("too many wrong passwords").Status, http.StatusTooManyRequests)

	// One that hangs, rather than refuses the connection.
	testkit.Check(t, directory.process.Signal(syscall.SIGSTOP))
	defer func() { testkit.Check(t, directory.process.Signal(syscall.SIGCONT)) }()
	_, page = try("alicia", "correct horse")
	testkit.Equal(t, page.Want("Your institution does not answer", "Campus College").Status, http.StatusServiceUnavailable)
	testkit.Eventually(t, "the cause in the log", func() bool { return strings.Contains(h.log.String(), "did not answer within 2s") })
}

func TestHeaderHome(t *testing.T) {
	t.Parallel()
	h := newHub(t, "legacy", "http")
	proxy := struct {
		site
		Hub string
	}{newSite(t), h.url}
	h.serve(t, "Legacy Login", proxying("legacy.example", "")+`
local_homes:
  - name: legacy
    label: Legacy Sign-on
    domains: [legacy.example]
    headers: {url: "`+proxy.URL()+`", secret: the secret of the sign-on proxy, user: X-Remote-User}
    attributes: [{name: mail, from: X-Remote-Mail}]
`)
	testkit.Write(t, proxy.Dir, "passwords", "dave:{SHA}"+base64.StdEncoding.EncodeToString(new(sha1.Sum([]byte("correct horse")))[:])+"\n")
	start(t, nil, "/usr/sbin/apache2", "-DFOREGROUND", "-f", render(t, "apache.conf", proxy.Dir, proxy), "-c", fmt.Sprintf("Include %q", render(t, "sign_on_proxy.conf", proxy.Dir, proxy)))
	sp, browser := startShibboleth(t, h, false), testkit.NewBrowser(t)
	browser.Header.Set("X-Remote-User", "root")
	browser.Header.Set("X-Remote-Mail", "root@legacy.example")

	asked := browser.Get(sp.URL() + "/secure/index.html")
	testkit.Equal(t, asked.Status, http.StatusUnauthorized)
	browser.Get(h.url + asked.URL.Path).Want("has not come through the home's proxy")

	browser.Header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte("dave:correct horse")))
	onward(browser.Get(asked.URL.String())).Want("the protected page")
	session := sp.session(t, browser)
	testkit.Equal(t, session["eppn"]+" "+session["mail"], "dave@legacy.example dave@legacy.example")
}
