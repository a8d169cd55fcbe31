package server_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// inCatalog gives what the hub's own Metadata Query says of an entity, or nil.
func (x *exchange) inCatalog(id string) *feed.Entry {
	x.Helper()
	x.refresh()
	return append(x.published(x.url+"/mdq/entities/"+url.PathEscape(id)), nil)[0]
}

// startDNS answers with the TXT records in a map, by their names.
func startDNS(t *testing.T, records *sync.Map) string {
	t.Helper()
	socket, err := new(net.ListenConfig).ListenPacket(t.Context(), "udp", "127.0.0.1:0")
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, socket.Close()) })
	go func() {
		for packet := make([]byte, 1500); ; {
			n, from, err := socket.ReadFrom(packet)
			var m dnsmessage.Message
			if err != nil || m.Unpack(packet[:n]) != nil {
				return
			}
			m.Response, m.Authoritative, m.RCode = true, true, dnsmessage.RCodeNameError
			if text, has := records.Load(m.Questions[0].Name.String()); has {
				m.RCode, m.Answers = dnsmessage.RCodeSuccess, []dnsmessage.Resource{{
					Header: dnsmessage.ResourceHeader{Name: m.Questions[0].Name, Class: dnsmessage.ClassINET}, Body: &dnsmessage.TXTResource{TXT: []string{text.(string)}},
				}}
			}
			answer, _ := m.Pack()
			_, _ = socket.WriteTo(answer, from)
		}
	}()
	return socket.LocalAddr().String()
}

func TestEveryDomainMustBeProvenByItsOwnRegistration(t *testing.T) {
	var records sync.Map
	x := newExchange(t, "resolver: '"+startDNS(t, &records)+"',")
	h := x.newHome("east")
	x.presentable(&h.Entity)
	h.ID, h.IdP.Scopes = "https://login.east.example/idp", append(h.IdP.Scopes, attribute.Scope{Value: "West.example"})
	eve := x.member("eve")
	squat, page := eve.register(&h.Entity), x.tom.register(&h.Entity).Want("Not all of its domains are proven")
	path := "/entities/" + page.Element("registration")
	check := func(name string) reply { return x.tom.api(path+"/proofs", "{'name': '"+name+"', 'method': 'dns'}") }
	check("east.example").refusedWith(http.StatusConflict, "there is no TXT record")
	records.Store("_fedhub.example.", page.Element("challenge"))
	records.Store("_fedhub.east.example.", squat.Element("challenge"))
	check("east.example").refusedWith(http.StatusConflict, "is this entity’s text")
	check("other.example").refusedWith(http.StatusNotFound, "no claim")
	records.Store("_fedhub.east.example.", page.Element("challenge"))
	check("east.example").has()
	check("login.east.example").has("published_version", "0")
	check("west.example").refusedWith(http.StatusConflict, "proves nothing")
	testkit.Equal(t, x.inCatalog(h.ID), nil)
	records.Store("_fedhub.west.example.", page.Element("challenge"))
	check("west.example").has("published_version", "1")
	testkit.Equal(t, x.inCatalog(h.ID).Registrar, x.url)
	x.op.api("/entities/"+squat.Element("registration")).review().has("obstacles", `["That entityID is already registered. Ask to become one of its contacts.","Not all of its domains are proven."]`)

	// A later version that claims more waits, and the earlier one stays.
	for hidden, claim := range map[string]string{
		`<s:Scope xmlns:s="urn:mace:shibboleth:metadata:1.0" regexp="true">east.example</s:Scope>`:                            "the pattern east.example",
		`<s:Scope xmlns:s="urn:mace:shibboleth:metadata:1.0">bank.example</s:Scope>`:                                          "bank.example",
		`<u:DiscoHints xmlns:u="urn:oasis:names:tc:SAML:metadata:ui"><u:DomainHint>uni.example</u:DomainHint></u:DiscoHints>`: "uni.example",
	} {
		review := x.tom.api(path+"/versions", "{'file': '"+encoded(strings.Replace(string(h.Document()), "<md:Extensions>", "<md:Extensions>"+hidden, 1))+"'}").has("published_version", "1").review()
		testkit.Equal(t, strings.Contains(fmt.Sprint(review.each("claims", "name")), claim), true)
	}
	testkit.Equal(t, len(x.inCatalog(h.ID).Scopes), 2)
}

