package server_test

import (
	"bytes"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xmlenc"
)

var (
	signatures = regexp.MustCompile(`<ds:Signature .*?</ds:Signature>`)
	assertions = regexp.MustCompile(`<saml:Assertion .*</saml:Assertion>`)
)

func TestBadAnswersAreRefusedAndChangeNothing(t *testing.T) {
	r := newRig(t)
	atHome := r.north.choose(r.wiki.begin(nil))
	good := string(r.north.response(atHome))
	as := func(edit func(*saml.Reply)) string {
		reply := r.north.reply(atHome)
		edit(&reply)
		response, err := reply.Success(r.north.assertion(reply), nil)
		testkit.Check(t, err)
		return string(response)
	}
	// With the response's own signature taken off, the assertion's is all that protects it.
	inner := strings.Replace(good, signatures.FindString(good), "", 1)
	genuine := assertions.FindString(inner)
	twin := strings.ReplaceAll(signatures.ReplaceAllString(genuine, ""), "alice", "admin")
	forged := regexp.MustCompile(` ID="[^"]*"`).ReplaceAllString(twin, ` ID="_forged"`)
	other := r.north.request(r.north.choose(r.portal.begin(nil))).ID

	for name, c := range map[string]struct{ response, cause string }{
		"unsigned":                    {signatures.ReplaceAllString(good, ""), "unsigned"},
		"wrong key":                   {as(func(q *saml.Reply) { q.Signer = testkit.RSA(t, "old") }), "trusted key"},
		"altered":                     {strings.ReplaceAll(inner, "alice", "admin"), "changed after it was signed"},
		"signature wrapping":          {testkit.Replace(t, inner, genuine, "<samlp:Extensions>"+genuine+"</samlp:Extensions>"+forged), "2 assertions"},
		"duplicate IDs":               {testkit.Replace(t, inner, genuine, twin+genuine), "duplicate ID"},
		"a second assertion":          {testkit.Replace(t, inner, genuine, genuine+forged), "2 assertions"},
		"expired":                     {as(func(q *saml.Reply) { q.Now = q.Now.Add(-9 * time.Minute) }), "expired"},
		"from the future":             {as(func(q *saml.Reply) { q.Now = q.Now.Add(4 * time.Minute) }), "not yet valid"},
		"another audience":            {as(func(q *saml.Reply) { q.Audience = r.wiki.ID }), "audience"},
		"another destination":         {as(func(q *saml.Reply) { q.ACS = r.wiki.acs }), "destination"},
		"another recipient":           {string(r.north.response(atHome, func(a *saml.Assertion) { a.Bearers[0].Recipient = r.wiki.acs })), "recipient"},
		"another trusted home":        {as(func(q *saml.Reply) { q.Issuer, q.Signer = r.south.ID, r.south.key }), "trusted key"},
		"in another home's name":      {as(func(q *saml.Reply) { q.Issuer = r.south.ID }), "the request went to"},
		"unsolicited":                 {as(func(q *saml.Reply) { q.RequestID = "" }), "unsolicited"},
		"moved to another request":    {testkit.Replace(t, inner, r.north.request(atHome).ID, other), "InResponseTo"},
		"DOCTYPE":                     {`<!DOCTYPE r [<!ENTITY a "aaaa">]>` + good, "DOCTYPE"},
		"too deep":                    {testkit.Replace(t, inner, genuine, strings.Repeat("<a>", 100)+strings.Repeat("</a>", 100)), "depth limit"},
		"just too large":              {good + strings.Repeat(" ", saml.MaxMessage+1-len(good)), "limit of 1 MiB"},
		"far too large":               {good + strings.Repeat(" ", saml.MaxForm), "limit of 1 MiB"},
		"markup in what it is called": {as(func(q *saml.Reply) { q.Issuer = "<img src=x>" }), `"<img src=x>"`},
	} {
		page := r.deliver(r.browser, []byte(c.response))
		if !strings.Contains(page.Text(), c.cause) || page.Status/100 != 4 || len(page.Forms) > 0 {
			t.Errorf("%s: status %d: %s", name, page.Status, page.Text())
		}
	}
	testkit.Equal(t, len(r.query(`SELECT id FROM sign_ons UNION SELECT id FROM people`)), 0)
	r.wiki.granted(r.deliver(r.browser, []byte(good+strings.Repeat(" ", saml.MaxMessage-len(good)))).Submit())
}

