//go:build interop

package interop

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
)

// confederation has a Local Federation Adaptor and a Local Adaptor on each side. The two Local Adaptors are in
// one federation, "sites", whose peering point is a hub of its own.
type confederation struct {
	ca                             string
	mds                            *hub
	mdsTLS                         string
	north                          side // a federation with a SAML home
	campus                         side // a site with a directory
	south                          side // a federation with three services
	library                        side // a site with one
	peering                        *hub
	home                           site
	homeProcess                    server
	slapd                          campus
	notes, maps, closed, catalogue *shibboleth
}

// side is an adaptor, and its way to the MDS.
type side struct {
	*hub
	*lookups
}

// lookups records an adaptor's searches. It keeps each federation's metadata back until a search has led there.
type lookups struct {
	mu       sync.Mutex
	searches []string
	found    string
	url      string
}

func watchLookups(t *testing.T, mds string) *lookups {
	t.Helper()
	target, err := url.Parse(mds)
	testkit.Check(t, err)
	l, proxy := new(lookups), httputil.NewSingleHostReverseProxy(target)
	proxy.ModifyResponse = func(response *http.Response) error {
		l.mu.Lock()
		defer l.mu.Unlock()
		if asked := response.Request.URL; asked.RawQuery != "" {
			body, err := io.ReadAll(response.Body)
			l.searches, l.found, response.Body = append(l.searches, asked.RawQuery), l.found+string(body), io.NopCloser(bytes.NewReader(body))
			return err
		} else if !strings.Contains(l.found, fmt.Sprintf(`"federation":%q`, strings.TrimPrefix(asked.Path, "/mds/"))) {
			response.StatusCode = http.StatusNotFound
		}
		return nil
	}
	server := httptest.NewServer(proxy)
	t.Cleanup(server.Close)
	l.url = server.URL
	return l
}

func (l *lookups) saw(search string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.ContainsFunc(l.searches, func(s string) bool { return strings.HasPrefix(s, search) })
}

// component has a hub's certificate issued for the key that it has, and gives its pki section.
func (c *confederation) component(t *testing.T, h *hub, name, rights, listener string) string {
	t.Helper()
	testkit.Check(t, testkit.RSA(t, name+" component").Save(h.path("component.key"), h.path("unsigned.crt")))
	testkit.Output(t, nil, "openssl", "req", "-new", "-subj", "/CN=ignored", "-key", h.path("component.key"), "-out", h.path("component.csr"))
	federation := cmp.Or(map[string]string{"campus": "sites", "library": "sites"}[name], name)
	testkit.Output(t, nil, fedhub(t), "pki", "issue", c.ca, "urn:example:component:"+name, "--federation", federation, "--host", "127.0.0.1", "--rights", rights, "--csr", h.path("component.csr"), "--out", h.path("component.crt"))
	if listener != "" {
		listener = fmt.Sprintf("url: %q", listener)
	}
	return fmt.Sprintf("\npki: {ca: %s/ca.crt, crl: %[1]s/ca.crl, key: component.key, cert: component.crt, %s}\n", c.ca, listener)
}

func (c *confederation) adaptor(s side, federation, more string) string {
	return fmt.Sprintf(`adaptor:
  mds: %s/mds/
  registrar: https://%s.example/
  refresh: 1h
  federations:
    - {name: north, certs: [%s], registrars: "https://north.example/"}
    - {name: south, certs: [%s], registrars: "https://south.example/"}
    - {name: sites, certs: [%s], registrars: "https://sites.example/"}
  %s
`, s.lookups.url, federation, c.north.signer(), c.south.signer(), c.peering.signer(), more)
}

func (c *confederation) service(t *testing.T, at side, name string, requests ...string) *shibboleth {
	t.Helper()
	return &shibboleth{site: newSite(t), Hub: at.hub.url, Registers: true, Decrypt: true, Name: name, Requests: requests}
}

const (
	oidMail        = "urn:oid:0.9.2342.19200300.100.1.3"
	oidDisplayName = "urn:oid:2.16.840.1.113730.3.1.241"
	oidTitle       = "urn:oid:2.5.4.12"
	oidExternal    = "urn:oid:1.3.6.1.4.1.25178.4.1.11"
)