func TestRegisteringByURLAndProvingByAFile(t *testing.T) {
	x := newExchange(t, "")
	var served sync.Map
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if text, has := served.Load(r.URL.Path); has {
			_, _ = io.WriteString(w, text.(string))
		} else {
			http.Redirect(w, r, "/upload", http.StatusFound)
		}
	}))
	defer site.Close()
	s := x.stranger(x.newService("notes"))
	s.ID = site.URL + "/sp"
	served.Store("/metadata", string(s.Document()))
	page := x.tom.get("/admin/entities/new")
	x.tom.postFrom(page, "/admin/entities", "url", "http://notes.example/metadata").Want("must be an https one")
	x.tom.postFrom(page, "/admin/entities", "url", site.URL+"/moved").Want("302 Found")
	page = x.tom.postFrom(page, "/admin/entities", "url", site.URL+"/metadata").Want("fetched from")
	path, proof := "/entities/"+page.Element("registration"), "{'name': '"+site.Listener.Addr().String()+"', 'method': 'file'}"
	x.tom.key = page.Element("key")
	served.Store("/upload", page.Element("challenge"))
	x.tom.api(path+"/proofs", proof).refusedWith(http.StatusConflict, "302")
	served.Store("/.well-known/fedhub-registry.txt", "not found: "+page.Element("challenge"))
	x.tom.api(path+"/proofs", proof).refusedWith(http.StatusConflict, "no line of it")
	served.Store("/.well-known/fedhub-registry.txt", "another\r\n"+page.Element("challenge")+"\r\n")
	x.tom.api(path+"/proofs", proof).has("published_version", "1")

	// Its key reaches nothing else, though its person does.
	other := x.stranger(x.newService("other"))
	for _, call := range [][]string{{"/entities"}, {"/queue"}, {"/entities/" + x.tom.register(&other.Entity).Element("registration")}, {"/entities", file(&other.Entity)}, {path + "/contacts/remove", x.tom.named()}} {
		x.tom.api(call[0], call[1:]...).refusedWith(http.StatusForbidden, "only for one entity")
	}
	ann := x.member("ann")
	ann.get("/admin/entities").Press("Ask them", "entity", s.ID).Want("have been asked")
	testkit.Equal(t, ann.get("/admin"+path).Status, http.StatusForbidden)
	x.tom.get("/admin/queue").Want("become a contact").Press("Approve")
	ann.api(path+"/contacts/remove", x.tom.named()).has()
	x.tom.api(path).refusedWith(http.StatusForbidden, "a contact of this entity")
}

func TestNobodyTakesOverAnEntityID(t *testing.T) {
	x := newExchange(t, "")
	sp := x.sp("notes")
	eve, fake := x.member("eve"), x.stranger(x.newService("fake"))
	for id, cause := range map[string]string{
		x.wiki.ID: "from another source", sp.ID: "already registered", x.url + "/saml/idp/metadata": "the hub’s own", x.url + "/broker/metadata": "the hub’s own",
		"https://a.example/#{1}": "absolute URI", entity.SHA1(x.wiki.ID): "",
	} {
		fake.ID = id
		testkit.Equal(t, eve.register(&fake.Entity).Want(cause).Status/100, 4)
	}
	x.tom.api(sp.path+"/versions", file(&x.wiki.Entity)).refusedWith(http.StatusBadRequest, "cannot change")
	x.tom.api("/entities", "{'entity_id': 'https://unknown.example/sp'}").refusedWith(http.StatusConflict, "Send its metadata")
	x.tom.api("/entities", "{'file': '"+encoded("<html/>")+"'}").refusedWith(http.StatusBadRequest, "not the SAML metadata")

	// An operator's source that comes later still wins.
	sp.SP.UI.Name = entity.English("The operator’s")
	x.publish(&sp.Entity)
	testkit.Equal(t, x.inCatalog(sp.ID).Name.In().Value, "The operator’s")
}

func TestARegisteredEntityTakesNoPartInTheHubsLoginsUnlessLet(t *testing.T) {
	for roles, want := range map[string]string{"": "not allowed the sp role", "roles: [sp],": "Find your institution"} {
		t.Run(roles, func(t *testing.T) {
			x := newExchange(t, roles)
			sp, idp := x.sp("notes", attribute.Mail), x.idp("east")
			sp.idp, x.browser = x.url+"/saml/idp", testkit.NewBrowser(t)
			sp.begin(nil).Want(want)
			idp.choose(x.wiki.begin(nil)).Want("cannot be used")
		})
	}
}