func TestAKeyForEncryptionDoesNotSign(t *testing.T) {
	r := newRig(t)
	r.north.IdP.Keys = []entity.Key{entity.NewKey(entity.Signing, testkit.RSA(t, "old").Certificate), entity.NewKey(entity.Encryption, r.north.key.Certificate)}
	r.publish(&r.north.Entity)
	r.refused(r.logIn(r.wiki, nil).Want("help@north.example"), "trusted key")
	testkit.Equal(t, r.query(`SELECT action FROM audit`)[0], "answer.rejected")
}

func TestACommentDoesNotTurnOnePersonIntoAnother(t *testing.T) {
	r := newRig(t)
	seen := func(name, disguise string) string {
		r.browser = testkit.NewBrowser(t)
		response := r.north.response(r.north.choose(r.wiki.begin(withFormat(saml.FormatPersistent))), func(a *saml.Assertion) {
			a.NameID, a.Attributes = &saml.NameID{Format: saml.FormatPersistent, Value: name}, nil
		})
		return r.wiki.granted(r.deliver(r.browser, []byte(testkit.Replace(t, string(response), name, disguise))).Submit("remember", "")).NameID.Value
	}
	if disguised := seen("admin.guest", "admin<!---->.guest"); disguised == seen("admin", "admin") || disguised != seen("admin.guest", "admin.guest") {
		t.Error("a comment changed who the person is")
	}
}

func TestAnAnswerCountsOnce(t *testing.T) {
	r := newRig(t)
	atHome := r.north.choose(r.wiki.begin(nil))
	var id string
	response := r.north.response(atHome, func(a *saml.Assertion) { id = a.ID })
	var taken atomic.Int32
	var racers sync.WaitGroup
	for range 8 {
		racers.Go(func() {
			if r.deliver(r.browser, response).Status == http.StatusOK {
				taken.Add(1)
			}
		})
	}
	racers.Wait()
	testkit.Equal(t, taken.Load(), 1)
	r.refused(r.deliver(r.browser, response), "replay")
	r.refused(r.north.answer(atHome), "replay")

	r.browser = testkit.NewBrowser(t)
	r.refused(r.deliver(r.browser, response), "replay")
	r.refused(r.north.answer(r.north.choose(r.wiki.begin(nil)), func(a *saml.Assertion) { a.ID = id }), "replay")
}

func TestAStrangersFailureDoesNotUseUpTheRequest(t *testing.T) {
	r := newRig(t)
	atHome := r.north.choose(r.wiki.begin(nil))
	signed, err := r.north.reply(atHome).Failure(&saml.StatusError{Code: saml.Responder})
	testkit.Check(t, err)
	failure := signatures.ReplaceAllString(string(signed), "")
	r.refused(r.deliver(r.browser, []byte(testkit.Replace(t, failure, "/sp/acs", "/other"))), "destination")
	r.refused(r.deliver(r.browser, []byte(testkit.Replace(t, failure, r.north.ID, r.south.ID))), "the request went to")
	r.refused(r.deliver(testkit.NewBrowser(t), []byte(failure)), "started elsewhere")
	r.wiki.granted(r.north.answer(atHome).Submit())
}

func TestARefusalUnderCBCGivesItsCauseToTheLogAlone(t *testing.T) {
	r := newRig(t)
	reply := r.north.reply(r.north.choose(r.wiki.begin(nil)))
	send := func() *testkit.Page {
		response, err := reply.Success(r.north.assertion(reply), &xmlenc.Recipient{
			Key: testkit.PublicRSA(t, "encryption"), Methods: []string{xmlenc.Namespace + "aes128-cbc"},
		})
		testkit.Check(t, err)
		return r.deliver(r.browser, response)
	}
	right := reply.Audience
	reply.Audience = "urn:elsewhere"
	began := time.Now()
	page := send()
	r.refused(page, "withheld")
	// A lower bound that the code enforces, not a measure of speed.
	testkit.Equal(t, time.Since(began) >= saml.ConcealedDelay, true)
	reference := regexp.MustCompile(`Reference to quote (\w{10})`).FindStringSubmatch(page.Text())[1]
	if logged := regexp.MustCompile(reference + ".*").FindString(r.log.String()); strings.Contains(page.Body, "elsewhere") || !strings.Contains(logged, "elsewhere") {
		t.Errorf("page: %s\nlog: %s", page.Text(), logged)
	}
	reply.Audience = right
	r.wiki.granted(send().Submit())
}

