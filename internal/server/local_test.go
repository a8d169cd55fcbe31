package server_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/cas"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

const proxySecret = "the secret of the sign-on proxy"

// site is a hub with a home of each kind. Its CAS server says what the test has set, and nothing listens for its directory.
type site struct {
	*rig
	cas           *httptest.Server
	answer, asked atomic.Value
}

func newSite(t *testing.T) *site {
	t.Helper()
	s := new(site)
	s.cas = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			s.asked.Store(r.URL.Path + "?" + r.URL.RawQuery)
			_, _ = io.WriteString(w, s.answer.Load().(string))
		}
	}))
	t.Cleanup(s.cas.Close)
	gone := httptest.NewServer(nil)
	gone.Close()
	s.rig = newRig(t, "saml:\n", fmt.Sprintf(`local_homes:
  - {name: cas, label: By CAS, domains: [cas.example], cas: {url: "%s/cas/login"}, attributes: [{name: mail, from: email}]}
  - {name: proxy, label: By proxy, domains: [proxy.example], headers: {user: X-User, secret: %s, separator: ";"}, attributes: [{name: displayName, from: X-Name}, {name: mail, from: X-Mail}]}
  - {name: ldap, label: By LDAP, domains: [ldap.example], ldap: {url: "ldap://%s", base: "dc=example"}}
saml:
`, s.cas.URL, proxySecret, gone.Listener.Addr()))
	s.policy("release: [{allow: [mail, displayName, voPersonExternalID]}]")
	s.browser.StopAt = s.cas.URL
	return s
}

func (s *site) at(home string, edits ...func(*saml.AuthnRequest)) *testkit.Page {
	return s.wiki.begin(func(r *saml.AuthnRequest) {
		r.Scoping.IDPs = []string{"urn:fedhub:home:" + home}
		for _, edit := range edits {
			edit(r)
		}
	})
}

func forced(r *saml.AuthnRequest)  { r.ForceAuthn = true }
func passive(r *saml.AuthnRequest) { r.Passive = true }

func (s *site) back(at *testkit.Page, ticket, outcome string) *testkit.Page {
	s.answer.Store(`<cas:serviceResponse xmlns:cas="http://www.yale.edu/tp/cas">` + outcome + `</cas:serviceResponse>`)
	return s.browser.Get(at.URL.Query().Get("service") + "?ticket=" + url.QueryEscape(ticket))
}

func casUser(name, more string) string {
	return "<cas:authenticationSuccess><cas:user>" + name + "</cas:user>" + more + "</cas:authenticationSuccess>"
}

func TestACASHomeIsBelievedOnlyOnOneClearYes(t *testing.T) {
	s := newSite(t)
	s.wiki.denied(s.back(s.at("cas", passive), "", ""), saml.NoPassive)
	at := s.at("cas")
	for outcome, cause := range map[string]string{
		`<cas:authenticationFailure code="INVALID_TICKET">` + casUser("root", "") + `</cas:authenticationFailure>`: "INVALID_TICKET",
		`<cas:authenticationFailure code="X"/>` + casUser("root", ""):                                              "one outcome",
		casUser("a", "<cas:user>root</cas:user>"):                                                                  "user",
		casUser("", ""): "not a name", casUser("root<b/>x", ""): "not a name", casUser("a&#10;b", ""): "not one line",
		casUser("a", "<cas:proxies><cas:proxy>https://other.example/</cas:proxy></cas:proxies>"): "proxy ticket",
	} {
		s.refused(s.back(at, "ST-1", outcome), cause)
	}
	const ticket = "ST-2&service=other"
	a := s.wiki.granted(consented(s.back(at, ticket, casUser("carol", "<cas:attributes><cas:email>c@mail.example</cas:email><cas:displayName>Unlisted</cas:displayName></cas:attributes>"))))
	testkit.Equal(t, values(a)+"; "+a.Class, "mail=c@mail.example; voPersonExternalID=carol@cas.example; "+login.ClassUnspecified)
	service := at.URL.Query().Get("service")
	testkit.Equal(t, s.asked.Load().(string), "/cas/p3/serviceValidate?"+form("service", service, "ticket", ticket).Encode())

	renewed := s.at("cas", forced)
	testkit.Equal(t, values(s.wiki.granted(consented(s.back(renewed, "ST-3", casUser("eve@north.example", ""))))), "")
	testkit.Equal(t, fmt.Sprint(renewed.URL.Query().Get("renew"), strings.Contains(s.asked.Load().(string), "renew=true")), "truetrue")

	s.browser.Post(service, url.Values{cas.ParamLogout: {string(cas.Logout("ST-unknown", s.clock.Now()))}})
	s.signedOn(true)
	s.browser.Post(service, url.Values{cas.ParamLogout: {string(cas.Logout("ST-3", s.clock.Now()))}})
	s.signedOn(false)

	at = s.at("cas")
	s.cas.Close()
	s.back(at, "ST-4", "").Want("Your institution does not answer", "By CAS")
	s.clock.Advance(time.Minute)
	s.at("cas").Want("Your institution does not answer", "Go there anyway")
}

func TestHeadersCountOnlyFromTheProxyAndForItsOwnHome(t *testing.T) {
	s := newSite(t)
	headers := s.browser.Header
	headers.Set("X-User", "dave")
	s.refused(s.at("proxy"), "has not come through")
	headers.Set("Fedhub-Proxy-Secret", proxySecret+"x")
	s.refused(s.at("proxy"), "has not come through")

	headers.Set("Fedhub-Proxy-Secret", proxySecret)
	s.wiki.denied(s.at("proxy", forced), saml.AuthnFailed)
	s.wiki.denied(s.at("proxy", passive), saml.NoPassive)
	s.refused(s.browser.Get(strings.Replace(s.at("ldap").URL.String(), "/ldap/", "/proxy/", 1)), "no such page")
	for cause, values := range map[string][]string{"named nobody": {"(null)"}, "has come twice": {"root", "dave"}, "several names": {"root, dave"}} {
		headers["X-User"] = values
		s.refused(s.at("proxy"), cause)
	}
	headers.Set("X-User", "dave")
	headers.Set("X-Name", `Dave\; the Younger`)
	headers.Set("X-Mail", "a@mail.example; b@mail.example;")
	testkit.Equal(t, values(s.wiki.granted(consented(s.at("proxy")))), "mail=a@mail.example; mail=b@mail.example; displayName=Dave; the Younger; voPersonExternalID=dave@proxy.example")
}

func TestOnlyAHomeThatTheHubAuthenticatesAtNeedsNoProxying(t *testing.T) {
	s := newSite(t)
	page := s.wiki.begin(func(r *saml.AuthnRequest) { r.Scoping.ProxyCount = new(0) }).Want("By LDAP", "Password")
	s.wiki.denied(s.at("cas", func(r *saml.AuthnRequest) { r.Scoping.ProxyCount = new(0) }), saml.ProxyCountExceeded)

	// An empty password never reaches the directory, which would have been found down.
	page.Submit("username", "alice", "password", "").Want("do not match")
	page.Submit("username", "alice", "password", "x").Want("Your institution does not answer")
	s.refused(page.In(testkit.NewBrowser(t)).Submit("username", "alice", "password", "x"), "started elsewhere")
}