func TestCategoriesAreGrantedAndNeverSelfAsserted(t *testing.T) {
	x := newExchange(t, "")
	s := x.stranger(x.newService("notes", attribute.Mail))
	s.Registrar, s.ValidUntil = "https://edugain.example", x.clock.Now().Add(time.Hour)
	s.Attributes = entity.Attributes{saml.NewAttribute(entity.Category, "", string(attribute.Personalized)), saml.NewAttribute(entity.Certification, "", entity.Sirtfi), saml.NewAttribute(entity.SubjectIDRequired, "", "any")}
	inRole := `<a:EntityAttributes xmlns:a="urn:oasis:names:tc:SAML:metadata:attribute"><s:Attribute xmlns:s="urn:oasis:names:tc:SAML:2.0:assertion" Name="x"><s:AttributeValue>smuggled</s:AttributeValue></s:Attribute></a:EntityAttributes>`
	page := x.tom.postFrom(x.tom.get("/admin/entities/new"), "/admin/entities", "file", encoded(strings.Replace(string(s.Document()), "<mdui:UIInfo", inRole+"<mdui:UIInfo", 1))).Want("Left out of its metadata", entity.Sirtfi)
	sp := x.admit(page.Element("registration"))
	x.clock.Advance(2 * time.Hour)
	document, err := x.inCatalog(s.ID).XML()
	testkit.Check(t, err)
	for _, text := range []string{"smuggled", "refeds.org", "edugain.example"} {
		testkit.Equal(t, strings.Contains(string(document), text), false)
	}
	testkit.Equal(t, x.inCatalog(s.ID).Has(entity.SubjectIDRequired, "any"), true)
	grant := func(category string) string {
		return "{'categories': ['" + category + "'], 'supports': [], 'certifications': []}"
	}
	x.tom.api(sp.path+"/grants", grant("urn:x:ours")).refusedWith(http.StatusForbidden, "an operator")
	x.op.api(sp.path+"/grants", grant("research-and-scholarship")).refusedWith(http.StatusConflict, "does not meet that")
	x.op.api(sp.path+"/grants", grant("urn:x:ours")).has()
	testkit.Equal(t, fmt.Sprint(x.inCatalog(s.ID).Values(entity.Category)), "[urn:x:ours]")
}

func TestEveryVersionIsKeptAndCanBeRestored(t *testing.T) {
	x := newExchange(t, "")
	sp := x.sp("notes", attribute.Mail)
	first := x.inCatalog(sp.ID).Digest
	x.tom.api(sp.path+"/versions", file(&sp.Entity)).has("latest_version", "1")
	x.tom.api(sp.path+"/attributes", "{'required': ['mial'], 'optional': []}").refusedWith(http.StatusBadRequest, `"mail"`)
	x.tom.api(sp.path+"/attributes", "{'required': ['surname'], 'optional': ['urn:x:shoe']}").has("published_version", "2")
	sp.SP.ACS[0].Location = "http://notes.example/acs"
	testkit.Equal(t, x.tom.api(sp.path+"/versions", file(&sp.Entity)).has("published_version", "2").review().each("findings", "code")[0], "endpoint-not-https")
	sp.SP.ACS[0].Location = sp.acs + "/2"
	testkit.Equal(t, fmt.Sprint(x.tom.api(sp.path+"/versions", file(&sp.Entity)).has("published_version", "4").review().each("wishes", "name")), "[sn urn:x:shoe]")
	x.tom.get("/admin"+sp.path+"/versions/4?against=1").Want("removed", "urn:oid:0.9.2342.19200300.100.1.3", "added", "urn:oid:2.5.4.4 sn (required)", "/acs/2")
	x.tom.get("/admin"+sp.path+"/versions/1").Press("Restore this version").Want("is restored", "Version 5 published", "version 1 again")
	testkit.Equal(t, x.inCatalog(sp.ID).Digest, first)
}