func startConfederation(t *testing.T) *confederation {
	t.Helper()
	needPysaml2(t)
	c := &confederation{ca: t.TempDir(), mds: newHub(t, "mds", "http"), mdsTLS: "https://" + freeAddress(t), peering: newHub(t, "sites", "http"), home: newSite(t), slapd: startCampus(t)}
	for name, s := range map[string]*side{"north": &c.north, "campus": &c.campus, "south": &c.south, "library": &c.library} {
		*s = side{newHub(t, name, "http"), watchLookups(t, c.mds.url)}
	}
	testkit.Output(t, nil, fedhub(t), "pki", "init", c.ca, "--name", "Test Confederation")
	federations := ""
	for name, h := range map[string]*hub{"north": c.north.hub, "south": c.south.hub, "sites": c.peering} {
		federations += fmt.Sprintf(`{name: %s, certs: [%s], component: "urn:example:component:%[1]s", registrar: "https://%[1]s.example/"}, `, name, h.signer())
	}
	c.mds.serve(t, "MDS", c.component(t, c.mds, "mds", "mds", c.mdsTLS)+"mds: {federations: ["+federations+"]}")
	c.startHomes(t)
	c.startResources(t)
	c.peering.serve(t, "Sites", c.component(t, c.peering, "sites", "publish", "")+fmt.Sprintf(`metadata:
  signing: {key: keys/metadata.key, cert: keys/metadata.crt}
  sources: [{name: campus, url: "%s/feeds/adaptor.xml", certs: [%s]}, {name: library, url: "%s/feeds/adaptor.xml", certs: [%s]}]
  feeds: [{name: export, push: {url: "%s/mds/sites"}}]
`, c.campus.hub.url, c.campus.signer(), c.library.hub.url, c.library.signer(), c.mdsTLS))
	for federation, entities := range map[string]int{"north": 1, "south": 2, "sites": 2} {
		testkit.Eventually(t, federation+" at the MDS", func() bool {
			return bytes.Count(fetch(t, c.mds.url+"/mds/"+federation), []byte("<md:EntityDescriptor")) == entities
		})
	}
	return c
}

func (c *confederation) startHomes(t *testing.T) {
	t.Helper()
	const informing = "back_channel: {}\nconsent: [{mode: inform}]\n"
	writeKey(t, c.home.Dir, "north home")
	c.homeProcess = start(t, []string{"SSL_CERT_FILE=" + c.north.signer()}, python, "-B", "testdata/pysaml2_home.py", c.home.Address, c.home.Dir, c.north.hub.url+"/feeds/adaptor-mirrors.xml", c.north.signer())
	testkit.Write(t, c.north.path("metadata"), "home.xml", fetch(t, c.home.URL()+"/metadata"))
	// This federation leaves it to its home what each service gets. pysaml2 7.0 can verify no query.
	sections := strings.Replace(proxying("north-federation.example", fmt.Sprintf("peers: [{entity_id: %q, queries: unsigned}]", c.home.URL()+"/metadata")), "requested: all", "requested: all, allow: [mail, displayName, title]", 1)
	c.north.serve(t, "North Federation", sections+informing+c.component(t, c.north.hub, "north", "home,publish", "https://"+freeAddress(t))+c.adaptor(c.north, "north",
		fmt.Sprintf("homes: {entities: [%[1]q]}\n  mirror_to: [%[1]q]\n  push: {url: %q}", c.home.URL()+"/metadata", c.mdsTLS+"/mds/north")))
	c.campus.serve(t, "Campus Login", proxying("campus.example", "")+informing+c.slapd.home()+c.component(t, c.campus.hub, "campus", "home", "https://"+freeAddress(t))+
		c.adaptor(c.campus, "sites", `homes: {entities: ["urn:fedhub:home:campus"]}`))
}

