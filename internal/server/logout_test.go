package server_test

import (
	"crypto"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// peer is a service or a home, as far as Single Logout goes.
type peer struct {
	*rig
	id, endpoint string // its own, and the hub's
	key          keys.Pair
	front        string
}

func (r *rig) peer(e *entity.Entity, d *entity.Descriptor, key keys.Pair, face string, binding saml.Binding) *peer {
	p := &peer{r, e.ID, r.url + "/saml/" + face + "/slo", key, e.ID + "/slo"}
	d.Logout = append(d.Logout, entity.Endpoint{Binding: binding, Location: p.front})
	r.publish(e)
	return p
}

func (s *service) withLogout(binding saml.Binding) *peer {
	return s.rig.peer(&s.Entity, &s.SP.Descriptor, s.key, "idp", binding)
}

func (h *home) withLogout() *peer {
	return h.rig.peer(&h.Entity, &h.IdP.Descriptor, h.key, "sp", saml.BindingRedirect)
}

func (p *peer) request(a *saml.Assertion, edits ...func(*saml.Logout)) *saml.Logout {
	m := &saml.Logout{ID: saml.NewID(), Issuer: p.id, Destination: p.endpoint, IssueInstant: p.clock.Now(), NameID: a.NameID, SessionIndexes: []string{a.SessionIndex}}
	for _, edit := range edits {
		edit(m)
	}
	return m
}

func (p *peer) link(m *saml.Logout, key crypto.Signer) string {
	data, err := m.Marshal(saml.BindingRedirect, p.key)
	testkit.Check(p, err)
	address, err := saml.RedirectURL(p.endpoint, m.Param(), data, relayState, key)
	testkit.Check(p, err)
	return address
}

func (p *peer) send(m *saml.Logout) *testkit.Page { return p.browser.Get(p.link(m, p.key.Key)) }

// read gives the signed message that a page carries to the peer.
func (p *peer) read(page *testkit.Page, param string) *saml.Logout {
	p.Helper()
	envelope, err := saml.DecodeRedirect(page.URL.RawQuery, param)
	if page.Field(param) != "" {
		envelope, err = saml.DecodePOST(page.Forms[0].Fields, param)
	}
	if err != nil {
		p.Fatalf("no %s for %s at %s: %s", param, p.id, page.URL, page.Text())
	}
	received, err := saml.ReadLogout(envelope, param)
	testkit.Check(p, err)
	m, err := received.Verify(p.hubTrust(), p.front)
	testkit.Check(p, err)
	testkit.Equal(p, m.Signed && (param == saml.ParamRequest || envelope.RelayState == relayState), true)
	return m
}

func (p *peer) respond(page *testkit.Page, code saml.Code) *testkit.Page {
	p.Helper()
	return p.send(&saml.Logout{ID: saml.NewID(), Issuer: p.id, Destination: p.endpoint, IssueInstant: p.clock.Now(), InResponseTo: p.read(page, saml.ParamRequest).ID, Code: code})
}

func (p *peer) status(page *testkit.Page) string {
	p.Helper()
	return statusOf(p.read(page, saml.ParamResponse))
}

func statusOf(m *saml.Logout) string {
	return strings.ReplaceAll(strings.TrimSpace(string(m.Code+" "+m.Detail)), "urn:oasis:names:tc:SAML:2.0:status:", "")
}

func (p *peer) bySOAP(m *saml.Logout, key keys.Pair) string {
	p.Helper()
	m.Destination = ""
	data, err := m.Marshal(saml.BindingSOAP, key)
	testkit.Check(p, err)
	received, err := saml.ReadSOAPLogout(p.post(strings.TrimPrefix(p.endpoint, p.url)+"/soap", data, nil, "").Body.Bytes(), saml.ParamResponse)
	if err != nil {
		return "fault"
	}
	response, err := received.Verify(p.hubTrust(), "")
	testkit.Check(p, err)
	return statusOf(response)
}

// listener is a back channel. It keeps what it is sent, and answers as it is told to.
type listener struct {
	url    string
	mu     sync.Mutex
	bodies []string
	status int
	code   saml.Code
}

func newListener(t *testing.T) *listener {
	t.Helper()
	l := &listener{status: http.StatusOK, code: saml.Success}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.bodies = append(l.bodies, string(body))
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(l.status)
		if id := regexp.MustCompile(` ID="(\w+)"`).FindSubmatch(body); id != nil {
			response := saml.Logout{ID: "_r", Issuer: "https://portal.example/sp", IssueInstant: testkit.Epoch, InResponseTo: string(id[1]), Code: l.code}
			data, _ := response.Marshal(saml.BindingRedirect, keys.Pair{})
			_, _ = w.Write(saml.Envelop(data))
		}
	}))
	t.Cleanup(server.Close)
	l.url = server.URL
	return l
}

