package server_test

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// old is a hub for which the wiki and north speak nothing but SAML 1.1. So does the portal, for which that is not switched on.
type old struct {
	*rig
	authority *listening
}

func newOld(t *testing.T, edits ...string) *old {
	t.Helper()
	r := newRig(t, append(edits, "saml:\n", "back_channel: {}\nsaml:\n  peers: [{entity_id: https://wiki.example/sp, saml1: true}, {entity_id: https://north.example/idp, saml1: true}]\n")...)
	o := &old{r, listen(r.north)}
	for _, e := range []*entity.Entity{&r.wiki.Entity, &r.portal.Entity, &r.north.Entity} {
		testkit.Write(t, r.dir, r.file(e), strings.NewReplacer(
			`"`+saml.NamespaceProtocol+`"`, `"`+saml.Protocol1+`"`, string(saml.BindingPOST), string(saml.BindingPOST1),
			string(saml.BindingRedirect), string(saml.BindingShibboleth), string(saml.BindingSOAP), string(saml.BindingSOAP1),
		).Replace(string(e.Document())))
	}
	r.refresh()
	r.browser.StopAt = o.authority.URL
	return o
}

func (s *service) begin1(edits ...func(*saml.Request1)) *testkit.Page {
	request := saml.Request1{Service: s.ID, ACS: s.acs, Target: relayState, Time: s.rig.clock.Now()}
	for _, edit := range edits {
		edit(&request)
	}
	return s.rig.browser.Get(s.rig.url + "/saml1/idp/sso?" + request.Query().Encode())
}

func (s *service) granted1(page *testkit.Page) *saml.Assertion {
	s.rig.Helper()
	if page.Field(saml.ParamTarget) != relayState || page.Forms[0].Action.String() != s.acs {
		s.rig.Fatalf("no answer for %s at %s: %s", s.acs, page.URL, page.Text())
	}
	envelope, err := saml.DecodePOST(page.Forms[0].Fields, saml.ParamResponse)
	testkit.Check(s.rig, err)
	testkit.WantSchemaValid(s.rig, envelope.XML)
	response, err := saml.ParseResponse1(envelope.XML)
	testkit.Check(s.rig, err)
	now := s.rig.clock.Now()
	a, err := response.Accept(s.rig.hubTrust(), saml.Expectation{Issuer: s.idp + "/metadata", Audience: s.ID, ACS: s.acs, Now: now}, now)
	testkit.Check(s.rig, err)
	return a
}

// answer1 sends no attributes, as such homes do.
func (h *home) answer1(at *testkit.Page, edits ...func(*saml.Assertion)) url.Values {
	h.rig.Helper()
	request, err := saml.ReadRequest1(at.URL.RawQuery)
	testkit.Check(h.rig, err)
	reply := saml.Reply{Issuer: h.ID, Audience: request.Service, ACS: request.ACS, Now: h.rig.clock.Now(), Signer: h.key, V1: true}
	a := reply.NewAssertion()
	a.NameID, a.Class = &saml.NameID{Format: saml.FormatHandle, Value: saml.NewID()}, saml.MethodPassword
	for _, edit := range edits {
		edit(a)
	}
	response, err := reply.Success(a, nil)
	testkit.Check(h.rig, err)
	return saml.POSTForm1(saml.ParamResponse, response, request.Target)
}

func (o *old) deliver1(form url.Values) *testkit.Page {
	return o.browser.Post(o.url+"/saml1/sp/acs", form)
}

func TestSAML1IsOffUnlessAPeerHasIt(t *testing.T) {
	r := newBackChannelRig(t)
	testkit.Equal(t, r.wiki.begin1().Status, http.StatusNotFound)
	testkit.Equal(t, fmt.Sprint(r.hubMetadata("idp").V1, r.hubMetadata("sp").V1), "{<nil> <nil> <nil> <nil> <nil>} {<nil> <nil> <nil> <nil> <nil>}")
}

func TestSAML1RequestsAreChecked(t *testing.T) {
	o := newOld(t)
	o.refused(o.portal.begin1(), "does not switch on")
	o.refused(o.wiki.begin(nil), "no SAML 2.0 sp role")
	o.refused(o.wiki.begin1(func(r *saml.Request1) { r.ACS += "/other" }), "not a Browser/POST endpoint")
	o.refused(o.wiki.begin1(func(r *saml.Request1) { r.Time = r.Time.Add(-time.Hour) }), "has expired")
	o.refused(o.wiki.begin1(func(r *saml.Request1) { r.Target = "" }), "target is missing")
	o.wiki.begin1().Want("University of north", "University of south")
}