func (c *confederation) startResources(t *testing.T) {
	t.Helper()
	c.notes, c.maps = c.service(t, c.south, "Field Notes", oidMail, oidTitle, oidExternal), c.service(t, c.south, "Ice Maps", oidDisplayName, oidTitle)
	c.closed, c.catalogue = c.service(t, c.south, "Closed Archive", oidMail), c.service(t, c.library, "Library Catalogue", oidMail, oidTitle, oidExternal)
	// These release whatever a home sends, so it is the home's side that makes the difference between services.
	sections := func(scope string, pulling *shibboleth) string {
		return strings.Replace(proxying(scope, fmt.Sprintf("peers: [{entity_id: %q, attributes: pull}]", pulling.URL()+"/sp")), "requested: all", "requested: all, allow: [mail, displayName, title]", 1) + "back_channel: {}\n"
	}
	const asking = "authentication,attributes,authorisation"
	c.south.serve(t, "South Federation", sections("south.example", c.notes)+c.component(t, c.south.hub, "south", asking+",publish", "")+c.adaptor(c.south, "south",
		fmt.Sprintf("services: {entities: [%q, %q]}\n  push: {url: %q}", c.notes.URL()+"/sp", c.maps.URL()+"/sp", c.mdsTLS+"/mds/south")))
	c.library.serve(t, "The Library", sections("library.example", c.catalogue)+c.component(t, c.library.hub, "library", asking, "")+
		c.adaptor(c.library, "sites", fmt.Sprintf("services: {entities: [%q]}", c.catalogue.URL()+"/sp")))
	for sp, h := range map[*shibboleth]*hub{c.notes: c.south.hub, c.maps: c.south.hub, c.closed: c.south.hub, c.catalogue: c.library.hub} {
		sp.Provider = fmt.Sprintf(`type="XML" path=%q`, testkit.Write(t, sp.Dir, "hub.xml", h.metadata(t, "idp")))
		h.trust(t, sp.start(t))
	}
	fetch(t, c.campus.hub.url+"/feeds/adaptor.xml")
	fetch(t, c.library.hub.url+"/feeds/adaptor.xml")
}

// trail is the sites that a browser has been to, in turn, and those that it has sent a password to.
type trail struct {
	http.RoundTripper
	sites, trusted []string
}

func (t *trail) RoundTrip(r *http.Request) (*http.Response, error) {
	origin := "http://" + r.URL.Host
	t.sites = slices.Compact(append(t.sites, origin))
	body, err := io.ReadAll(r.Body)
	if r.Body = io.NopCloser(bytes.NewReader(body)); bytes.Contains(body, []byte("horse")) || strings.Contains(r.URL.RawQuery, "horse") {
		t.trusted = append(t.trusted, origin)
	}
	if err != nil {
		return nil, err
	}
	return t.RoundTripper.RoundTrip(r)
}

// begin takes steps 1 to 5, and gives the page with the search's result.
func begin(browser *testkit.Browser, sp *shibboleth, address string) *testkit.Page {
	return onward(browser.Get(sp.URL()+"/secure/professors.html")).Want("Find your institution").Submit("q", address)
}

// walk takes the 18 steps of the architecture's §5.
func (c *confederation) walk(t *testing.T, sp *shibboleth, resource, home side, domain string) *testkit.Browser {
	t.Helper()
	t.Logf("from %s to %s", domain, sp.Name)
	browser, homeSite, way := testkit.NewBrowser(t), home.hub.url, []string{home.hub.url}
	if home == c.north {
		homeSite, way = c.home.URL(), []string{home.hub.url, c.home.URL(), home.hub.url}
	}
	went := &trail{RoundTripper: browser.Transport}
	browser.Transport = went
	c.slapd.set(t, "title", "Lecturer")

	found := begin(browser, sp, "alice@"+domain).Want("1 match", domain)
	testkit.Equal(t, resource.saw("homeDomain="+domain), true)                      // and not who she is
	page := found.Submit().Submit("username", "alice", "password", "correct horse") // 6 to 8
	if home == c.north {
		page = page.Submit() // 9
	}
	page = page.Want(sp.Name, "Lecturer").Submit().Submit() // 10, with the one page that tells her what is shared
	testkit.Equal(t, home.saw("entityID="+url.QueryEscape(resource.hub.url+"/saml/services/")), true)

	// Only an answer that is relayed from the home's repository has the new title, which the resource demands.
	c.slapd.set(t, "title", "Professor")
	page.Submit().Want("for professors") // 11 to 18
	session := sp.session(t, browser)
	testkit.Equal(t, session["title"]+"; "+session["displayName"], "Professor; ")
	testkit.Equal(t, session["mail"], "alice@"+domain)
	testkit.Equal(t, strings.Contains(session["external-affiliation"], "member@"+domain), true)
	testkit.Equal(t, fmt.Sprint(went.sites), fmt.Sprint(slices.Concat([]string{sp.URL(), resource.hub.url}, way, []string{resource.hub.url, sp.URL()})))
	testkit.Equal(t, fmt.Sprint(went.trusted), fmt.Sprint([]string{homeSite}))
	return browser
}