func (l *listener) take() (bodies []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	bodies, l.bodies = l.bodies, nil
	return bodies
}

// session is a browser that is logged in at north, at the wiki (front channel), the portal (SOAP) and notes (back channel).
type session struct {
	*rig
	front          *peer
	soap, oidc     *listener
	home, at, also *saml.Assertion
	tokens         reply
}

func newSession(t *testing.T) *session {
	t.Helper()
	s := &session{soap: newListener(t), oidc: newListener(t)}
	s.rig = newOIDCRig(t, "name: Field Notes,", "name: Field Notes, backchannel_logout_uri: '"+s.oidc.url+"',")
	s.front = s.wiki.withLogout(saml.BindingRedirect)
	s.portal.SP.Logout = []entity.Endpoint{{Binding: saml.BindingSOAP, Location: s.soap.url}}
	s.publish(&s.portal.Entity)
	s.start()
	return s
}

func (s *session) start() {
	s.Helper()
	s.at = s.wiki.granted(s.through(s.wiki.begin(nil), func(a *saml.Assertion) { s.home = a }))
	s.clock.Advance(time.Second) // the latest login is visited first
	s.also, s.tokens = s.portal.granted(consented(s.portal.begin(nil))), s.app("notes").logIn()
}

func (r *rig) signedOn(want bool) {
	r.Helper()
	if page := r.browser.Get(r.url + "/account"); (page.URL.Path == "/account") != want {
		r.Errorf("want signed on to be %t, but the account page leads to %s", want, page.URL)
	}
}

func (r *rig) endSession(pairs ...string) *testkit.Page {
	return r.browser.Get(r.url + "/oidc/logout?" + form(pairs...).Encode())
}

const bye = "https://notes.example/bye"

func TestOneLogoutTellsEveryServiceAndTheHome(t *testing.T) {
	s := newSession(t)
	north, notes := s.north.withLogout(), s.app("notes")
	offline, id := notes.logIn("scope", "openid offline_access"), notes.idToken(s.tokens)
	page := s.endSession("id_token_hint", s.tokens.text("id_token"), "post_logout_redirect_uri", bye, "state", "a b")
	s.signedOn(false) // before any party has answered
	s.userInfo(s.tokens).fails(401, "invalid_token")
	notes.refresh(offline).has()

	told := s.oidc.take()
	testkit.Equal(t, len(told), 1)
	s.verified(strings.TrimPrefix(told[0], "logout_token="), "notes", "logout+jwt").
		has("sub", id.text("sub"), "sid", id.text("sid"), "nonce", "", "events", `{"http://schemas.openid.net/event/backchannel-logout":{}}`)
	received, err := saml.ReadSOAPLogout([]byte(s.soap.take()[0]), saml.ParamRequest)
	testkit.Check(t, err)
	request, err := received.Verify(s.hubTrust(), s.soap.url)
	testkit.Check(t, err)
	names := func(m *saml.Logout, a *saml.Assertion) {
		t.Helper()
		testkit.Equal(t, fmt.Sprint(m.Signed, *m.NameID, m.SessionIndexes), fmt.Sprint(true, *a.NameID, []string{a.SessionIndex}))
	}
	names(request, s.also)
	names(s.front.read(page, saml.ParamRequest), s.at)
	page = s.front.respond(page, saml.Success)
	names(north.read(page, saml.ParamRequest), s.home)
	testkit.Equal(t, north.respond(page, saml.Success).URL.String(), bye+"?state=a+b")
	testkit.Equal(t, len(s.query(`SELECT id FROM audit WHERE action = 'sign-on.ended' AND service = 'notes' AND person <> ''`)), 1)
}

