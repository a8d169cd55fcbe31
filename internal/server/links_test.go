package server_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

func TestALinkTakesTwoFreshLoginsAndAYes(t *testing.T) {
	s := newSociety(t, "")
	ann, second := s.member("ann"), s.account("anna", s.south)
	s.clock.Advance(11 * time.Minute)
	testkit.Equal(t, s.north.request(ann.browser.Get(s.url+"/account/logins/link")).ForceAuthn, true)
	start := ann.get("/account/logins/link")
	testkit.Equal(t, s.south.request(s.south.choose(start.Submit())).ForceAuthn, true)
	s.clock.Advance(11 * time.Minute)
	s.refused(start.Submit(), "Log in again first")

	s.refused(ann.link(s.account("other", s.north)), "only one at each")
	question := ann.link(second).Want("Link this login?", "anna of south.example")
	s.refused(question.In(testkit.NewBrowser(t)).Submit(), "started elsewhere")
	s.clock.Advance(11 * time.Minute)
	s.refused(question.Submit(), "Nothing was linked")
	question = ann.link(second)
	ann.browser.Get(s.url + "/logout").Submit()
	s.refused(question.Submit(), "Nothing was linked")
	testkit.Equal(t, len(s.op.api("/people/"+ann.id).each("identities", "home")), 1)

	ann.link(second).Submit().Want("The login is linked", "Linked by you")
	testkit.Equal(t, second.logIn().gets(attribute.SubjectID, ""), ann.id+"@hub.example")
	testkit.Equal(t, ann.heard("Another login was linked"), 1)
	tokens := s.app("notes").logIn("scope", "openid offline_access")
	s.op.api("/operators", ann.named()).has()
	second.api("/people").has()

	s.refused(ann.get("/account/logins/unlink?home="+s.north.ID), "using that login now")
	ann.get("/account/logins").Click("Unlink").Submit().Want("is unlinked")
	ann.link(s.account("another", s.south)).Submit().Want("is linked")
	s.app("notes").refresh(tokens).fails(http.StatusBadRequest, "invalid_grant")
	testkit.Equal(t, second.api("/people").status, http.StatusUnauthorized)
	testkit.Equal(t, second.gets(attribute.SubjectID, "") != ann.id+"@hub.example", true)
}

func TestLinkingAnAccountThatHasMoreTakesAnOperator(t *testing.T) {
	s := newSociety(t, "")
	ann, bare, polar := s.member("ann"), s.account("anna", s.south), s.op.group("", "polar")
	bare.logIn()
	pseudonym, old := s.app("maps").idToken(s.app("maps").logIn()).text("sub"), bare.id
	ann.link(bare).Want("That account will end").Submit().Want("is linked")
	testkit.Equal(t, bare.logIn().id, ann.id)
	s.app("maps").idToken(s.app("maps").logIn()).has("sub", pseudonym)
	testkit.Equal(t, fmt.Sprint(s.op.api("/people?q="+old+"@hub.example").each("traced", "id")), fmt.Sprint([]string{old, ann.id}))
	s.policy(requested + `access: [{services: [notes], deny: 'person("` + old + `@hub.example")'}]`)
	s.refused(bare.pass(bare.browser.Get(s.url+"/oidc/authorize?"+s.app("notes").request().Encode())), "You do not have access")

	bob, rich := s.member("bob"), s.account("bobby", s.south).logIn()
	s.op.api(polar+"/members", rich.named()).has()
	s.op.api(polar+"/members", bob.named("'ends': '2030-01-03'")).has()
	seed, _ := rich.enrol()
	bob.link(rich).Want("An operator must merge").Submit().Want("has been asked")
	testkit.Equal(t, fmt.Sprint(len(s.op.api("/people/"+bob.id).each("identities", "home")), rich.heard("asked to merge")), "1 1")
	s.op.get("/admin/queue").Want("merge a second account").Press("Approve")
	s.clock.Advance(5 * day)
	testkit.Equal(t, bob.groups()+rich.logIn().id, "polar"+bob.id)
	bob.get("/account/factors/codes").Want("Confirm that it is you").Submit("code", s.code(seed)).Want("Make new recovery codes?")

	cyd, banned := s.member("cyd"), s.account("cydney", s.south).logIn()
	s.op.api("/people/"+banned.id+"/flag", "{'flag': 'banned'}").has()
	s.op.api("/people/"+cyd.id+"/flag", "{'flag': 'watch'}").has()
	cyd.link(banned).Want("An operator must merge")
	s.op.api("/people/"+banned.id+"/merge", "{'into': '"+cyd.id+"'}").refusedWith(http.StatusConflict, "different flags")
	s.op.api("/people/"+banned.id+"/suspend", "{'reason': 'abuse'}").has()
	s.refused(cyd.link(banned), "suspended")
	s.op.api("/people/"+banned.id+"/merge", "{'into': '"+cyd.id+"'}").refusedWith(http.StatusConflict, "suspended")
}