func TestConfederation(t *testing.T) {
	t.Parallel()
	c := startConfederation(t)
	testkit.WantSchemaValid(t, fetch(t, c.mds.url+"/mds/sites"))
	testkit.Check(t, testkit.XMLSecVerify(t, fetch(t, c.mds.url+"/mds/north"), c.north.signer()))
	testkit.Output(t, nil, "openssl", "verify", "-crl_check", "-CAfile", c.ca+"/ca.crt", "-CRLfile", c.ca+"/ca.crl", c.south.path("component.crt"))

	viaNorth := c.walk(t, c.notes, c.south, c.north, "north.example")    // federation adaptors on both sides
	c.walk(t, c.catalogue, c.library, c.north, "north.example")          // a local adaptor at the resource
	viaCampus := c.walk(t, c.notes, c.south, c.campus, "campus.example") // a local adaptor at home
	c.walk(t, c.catalogue, c.library, c.campus, "campus.example")        // local adaptors on both sides

	// Two services behind one adaptor get different attributes, and the second needs no second password where the home keeps a session.
	onward(onward(viaNorth.Get(c.maps.URL()+"/secure/index.html")).Submit("username", "alice", "password", "correct horse")).Want("the protected page")
	onward(viaCampus.Get(c.maps.URL() + "/secure/index.html")).Want("the protected page")
	for browser, name := range map[*testkit.Browser]string{viaNorth: "Alice North", viaCampus: "Alice Campus"} {
		session := c.maps.session(t, browser)
		testkit.Equal(t, session["displayName"]+"; "+session["mail"], name+"; ")
	}

	// A service that has not opted in reaches no other federation, even from a sign-on.
	onward(viaCampus.Get(c.closed.URL() + "/secure/index.html")).Want("There is nowhere to log in")

	tab := startChromium(t).open(c.maps.URL()+"/secure/index.html").see("Find your institution", "Campus College").look("confederation-discovery")
	tab.click("Campus College").see("Login name", "Ice Maps").press("alice\tcorrect horse\r").see("What Ice Maps will learn").click("Continue").see("the protected page")

	testkit.Check(t, c.homeProcess.process.Signal(syscall.SIGSTOP))
	defer func() { testkit.Check(t, c.homeProcess.process.Signal(syscall.SIGCONT)) }()
	var down *testkit.Page
	testkit.Eventually(t, "the hub to look again whether the home is up", func() bool {
		browser := testkit.NewBrowser(t)
		browser.StopAt = c.home.URL()
		down = begin(browser, c.notes, "alice@north.example").Submit()
		return down.Status != 0
	})
	down.Want("Your institution does not answer", "University of the North")
	startChromium(t).open(c.notes.URL()+"/secure/index.html").see("Find your institution", "University of the North").click("University of the North").see("does not answer", "Go there anyway").look("home-down")

	testkit.Output(t, nil, fedhub(t), "pki", "revoke", c.ca, "urn:example:component:south")
	begin(testkit.NewBrowser(t), c.notes, "alice@campus.example").Submit().Want("This service is not connected", "urn:example:component:south", "revoked")
	testkit.Output(t, nil, fedhub(t), "pki", "revoke", c.ca, "urn:example:component:campus")
	begin(testkit.NewBrowser(t), c.catalogue, "alice@campus.example").Submit().Want("That institution cannot be used")
	testkit.Equal(t, testkit.Run(t, nil, "openssl", "verify", "-crl_check", "-CAfile", c.ca+"/ca.crt", "-CRLfile", c.ca+"/ca.crl", c.south.path("component.crt")).Err != nil, true)
}