func TestThePageSaysWhoDidNotConfirm(t *testing.T) {
	s := newSession(t)
	north := s.north.withLogout()
	s.app("maps").logIn()
	s.oidc.status, s.soap.code = http.StatusFound, saml.Responder
	page := s.front.send(s.front.request(s.at)).Want(
		"You may still be logged in", "Did not confirm Field Notes It was asked", "Maps It offers no logout", "The portal It was asked", "Logged out The wiki", "next step logs you out of University of north")
	testkit.Equal(t, len(s.oidc.take()), 1)
	stranger := testkit.NewBrowser(t)
	testkit.Equal(t, s.front.status(stranger.Get(page.URL.String())), "Success PartialLogout") // and it learns no names
	s.refused(page.In(stranger).Submit(), "did not come from this site")
	page = north.respond(page.Submit(), saml.Responder).Want("The portal It was asked, and did not say that you are logged out. University of north It was asked")
	testkit.Equal(t, s.front.status(page.Submit()), "Success PartialLogout")
}

func TestOnlyTheAskedPartyCanConfirm(t *testing.T) {
	s := newSession(t)
	s.soap.status = http.StatusInternalServerError
	portal := s.portal.withLogout(saml.BindingPOST)
	page := portal.respond(s.browser.Get(s.url+"/logout").Submit(), saml.Success) // its front channel makes up for its back channel
	ticket := s.front.read(page, saml.ParamRequest).ID
	response := &saml.Logout{ID: "_r", Issuer: s.wiki.ID, Destination: s.front.endpoint, IssueInstant: s.clock.Now(), InResponseTo: ticket, Code: saml.Success}
	s.refused(portal.send(response), "signature")
	response.Issuer = s.portal.ID
	portal.send(response).Want("Did not confirm The wiki", "Logged out Field Notes The portal", "may still be logged in at University of north")
}

func TestAHomeLogsThePersonOutEverywhere(t *testing.T) {
	s := newSession(t)
	north := s.north.withLogout()
	testkit.Equal(t, north.status(s.front.respond(north.send(north.request(s.home)), saml.Success)), "Success")
	testkit.Equal(t, len(s.oidc.take())+len(s.soap.take()), 2)
	s.signedOn(false)

	s.start()
	testkit.Equal(t, north.bySOAP(north.request(s.home), s.south.key), "fault")
	testkit.Equal(t, north.bySOAP(north.request(s.home, func(m *saml.Logout) { m.Issuer = s.south.ID }), s.south.key), "Success")
	testkit.Equal(t, north.bySOAP(north.request(s.home, func(m *saml.Logout) { m.SessionIndexes = []string{"another"} }), north.key), "Success")
	s.signedOn(true)
	request := north.request(s.home, func(m *saml.Logout) { m.SessionIndexes = nil })
	testkit.Equal(t, north.bySOAP(request, north.key), "Success PartialLogout") // no browser can go to the wiki
	s.signedOn(false)
	testkit.Equal(t, north.bySOAP(request, north.key), "fault")
	testkit.Equal(t, north.bySOAP(north.request(s.home), north.key), "Success PartialLogout")
	s.front.respond(s.browser.Get(s.url+"/logout"), saml.Success).Want("You are logged out")
}