func TestAnOperatorApprovesWhatTheyHaveSeen(t *testing.T) {
	for mode, waits := range map[string]string{"new": "3", "versions": "2"} {
		t.Run(mode, func(t *testing.T) {
			x := newExchange(t, "approval: "+mode)
			sp := x.sp("notes")
			stale := x.op.get("/admin/queue").Want("have version 1 published")
			testkit.Equal(t, x.inCatalog(sp.ID), nil)
			x.tom.api(sp.path+"/attributes", "{'required': ['mail'], 'optional': []}").has("needs_approval", "true")
			stale.Press("Approve").Want("already been decided")
			testkit.Equal(t, x.op.heard("asks to have version"), 1)
			x.op.get("/admin/queue").Press("Decline", "note", "Who are you?")
			x.tom.get("/admin"+sp.path).Want("declined version 2", "Who are you?")
			x.tom.api(sp.path+"/restore", "{'version': 2}").has("published_version", "0")
			x.clock.Advance(91 * day) // the request expires, and is made again
			x.sweep()
			x.op.logIn().get("/admin/queue").Press("Approve").Want("is decided")
			testkit.Equal(t, x.inCatalog(sp.ID).ID, sp.ID)
			x.tom.api(sp.path+"/restore", "{'version': 1}").has("published_version", waits)

			sp.IdP = x.newHome("notes").IdP
			x.tom.api(sp.path+"/versions", file(&sp.Entity)).has("published_version", waits, "needs_approval", "true")
		})
	}
}

func TestACompromisedKeyLeavesAtOnceAndForGood(t *testing.T) {
	x := newExchange(t, "")
	sp, idp := x.sp("notes"), x.idp("east")
	x.pair(sp, idp)
	thief := *x.tom
	thief.key = x.tom.get("/admin" + idp.path).Press("Make another key").Element("key")
	thief.api(idp.path).has()
	x.tom.api(idp.path+"/withdraw", "{'reason': 'stolen', 'compromised': true}").has()
	for range x.nodes { // with no refresh
		testkit.Equal(t, x.published(sp.view+"/entities/"+url.PathEscape(idp.ID)) == nil && x.published(idp.view+"/feed.xml") == nil, true)
	}
	testkit.Equal(t, x.inCatalog(idp.ID), nil)
	testkit.Equal(t, x.op.heard("is compromised")+x.tom.heard("Your partner"), 2)
	testkit.Equal(t, thief.api(idp.path).status, http.StatusUnauthorized)
	x.tom.api(idp.path+"/delete", "{'confirm': true}").has()

	renewed, err := keys.SelfSign(idp.key.Key, "again", x.clock.Now())
	testkit.Check(t, err)
	idp.IdP.Keys[0] = entity.NewKey(entity.Signing, renewed.Certificate)
	idp.registration = x.admit(x.tom.register(&idp.Entity).Want("reported as compromised").Element("registration"))
	idp.IdP.Keys[0] = entity.NewKey(entity.Signing, testkit.RSA(t, "north").Certificate)
	x.tom.api(idp.path+"/versions", file(&idp.Entity)).has("published_version", "0", "needs_approval", "true")
	x.op.get("/admin/queue").Want("had a compromised key").Press("Approve").Want("is decided")
	testkit.Equal(t, x.sees(idp.registration, sp.ID)+x.sees(sp.registration, idp.ID), "")
}

func TestAnEntityWhoseCertificatesHaveAllExpiredIsWarnedAndThenPurged(t *testing.T) {
	x := newExchange(t, "")
	sp, idp := x.sp("notes"), x.idp("east")
	later, err := keys.SelfSign(sp.key.Key, "later", x.clock.Now().AddDate(20, 0, 0))
	testkit.Check(t, err)
	sp.SP.Keys = append(sp.SP.Keys, entity.NewKey(entity.Signing, later.Certificate))
	x.tom.api(sp.path+"/versions", file(&sp.Entity)).has("published_version", "2")
	x.pair(sp, idp)
	x.clock.Advance(keys.NotAfter(idp.key.Certificate).Sub(x.clock.Now()) + day)
	x.sweep()
	testkit.Equal(t, x.tom.heard("will be removed on"), 1)
	x.clock.Advance(29 * day)
	x.sweep()
	testkit.Equal(t, x.sees(sp.registration, idp.ID), idp.ID+"[idp]")
	x.clock.Advance(day)
	x.sweep()
	testkit.Equal(t, x.inCatalog(idp.ID) == nil && x.inCatalog(sp.ID) != nil, true)
	testkit.Equal(t, fmt.Sprint(x.query(`SELECT count(*) FROM pairs`), x.tom.heard("no longer published")), "[0] 1")
}