func TestSAML1OnBothSidesWithQueries(t *testing.T) {
	o := newOld(t)
	o.policy(requested + "access: [{services: [WIKI], actions: [read], permit: 'true'}]")
	a := o.wiki.granted1(consented(o.deliver1(o.north.answer1(o.north.choose(o.wiki.begin1())))))
	testkit.Equal(t, fmt.Sprint(o.authority.heard(), a.Class, " ", a.NameID.Format, a.Attributes), "[AttributeQuery from "+o.url+"/saml/sp/metadata]"+saml.MethodPassword+" "+string(saml.FormatHandle)+"[]")

	ask := func(as *service, edits ...func(*saml.Query)) (*saml.Assertion, error) {
		q := as.newQuery(*a.NameID, append(edits, func(q *saml.Query) { q.V1 = true })...)
		response := as.send(q, &as.key, nil)
		if response.Code != http.StatusOK {
			return nil, fmt.Errorf("%d: %s", response.Code, response.Body)
		}
		testkit.WantSchemaValid(t, []byte(regexp.MustCompile(`</?soap:[^>]*>`).ReplaceAllString(response.Body.String(), "")))
		return as.read(q, response)
	}
	answer, err := ask(o.wiki, func(q *saml.Query) { q.Attributes = []saml.Attribute{{Name: "urn:mace:dir:attribute-def:mail"}} })
	testkit.Check(t, err)
	testkit.Equal(t, fmt.Sprint(len(answer.Attributes), answer.Attributes[0].Name, answer.Attributes[0].Texts()), "1urn:mace:dir:attribute-def:mail[alice@mail.example]")
	answer, err = ask(o.wiki, o.about("https://wiki.example/page", "read", "write"))
	testkit.Check(t, err)
	testkit.Equal(t, fmt.Sprint(*answer.Decision), "{https://wiki.example/page Permit [{urn:ns read}]}")
	answer, err = ask(o.wiki, o.validating(func(q *saml.Query) { q.Context = &saml.RequestedContext{Classes: []string{saml.MethodPassword}} }))
	testkit.Check(t, err)
	testkit.Equal(t, fmt.Sprint(answer.AuthnInstant.Equal(a.AuthnInstant), answer.Bearers), "true []")

	for _, edit := range []func(*saml.Query){func(*saml.Query) {}, o.about("https://wiki.example/page", "read"), func(q *saml.Query) { q.Issuer = o.wiki.ID }} {
		_, err = ask(o.portal, edit)
		testkit.WantError(t, err, "403")
	}
	o.browser.Get(o.url + "/logout").Submit().Want("The wiki")
	_, err = ask(o.wiki)
	testkit.WantError(t, err, `the status is "Requester"`)
}

func TestASAML1HomeServesOtherServicesAsFarAsItCan(t *testing.T) {
	o := newOld(t)
	notes := o.newService("notes", "mail")
	only := func(edit func(*saml.AuthnRequest)) *testkit.Page {
		return notes.begin(func(r *saml.AuthnRequest) {
			r.Scoping.IDPs = []string{o.north.ID}
			edit(r)
		})
	}
	notes.denied(only(func(r *saml.AuthnRequest) { r.Passive = true }), saml.NoPassive)
	stale := func(a *saml.Assertion) { a.AuthnInstant = a.AuthnInstant.Add(-time.Hour) }
	notes.denied(o.deliver1(o.north.answer1(only(func(r *saml.AuthnRequest) { r.ForceAuthn = true }), stale)), saml.AuthnFailed)

	o.authority.says(func(*saml.Query, *saml.Assertion) *saml.StatusError { return &saml.StatusError{Code: saml.Responder} })
	first, second := only(func(*saml.AuthnRequest) {}), only(func(*saml.AuthnRequest) {})
	form := o.north.answer1(first)
	o.deliver1(form).Want("does not answer")
	o.authority.says(nil)
	a := notes.granted(consented(o.deliver1(form)))
	testkit.Equal(t, values(a)+" "+a.Class, "mail=alice@mail.example "+login.ClassProtectedPassword)

	// It names no request, so it must not do for a second one.
	form.Set(saml.ParamTarget, second.URL.Query().Get("target"))
	o.refused(o.deliver1(form), "already used")
}