func TestARequestThatProvesNothingEndsOnlyItsOwnBrowsersSession(t *testing.T) {
	s := newSession(t)
	own, stranger := s.browser, testkit.NewBrowser(t)
	unsigned := func(edits ...func(*saml.Logout)) string { return s.front.link(s.front.request(s.at, edits...), nil) }
	testkit.Equal(t, s.front.status(stranger.Get(unsigned())), "Responder RequestDenied")
	s.browser = stranger
	testkit.Equal(t, s.front.status(stranger.Get(unsigned(func(m *saml.Logout) { m.SessionIndexes = nil }))), "Responder RequestDenied")
	s.endSession("id_token_hint", s.tokens.text("id_token")).Want("was not found in this browser", "has not been ended")
	s.browser = own
	for _, page := range []*testkit.Page{
		own.Get(unsigned(func(m *saml.Logout) { m.SessionIndexes = nil })), own.Get(s.url + "/logout"), s.endSession(), s.endSession("client_id", "notes", "post_logout_redirect_uri", bye),
	} {
		s.refused(page.Want("Log out?").Submit("csrf", "x"), "did not come from this site")
		page.Submit("do", "stay")
	}
	for _, edit := range []func(*saml.Logout){
		func(m *saml.Logout) { m.Destination += "x" }, func(m *saml.Logout) { m.IssueInstant = m.IssueInstant.Add(-time.Hour) },
		func(m *saml.Logout) { m.NotOnOrAfter = m.IssueInstant.Add(-5 * time.Minute) }, func(m *saml.Logout) { m.Issuer = "urn:nobody" },
	} {
		s.refused(s.front.send(s.front.request(s.at, edit)), "Your logout is not complete")
	}
	for _, pairs := range [][]string{
		{"id_token_hint", s.tokens.text("id_token"), "post_logout_redirect_uri", "https://evil.example/"}, {"post_logout_redirect_uri", bye},
		{"id_token_hint", s.tokens.text("access_token")}, {"id_token_hint", s.tokens.text("id_token"), "client_id", "maps"},
		{"id_token_hint", sign(t, jose.RS256, s.wiki.key.Key, "JWT", `{"iss": "`+s.url+`", "aud": "notes"}`), "post_logout_redirect_uri", bye},
	} {
		s.refused(s.endSession(pairs...), "Your logout is not complete")
	}
	s.signedOn(true)
	testkit.Equal(t, len(s.oidc.take()), 0)
	testkit.Equal(t, s.front.status(own.Get(unsigned())), "Success")
	s.signedOn(false)
}

func TestALogoutCoversEarlierSignOnsAndNoLaterOnes(t *testing.T) {
	s := newSession(t)
	s.clock.Advance(9 * time.Hour)
	unfinished := s.atNorth(s.app("maps").begin())
	other := s.browser
	s.browser = testkit.NewBrowser(t)
	elsewhere := s.app("notes").logIn()
	s.browser = other
	done := s.front.respond(s.browser.Get(s.url+"/logout").Submit(), saml.Success).Want("You are logged out", "Field Notes The portal The wiki")
	s.north.request(unfinished.Submit())
	s.userInfo(elsewhere).has()

	s.start()
	s.browser.Get(done.URL.String()).Want("Log out?")
	s.signedOn(true)
}

func TestALogoutThatAServiceBrokeOffCanBeTakenUpMuchLater(t *testing.T) {
	s := newSession(t)
	north := s.north.withLogout()
	s.front.read(s.browser.Get(s.url+"/logout").Submit(), saml.ParamRequest)
	s.clock.Advance(3 * time.Hour)
	north.respond(s.browser.Get(s.url+"/logout").Want("Did not confirm The wiki").Submit(), saml.Success).Want("Did not confirm The wiki")

	// The next person at this browser sees nothing of it.
	s.through(s.app("maps").begin(), sending(sent("eduPersonPrincipalName", "bob@north.example")))
	page := s.browser.Get(s.url + "/logout").Submit().Want("Did not confirm Maps")
	testkit.Equal(t, strings.Contains(page.Text(), "wiki") || strings.Contains(page.Text(), "Notes"), false)
}

func TestARequestVouchesOnlyForTheLoginThatItNames(t *testing.T) {
	s := newSession(t)
	north := s.north.withLogout()
	s.clock.Advance(9 * time.Hour)
	var bob *saml.Assertion
	maps := s.app("maps")
	tokens := maps.redeem(maps.code(s.through(maps.begin(), sending(sent("eduPersonPrincipalName", "bob@north.example")), func(a *saml.Assertion) { bob = a })))
	page := s.front.respond(s.endSession("id_token_hint", tokens.text("id_token")), saml.Success)
	testkit.Equal(t, north.bySOAP(north.request(s.home), north.key), "Success PartialLogout")
	testkit.Equal(t, *north.read(page, saml.ParamRequest).NameID, *bob.NameID)
	page = north.respond(page, saml.Responder).Want("Did not confirm University of north", "This logout began at Maps")
	testkit.Equal(t, strings.Count(page.Text(), "Maps"), 1)
}