func TestTheAnswerGoesOnlyToAnAddressInMetadata(t *testing.T) {
	r := newRig(t)
	endpoint := func(index int, binding saml.Binding, location string) entity.Endpoint {
		return entity.Endpoint{Indexed: entity.Indexed{Index: &index}, Binding: binding, Location: location}
	}
	const base = "https://wiki.example/"
	r.wiki.SP.ACS = []entity.Endpoint{
		endpoint(0, "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Artifact", base+"artifact"), endpoint(1, saml.BindingPOST, base+"one?a=1&b=2"),
		endpoint(2, saml.BindingPOST, base+"acs"), endpoint(3, saml.BindingPOST, "javascript:alert(1)"),
	}
	r.wiki.SP.ACS[2].Default = new(true)
	r.publish(&r.wiki.Entity)
	r.wiki.granted(r.logIn(r.wiki, nil))
	r.wiki.acs = base + "one?a=1&b=2"
	r.wiki.granted(r.wiki.begin(func(q *saml.AuthnRequest) { q.ACSIndex = new(1) }))
	r.wiki.granted(r.wiki.begin(func(q *saml.AuthnRequest) { q.ACSURL = r.wiki.acs }))

	for _, address := range []string{"https://evil.example/acs", base + "acs/", base + "acs?x", base + "ACS", base + "artifact", r.portal.acs, "javascript:alert(1)"} {
		r.refused(r.wiki.begin(func(q *saml.AuthnRequest) { q.ACSURL = address }), "not an HTTP-POST endpoint")
	}
	for _, index := range []int{0, 3, 4} {
		r.refused(r.wiki.begin(func(q *saml.AuthnRequest) { q.ACSIndex = &index }), "not an HTTP-POST endpoint")
	}
	r.refused(r.wiki.begin(func(q *saml.AuthnRequest) { q.ACSIndex, q.ACSURL = new(1), r.wiki.acs }), "both")
}

func TestBadRequestsGetAPageOrAStatus(t *testing.T) {
	r := newRig(t, "saml:\n", "saml:\n  peers: [{entity_id: https://portal.example/sp, signed_requests: true}]\n")
	s := r.wiki
	r.refused(s.begin(func(q *saml.AuthnRequest) { q.Issuer = "urn:unknown" }), "not in the hub's metadata")
	r.refused(s.begin(func(q *saml.AuthnRequest) { q.Issuer = r.north.ID }), "no SAML 2.0 sp role")
	r.refused(s.begin(func(q *saml.AuthnRequest) { q.Destination = "https://other.example/sso" }), "destination")
	r.refused(s.begin(func(q *saml.AuthnRequest) { q.ID = `1"><x>` }), "not an XML ID")
	r.refused(r.browser.Get(s.link(s.message(nil, nil), r.portal.key.Key)), "trusted key")
	r.refused(s.post(s.message(nil, &r.portal.key)), "trusted key")
	r.refused(r.browser.Get(s.link(bytes.Repeat([]byte(" "), 100<<20), nil)), "limit of 1 MiB")
	r.refused(r.browser.Get(r.url+"/saml/idp/sso"), "SAMLRequest is missing")
	r.refused(r.browser.Post(r.url+"/saml/sp/acs", url.Values{saml.ParamResponse: {"%"}}), "not valid base64")
	s.begin(func(q *saml.AuthnRequest) { q.ID = "0b5c3a0e-1f6d-4f5e" }).Want("Find your institution")
	r.refused(r.portal.begin(nil), "must sign")
	r.browser.Get(r.portal.link(r.portal.message(nil, nil), r.portal.key.Key)).Want("Find your institution")

	for _, c := range []struct {
		want saml.Code
		edit func(*saml.AuthnRequest)
	}{
		{saml.RequestDenied, func(q *saml.AuthnRequest) { q.IssueInstant = q.IssueInstant.Add(-16 * time.Minute) }},
		{saml.RequestDenied, func(q *saml.AuthnRequest) { q.IssueInstant = q.IssueInstant.Add(4 * time.Minute) }},
		{saml.UnsupportedBinding, func(q *saml.AuthnRequest) { q.ProtocolBinding = saml.BindingRedirect }},
		{saml.ProxyCountExceeded, func(q *saml.AuthnRequest) { q.Scoping.ProxyCount = new(0) }},
		{saml.InvalidNameIDPolicy, withFormat("urn:oasis:names:tc:SAML:2.0:nameid-format:kerberos")},
		{saml.InvalidNameIDPolicy, func(q *saml.AuthnRequest) { q.NameIDPolicy = &saml.NameIDPolicy{SPNameQualifier: r.portal.ID} }},
		{saml.NoAuthnContext, func(q *saml.AuthnRequest) { q.Context = &saml.RequestedContext{} }},
		{saml.NoAuthnContext, func(q *saml.AuthnRequest) {
			q.Context = &saml.RequestedContext{Comparison: "about", Classes: []string{"urn:a"}}
		}},
		{saml.RequestUnsupported, func(q *saml.AuthnRequest) { q.AttributeSetIndex = new(9) }},
		{saml.RequestUnsupported, func(q *saml.AuthnRequest) { q.Scoping.RequesterIDs = []string{strings.Repeat("x", 16<<10)} }},
	} {
		s.denied(s.begin(c.edit), c.want)
	}
	plain := string(s.message(nil, nil))
	s.denied(s.post([]byte(testkit.Replace(t, plain, `Version="2.0"`, `Version="3.0"`))), saml.VersionMismatch)
	s.denied(s.post([]byte(testkit.Replace(t, plain, "</saml:Issuer>", `</saml:Issuer><Subject xmlns="`+saml.NamespaceAssertion+`"/>`))), saml.RequestUnsupported)

	s.SP.SignsRequests = true
	r.publish(&s.Entity)
	r.refused(s.begin(nil), "must sign")
}

