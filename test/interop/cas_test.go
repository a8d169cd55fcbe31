//go:build interop

package interop

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
)

// casClient is what the templates of CAS services need.
type casClient struct {
	site
	Hub, Validate string
}

// TestCAS has the hub between three CAS clients and a CAS server.
func TestCAS(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("/usr/lib/apache2/modules/mod_auth_cas.so"); err != nil || testkit.Run(t, nil, python, "-c", "import cas_server").Err != nil {
		testkit.Missing(t, "mod_auth_cas and django-cas-server")
	}
	h, home := newHub(t, "cas", "https"), newSite(t)
	two, three, php := casClient{newSite(t), h.url, "/serviceValidate"}, casClient{newSite(t), h.url, "/p3/serviceValidate"}, casClient{site: newSite(t), Hub: h.url}
	start(t, []string{"REQUESTS_CA_BUNDLE=" + h.path("keys/tls.crt")}, python, "-B", "testdata/django_cas.py", home.Address, home.Dir, h.url+"/local/campus/")
	h.serve(t, "Campus Login", fmt.Sprintf(`
login: {scopes: [campus.example]}
release: [{requested: all}]
local_homes:
  - name: campus
    label: Campus College
    domains: [campus.example]
    cas: {url: "%s/cas", logout: true}
    attributes: [{name: mail, from: email}, {name: displayName, from: nom}, {name: eduPersonAffiliation, from: statut}]
cas:
  services:
    - {name: two, label: Timetable, urls: ["%s"], user: eduPersonPrincipalName, request: [mail]}
    - {name: three, label: Gradebook, urls: ["%s/secure/"], user: pairwise-id, request: [displayName, eduPersonAffiliation]}
    - {name: php, label: Library, urls: ["%s"], user: eduPersonPrincipalName, request: [mail]}
`, home.URL(), two.URL(), three.URL(), php.URL()))
	for _, client := range []casClient{two, three} {
		writeTLS(t, client.Dir)
		testkit.Check(t, errors.Join(os.Mkdir(client.Dir+"/sessions", 0o777), os.Chmod(client.Dir+"/sessions", 0o777)))
		for _, page := range []string{"index.html", "staff", "faculty"} {
			testkit.Write(t, client.Dir, "www/secure/"+page, "the protected page")
		}
		testkit.Write(t, client.Dir, "www/open", "open")
		start(t, nil, "/usr/sbin/apache2", "-DFOREGROUND", "-f", render(t, "apache.conf", client.Dir, client), "-c", fmt.Sprintf("Include %q", render(t, "cas.conf", client.Dir, client)))
		fetch(t, client.URL()+"/open")
	}
	writeTLS(t, php.Dir)
	start(t, nil, "php", "-d", "error_reporting=E_ERROR", "-S", php.Address, render(t, "phpcas.php", php.Dir, php))
	fetch(t, home.URL()+"/cas/login")
	testkit.Output(t, nil, fedhub(t), "check", "--config", h.config)

	// Cookies ignore the port, and both Apaches use one name, so each gets a browser that shares only the hub's and the home's.
	browser := newTLSBrowser(t)
	browser.Jar = portJar{browser.Jar, map[string]http.CookieJar{three.Address: testkit.NewBrowser(t).Jar}}
	password := func(page *testkit.Page) *testkit.Page {
		testkit.Equal(t, page.URL.Host, home.Address)
		return page.Submit("username", "carol", "password", "correct horse")
	}
	logIn := func() {
		t.Helper()
		page := onward(password(browser.Get(two.URL() + "/secure/index.html"))).Want("the protected page")
		testkit.Equal(t, page.Header.Get("Seen"), "carol@campus.example; carol@campus.example;")
		page = onward(browser.Get(three.URL() + "/secure/staff")).Want("the protected page")
		user, rest, _ := strings.Cut(page.Header.Get("Seen"), "@campus.example; ")
		testkit.Equal(t, fmt.Sprint(len(user), rest), "26; Carol <O'Neil> & Zoë")
		onward(browser.Get(php.URL() + "/")).Want("carol@campus.example; carol@campus.example")
	}
	allOut := func() {
		t.Helper()
		for _, address := range []string{two.URL() + "/secure/index.html", three.URL() + "/secure/staff", php.URL() + "/"} {
			testkit.Equal(t, browser.Get(address).URL.Host, home.Address)
		}
	}

	browser.Get(php.URL() + "/?gateway").Want("nobody")
	logIn()
	testkit.Equal(t, browser.Get(three.URL()+"/secure/faculty").Status, http.StatusUnauthorized)
	browser.Get(h.url + "/cas/login?service=" + url.QueryEscape(three.URL()+"/elsewhere")).Want("This service is not connected")

	// A logout at a service reaches the others and the home, and comes back.
	browser.Get(php.URL() + "/?logout").Want("Log out?").Submit().Want("nobody")
	allOut()

	// So does one at the home.
	logIn()
	browser.Get(home.URL() + "/cas/logout")
	allOut()
}

// portJar keeps the cookies of some addresses apart.
type portJar struct {
	http.CookieJar
	apart map[string]http.CookieJar
}

func (j portJar) of(u *url.URL) http.CookieJar { return cmp.Or(j.apart[u.Host], j.CookieJar) }

func (j portJar) Cookies(u *url.URL) []*http.Cookie { return j.of(u).Cookies(u) }

func (j portJar) SetCookies(u *url.URL, cookies []*http.Cookie) { j.of(u).SetCookies(u, cookies) }