func TestAKeyThatHasBeenReplacedCanStillBeReported(t *testing.T) {
	x := newExchange(t, "")
	sp := x.sp("notes")
	sp.SP.Keys[0] = entity.NewKey(entity.Signing, testkit.RSA(t, "north").Certificate)
	x.tom.api(sp.path+"/versions", file(&sp.Entity)).has("published_version", "2")
	for range 2 {
		x.tom.api(sp.path+"/withdraw", "{'reason': 'stolen', 'compromised': true, 'version': 1}").has()
	}
	testkit.Equal(t, x.op.heard("is compromised"), 1)
	testkit.Equal(t, x.tom.api(sp.path+"/restore", "{'version': 1}").has("published_version", "2").review().text("obstacles")[:40], `["It has a key that was reported as comp`)
	x.tom.api(sp.path+"/withdraw", "{'reason': 'not ours', 'compromised': true, 'version': 3}").refusedWith(http.StatusConflict, "that was published")
}

func TestOwnMetadataInPlaceOfAFederationsIsANewEntity(t *testing.T) {
	x := newExchange(t, "approval: new")
	h := x.newHome("east")
	idp := x.admit(x.tom.postFrom(x.tom.get("/admin/entities/new"), "/admin/entities", "entity_id", h.ID).Element("registration"))
	x.op.get("/admin/queue").Press("Approve").Want("is decided")
	x.presentable(&h.Entity)
	x.tom.api(idp.path+"/versions", file(&h.Entity)).has().review().has("obstacles", `["Not all of its domains are proven."]`) // the operator vouched for a host, and not for a scope
	x.op.api(idp.path+"/vouch", "{'name': 'east.example'}").has("published_version", "1", "needs_approval", "true")
	testkit.Equal(t, x.inCatalog(h.ID), nil)
}

func TestNoRegistrationSpoilsAFeedForOthers(t *testing.T) {
	x := newExchange(t, "")
	sp := x.sp("notes")
	with := func(before, text string) reply {
		return x.tom.api(sp.path+"/versions", "{'file': '"+encoded(strings.Replace(string(sp.Document()), before, text+before, 1))+"'}")
	}
	for _, text := range []string{
		`<y:y xmlns:y="foo"/>`, `<y:y xmlns:y="urn:a b"/>`, `<y:y xmlns:y="http://a.example/?a&amp;b"/>`, `<y:y xmlns:y="urn:y">` + strings.Repeat("<y:y>", 90) + strings.Repeat("</y:y>", 91),
	} {
		with("<mdui:UIInfo", text).has("published_version", "1")
	}
	with("</ds:KeyInfo>", `<k:DEREncodedKeyValue xmlns:k="http://www.w3.org/2009/xmldsig11#">AAAA</k:DEREncodedKeyValue>`).has("published_version", "1")
	with("<mdui:UIInfo", "<?x y?>").has("published_version", "7")
	document, err := x.inCatalog(sp.ID).XML()
	testkit.Equal(t, err == nil && !strings.Contains(string(document), "<?x"), true)
}

func TestARegistrationThatIsNotPublishedShieldsNoGuest(t *testing.T) {
	r := newGuests(t, "", withBroker("")...)
	r.guest("gina").register(&r.stranger(r.newService("notes")).Entity).Want("Copy it now")
	r.ada.api(campus+"/guests/gina/delete", "{'confirm': true}").has()
}

func TestACompromiseReachesWhoeverHasTheEntityIDNowAndFormerPartners(t *testing.T) {
	const report = "{'reason': 'stolen', 'compromised': true}"
	x := newExchange(t, "")
	old, idp := x.sp("notes"), x.idp("east")
	x.tom.api(old.path+"/withdraw", "{'reason': 'moved'}").has()
	ann := x.member("ann")
	current := registeredService{old.service, x.admit(ann.register(&old.Entity).Element("registration"))}
	x.pair(current, idp)
	x.tom.api(old.path+"/withdraw", report).refusedWith(http.StatusForbidden, "Another registration")
	x.op.api(old.path+"/withdraw", report).has()
	testkit.Equal(t, x.inCatalog(old.ID) == nil && x.tom.heard("Your partner") == 1, true)

	x.pair(x.sp("maps"), idp)
	x.tom.api(idp.path+"/withdraw", "{'reason': 'looking into it'}").has()
	x.tom.api(idp.path+"/withdraw", report).has()
	testkit.Equal(t, x.tom.heard("Your partner"), 2)
}