func TestTrustThatEndsDuringALoginEndsTheLogin(t *testing.T) {
	r := newRig(t)
	consent := r.north.answer(r.north.choose(r.wiki.begin(nil)))
	r.wiki.SP.ACS[0].Location = "https://wiki.example/new"
	r.publish(&r.wiki.Entity)
	r.refused(consent.Submit(), "not an HTTP-POST endpoint")
	r.withdraw(&r.wiki.Entity)
	r.refused(consent.Submit(), "not connected")

	consent = r.portal.begin(nil)
	atHome := r.portal.begin(func(q *saml.AuthnRequest) { q.ForceAuthn = true })
	r.withdraw(&r.north.Entity)
	r.south.request(consent.Submit()) // the sign-on went with its home
	r.refused(r.north.answer(atHome), "not trusted")

	r.portal.SP.ValidUntil = r.clock.Now().Add(time.Minute)
	r.publish(&r.portal.Entity)
	r.south.request(r.portal.begin(nil))
	r.clock.Advance(time.Minute)
	r.refused(r.portal.begin(nil), "expired")
}

func TestASourceCanBeLimitedToHomes(t *testing.T) {
	r := newRig(t, "{path: metadata}", "{path: metadata, roles: [idp]}")
	r.refused(r.wiki.begin(nil), "not allowed the sp role")
}

func TestTextFromPeersStaysText(t *testing.T) {
	r := newRig(t)
	const markup = `"><script>alert(1)</script>`
	r.north.IdP.UI.Name = entity.Text{{Lang: markup, Value: "A" + markup}}
	r.wiki.SP.UI = entity.UI{Name: entity.English(markup), Description: entity.English(markup), PrivacyURL: entity.English("javascript:alert(1)")}
	r.publish(&r.north.Entity)
	r.publish(&r.wiki.Entity)
	discovery := r.wiki.begin(nil).Submit("q", markup)
	consent := r.north.answer(r.north.choose(discovery), func(a *saml.Assertion) { a.Attributes[2] = sent(attribute.DisplayName, markup) })
	post := consent.Want("not published a privacy statement").Submit()
	for _, page := range []*testkit.Page{discovery, consent, post} {
		if page.Want(markup); strings.Contains(page.Body, "<script>") || !strings.Contains(page.Header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s: %s", page.URL, page.Body)
		}
	}
	testkit.Equal(t, r.wiki.granted(post).Attributes[1].Values[0].Text, markup)
}

func TestLoginStartsAreLimitedButNotForTheSignedOn(t *testing.T) {
	r := newRig(t, "login:\n", "login:\n  steps_per_minute: 5\n")
	r.wiki.granted(r.logIn(r.wiki, nil))
	link, stranger := r.wiki.link(r.wiki.message(nil, nil), nil), testkit.NewBrowser(t)
	limited := 0
	for range 20 {
		stranger.Header.Set("X-Forwarded-For", "192.0.2."+string(rune('1'+limited%9)))
		if stranger.Get(link).Status == http.StatusTooManyRequests {
			limited++
		}
		r.wiki.granted(r.wiki.begin(nil))
	}
	testkit.Equal(t, limited >= 10, true)
	r.clock.Advance(time.Minute)
	stranger.Get(link).Want("Find your institution")
}
