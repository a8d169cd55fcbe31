package server_test

import (
	"crypto"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// exchange is a society with the registry and the broker, and tom, who registers entities.
type exchange struct {
	*society
	tom *member
}

// withBroker gives edits for newSociety. Nothing in these tests has a name looked up but at a resolver of their own.
func withBroker(settings string) []string {
	if !strings.Contains(settings, "approval") {
		settings += " approval: none"
	}
	return []string{"metadata: {", "registry: {" + settings + "}\nbroker: {}\nmdq: {}\nmetadata: {signing: {key: signing.key, cert: signing.crt}, "}
}

func newExchange(t *testing.T, settings string) *exchange {
	t.Helper()
	s := newSociety(t, "", withBroker(settings)...)
	return &exchange{s, s.member("tom")}
}

// presentable takes an entity out of the hub's folder, and gives it what the profile demands.
func (r *rig) presentable(e *entity.Entity) {
	r.withdraw(e)
	e.Organization = entity.Organization{Name: entity.English("Example"), DisplayName: entity.English("Example"), URL: entity.English("https://example.org/")}
	e.Contacts = append(e.Contacts, entity.Contact{Type: entity.Technical, Name: "Tech", Email: "tech@example.org"})
}

func (r *rig) stranger(s *service) *service {
	s.SP.Discovery = []entity.Endpoint{{Indexed: entity.Indexed{Index: new(0)}, Binding: saml.Binding(entity.Disco.URI), Location: s.acs + "/chosen"}}
	s.SP.UI.Name, s.idp = s.SP.AttributeSets[0].Name, r.url+"/broker"
	if len(s.SP.AttributeSets[0].Requested) == 0 {
		s.SP.AttributeSets = nil
	}
	r.presentable(&s.Entity)
	return s
}

func encoded[S string | []byte](document S) string {
	return base64.StdEncoding.EncodeToString([]byte(document))
}

func file(e *entity.Entity) string { return "{'file': '" + encoded(e.Document()) + "'}" }

func (m *member) register(e *entity.Entity) *testkit.Page {
	m.Helper()
	return m.postFrom(m.get("/admin/entities/new"), "/admin/entities", "file", encoded(e.Document()))
}

// registration is an entity's place in the API, and the address of its view.
type registration struct{ path, view string }

// review gives one part of an entity's review.
func (a reply) review() reply {
	a.rig.Helper()
	part := reply{rig: a.rig, status: a.has().status}
	testkit.Check(a.rig, json.Unmarshal(a.Claims["review"], &part.Claims))
	return part
}

// admit has an operator vouch for all of a registration's claims.
func (x *exchange) admit(id string) registration {
	x.Helper()
	path := "/entities/" + id
	for _, name := range x.op.api(path).review().each("claims", "name") {
		x.op.api(path+"/vouch", "{'name': '"+name+"'}").has()
	}
	x.refresh()
	return registration{path, x.op.api(path + "/setup").has().text("view")}
}

type registeredHome struct {
	*home
	registration
}

type registeredService struct {
	*service
	registration
}

func (x *exchange) idp(name string) registeredHome {
	x.Helper()
	h := x.newHome(name)
	x.presentable(&h.Entity)
	return registeredHome{h, x.admit(x.tom.register(&h.Entity).Element("registration"))}
}

func (x *exchange) sp(name string, wants ...attribute.Name) registeredService {
	x.Helper()
	s := x.stranger(x.newService(name, wants...))
	return registeredService{s, x.admit(x.tom.register(&s.Entity).Element("registration"))}
}

// terms replaces an entity's. A later member replaces an earlier one.
func (x *exchange) terms(of registration, more ...string) reply {
	x.Helper()
	usual := "'allow': [], 'deny': [], 'approval': 'never', 'unless': [], 'webhook': '', 'offers': ['mail', 'givenName', 'sn'], 'schemas': [], 'rules_from': []"
	return x.tom.api(of.path+"/terms", "{"+strings.Join(append([]string{usual}, more...), ", ")+"}")
}

// discover begins a login by the discovery protocol, in a new browser.
func (x *exchange) discover(sp registeredService, more ...string) *testkit.Page {
	x.browser = testkit.NewBrowser(x)
	return x.browser.Get(x.url + "/broker/discovery?" + form(append(more, "entityID", sp.ID)...).Encode())
}

func (x *exchange) authenticate(idp registeredHome, at *testkit.Page) *testkit.Page {
	x.Helper()
	return x.browser.Post(x.url+"/broker/acs", saml.POSTForm(saml.ParamResponse, idp.response(at), ""))
}

// pair goes as far as a first login gets.
func (x *exchange) pair(sp registeredService, idp registeredHome) *testkit.Page {
	x.Helper()
	return x.authenticate(idp, idp.choose(x.discover(sp)))
}

func (x *exchange) returned(page *testkit.Page, sp registeredService, idp registeredHome) {
	x.Helper()
	if page.URL.String() != sp.acs+"/chosen?entityID="+url.QueryEscape(idp.ID) {
		x.Errorf("not back at the service, but at %s: %s", page.URL, page.Text())
	}
}

// published verifies a document of the hub's, and gives nil for a 404.
func (r *rig) published(address string) []*feed.Entry {
	r.Helper()
	request, err := http.NewRequestWithContext(r.Context(), http.MethodGet, address, http.NoBody)
	testkit.Check(r, err)
	response, err := http.DefaultClient.Do(request)
	testkit.Check(r, err)
	defer response.Body.Close()
	if response.StatusCode == http.StatusNotFound {
		return nil
	}
	read, err := feed.Read(response.Body, address, feed.Options{Now: r.clock.Now(), Trust: &xmldsig.Trust{Keys: []crypto.PublicKey{testkit.RSA(r, "signing").Key.Public()}}}, &feed.Spool{Dir: r.dir})
	testkit.Check(r, err)
	return read.Entries
}

// sees gives the partners in a view's feed with their roles, and checks that Metadata Query agrees on some entities.
func (x *exchange) sees(of registration, others ...string) string {
	x.Helper()
	var all []string
	for _, e := range x.published(of.view + "/feed.xml")[1:] {
		all = append(all, fmt.Sprint(e.ID, e.Roles))
	}
	for _, id := range others {
		listed := slices.ContainsFunc(all, func(line string) bool { return strings.HasPrefix(line, id+"[") })
		for _, name := range []string{id, entity.SHA1(id)} {
			testkit.Equal(x, fmt.Sprint(name, x.published(of.view+"/entities/"+url.PathEscape(name)) != nil), fmt.Sprint(name, listed))
		}
	}
	return strings.Join(all, " ")
}

// ruleSet gives the body that shares one rule.
func ruleSet(target, schema, rule, given, want string) string {
	text := fmt.Sprintf("name: test\nrules: [{%s}]\nexamples: [{given: {%s}, want: {%s}}]\n", rule, given, want)
	if schema != "" {
		text += "schema: " + schema
	}
	return "{'target': '" + target + "', 'text': " + fmt.Sprintf("%q", text) + "}"
}