func TestOnlyAVerifiedIdentifierLinksByItself(t *testing.T) {
	s := newSociety(t, "auto_link: [{attribute: eduPersonOrcid, homes: ['https://north.example/idp', 'https://south.example/idp']}]")
	west := s.newHome("west")
	orcid := func(n string) func(*saml.Assertion) {
		return sending(sent(attribute.ORCID, "https://orcid.org/0000-0002-1825-00"+n), sent(attribute.Mail, "same@mail.example"))
	}
	unlisted := s.account("first", west, orcid("97")).logIn()
	ann := s.member("ann", orcid("97"))
	testkit.Equal(t, ann.id != unlisted.id, true)
	testkit.Equal(t, s.account("anna", s.south, orcid("97")).logIn().id, ann.id)
	for _, other := range []*member{s.account("eve", west, orcid("97")), s.account("eve", s.south, orcid("98")), s.account("eve", s.north, orcid("97"))} {
		other.begin(s.lab, nil).Want("Another account here has your e-mail address")
		testkit.Equal(t, other.logIn().id != ann.id, true)
	}
	guarded := s.member("bob", orcid("11"))
	guarded.enrol()
	testkit.Equal(t, s.account("bobby", s.south, orcid("11"), withMFA).logIn().id != guarded.id, true)

	ann.get("/account/logins").Click("Unlink").Submit()
	heir := s.account("heir", west).logIn()
	heir.link(ann).Submit().Want("is linked")
	testkit.Equal(t, s.account("anna", s.south, orcid("97")).logIn().id != heir.id, true)
	cyd, late := s.member("cyd", orcid("22")), s.account("cydney", s.south, orcid("22"))
	s.op.api("/people/"+cyd.id+"/suspend", "{'reason': 'x'}").has()
	s.refused(late.get("/account"), "is suspended")
	testkit.Equal(t, len(s.op.api("/people/"+cyd.id).each("identities", "home")), 1)
}

func TestChoosingALoginHidesNothingAndGainsNoAffiliation(t *testing.T) {
	s := newSociety(t, "")
	ann := s.member("ann", sending(sent("schacUserStatus", "limited"), sent(attribute.ScopedAffiliation, "student@north.example")))
	second := s.account("anna", s.south)
	ann.link(second).Submit()
	testkit.Equal(t, second.logIn().gets("schacUserStatus", ""), "limited")
	for _, rule := range []string{`deny: 'affiliation("student")'`, `deny: 'person("ann@north.example")'`, `permit: '!affiliation("student")'`, `permit: 'affiliation("student@north.example")'`} {
		s.policy(requested + "access: [{services: ['" + s.lab.ID + "'], " + rule + "}]")
		s.refused(second.begin(s.lab, nil), "You do not have access")
	}
}

func (h *home) withSirtfi() {
	h.Attributes = append(h.Attributes, saml.NewAttribute(entity.Certification, "", entity.Sirtfi))
	h.rig.publish(&h.Entity)
}

func TestAVettedLoginLendsProofingAndNothingElse(t *testing.T) {
	s := newSociety(t, "")
	ann := s.member("ann", withMFA, sending(sent(attribute.Assurance, attribute.RAF+"/IAP/high", attribute.RAF+"/ATP/ePA-1d", attribute.MFA)))
	second := s.account("anna", s.south)
	ann.link(second).Submit()
	ann.get("/account/logins").Submit("name", s.south.ID, "mail", s.south.ID+" anna@south.example").Want("is saved")
	testkit.Equal(t, second.logIn().gets(attribute.Assurance, attribute.RAF), "") // north has no Sirtfi
	s.north.withSirtfi()
	a := s.lab.granted(consented(second.begin(s.lab, nil)))
	testkit.Equal(t, valuesOf(a, attribute.Assurance, attribute.RAF), " /IAP/high /IAP/low /IAP/medium /ID/unique")
	testkit.Equal(t, a.Class+" "+valuesOf(a, attribute.DisplayName, ""), "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport ann of north.example")
	testkit.Equal(t, ann.gets(attribute.Assurance, attribute.RAF), " /ATP/ePA-1d /ATP/ePA-1m /IAP/high /IAP/low /IAP/medium /ID/unique /profile/cappuccino "+attribute.MFA)
	testkit.Equal(t, ann.gets(attribute.DisplayName, "")+" "+ann.gets(attribute.Mail, ""), "ann of north.example anna@south.example")

	tokens := s.app("notes").logIn("scope", "openid offline_access eduperson_assurance")
	s.clock.Advance(2 * day)
	assured := s.userInfo(s.app("notes").refresh(tokens)).text("eduperson_assurance")
	testkit.Equal(t, fmt.Sprint(strings.Contains(assured, "ePA-1d"), strings.Contains(assured, "ePA-1m")), "false true")

	recycled := s.account("weak", s.newHome("west"), sending(sent(attribute.SubjectID)))
	ann.link(recycled).Submit()
	testkit.Equal(t, recycled.logIn().gets(attribute.Assurance, ""), "")
	ann.says = append(ann.says, sending(sent(attribute.DisplayName), sent(attribute.Surname)))
	ann.logIn()
	testkit.Equal(t, second.logIn().gets(attribute.Assurance, ""), "") // there is no name that was checked
}

func TestAPreferenceKeepsItsProvenanceAndCannotBorrowAnAddress(t *testing.T) {
	s := newSociety(t, "")
	ann := s.member("ann")
	ann.link(s.account("anna", s.south, sending(sent(attribute.Mail, "rector@north.example")))).Submit()
	s.refused(ann.post("/account/logins", "mail", s.south.ID+" typed@south.example"), "None of your logins")
	ann.post("/account/logins", "name", s.south.ID, "mail", s.south.ID+" rector@north.example").Want("is saved")
	testkit.Equal(t, ann.gets(attribute.DisplayName, "")+" "+ann.gets(attribute.Mail, ""), "anna of south.example ann@north.example")
	ann.get("/account/details").Want("anna of south.example From another of your logins", "ann@north.example From University of north")
	s.op.api("/people/"+ann.id).has("name", "anna of south.example")
}