func TestALogoutWithNoBrowserIsPartialWhileAnyoneIsLeft(t *testing.T) {
	r := newRig(t)
	portal := r.portal.withLogout(saml.BindingSOAP)
	logOut := func() string {
		r.browser = testkit.NewBrowser(t)
		return portal.bySOAP(portal.request(r.portal.granted(r.logIn(r.portal, nil))), portal.key)
	}
	testkit.Equal(t, logOut(), "Success")
	r.north.withLogout()
	testkit.Equal(t, logOut(), "Success PartialLogout")
	request := portal.request(r.portal.granted(r.logIn(r.portal, nil)))
	testkit.NewBrowser(t).Get(portal.link(request, portal.key.Key)).Want("may still be logged in", "another browser")
}

func TestLoginsBeyondThoseThatTheBrowserVisitsAreNotConfirmed(t *testing.T) {
	s := newSession(t)
	for range 9 {
		s.wiki.granted(s.wiki.begin(nil))
		s.portal.granted(s.portal.begin(nil))
	}
	page := s.browser.Get(s.url + "/logout").Submit()
	for range 8 {
		page = s.front.respond(page, saml.Success)
	}
	page.Want("Did not confirm The wiki", "Logged out Field Notes The portal")
	testkit.Equal(t, len(s.soap.take()), 10)
}

func TestALogoutEndsWhatAServiceCouldAskByItsTransientName(t *testing.T) {
	r := newBackChannelRig(t)
	query := func(name saml.NameID) string {
		message, err := r.wiki.newQuery(name).Marshal(&r.wiki.key)
		testkit.Check(t, err)
		return r.post(queryPaths[saml.AttributeQuery], message, nil, "").Body.String()
	}
	name := *r.wiki.granted(r.logIn(r.wiki, nil)).NameID
	testkit.Equal(t, strings.Contains(query(name), "alice@mail.example"), true)
	r.browser.Get(r.url + "/logout").Submit()
	testkit.Equal(t, strings.Contains(query(name), "UnknownPrincipal"), true)
}

func TestLogoutWithAnOpenIDHome(t *testing.T) {
	p := newProvider(t, "https://op.example", institute)
	wiki := p.wiki.withLogout(saml.BindingRedirect)
	logIn := func() *saml.Assertion {
		return p.wiki.granted(consented(p.answer(p.choose(p.wiki.begin(nil)), `{"sid": "s1"}`)))
	}
	at := wiki.send(wiki.request(logIn())).URL
	testkit.Equal(t, at.Host+at.Path+at.Query().Get("id_token_hint"), "op.example/end"+p.idToken)
	testkit.Equal(t, wiki.status(p.browser.Get(at.Query().Get("post_logout_redirect_uri")+"?state="+at.Query().Get("state"))), "Success")

	logIn()
	now := p.clock.Now().Unix()
	tell := func(key, changes string) int {
		claims := fmt.Sprintf(`{"iss": %q, "aud": "hub", "iat": %d, "exp": %d, "jti": "1", "sid": "s1", "events": {"http://schemas.openid.net/event/backchannel-logout": {}}}`, p.id, now, now+60)
		return p.call(http.MethodPost, "/oidc/homes/op/logout", "", formType, "logout_token="+sign(t, jose.RS256, testkit.RSA(t, key).Key, "logout+jwt", merged(t, claims, changes))).status
	}
	for _, changes := range []string{`{"events": null}`, `{"nonce": "x"}`, `{"aud": "other"}`, `{"iss": "https://other.example"}`, `{"sid": null}`, `{"iat": 1}`} {
		testkit.Equal(t, tell("north", changes), 400)
	}
	testkit.Equal(t, tell("south", ""), 400)
	testkit.Equal(t, tell("north", `{"jti": "2", "sub": "43"}`), 200)
	p.signedOn(true)
	testkit.Equal(t, tell("north", ""), 200)
	p.signedOn(false)
	testkit.Equal(t, tell("north", ""), 400)
}
