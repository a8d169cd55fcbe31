package server_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

func demanding(classes ...string) func(*saml.AuthnRequest) {
	return func(r *saml.AuthnRequest) { r.Context = &saml.RequestedContext{Classes: classes} }
}

func TestTheHomeIsAskedForASecondFactorBeforeTheHub(t *testing.T) {
	s := newSociety(t, "")
	strong := s.account("bob", s.north, withMFA)
	testkit.Equal(t, s.lab.granted(consented(strong.begin(s.lab, demanding(login.ClassMFA)))).Class, login.ClassMFA)

	ann := s.account("ann", s.north)
	s.browser = ann.browser
	at := s.north.choose(s.lab.begin(demanding(login.ClassMFA)))
	testkit.Equal(t, fmt.Sprint(s.north.request(at).Context.Classes), "["+login.ClassMFA+"]")
	refusal, err := s.north.reply(at).Failure(&saml.StatusError{Code: saml.Responder, Detail: saml.NoAuthnContext})
	testkit.Check(t, err)
	at = s.deliver(ann.browser, refusal)
	testkit.Equal(t, s.north.request(at).Context, nil)
	lacking := ann.pass(at).Want("You need a second factor")
	s.clock.Advance(time.Hour)
	offer := ann.pass(lacking.Click("Set up").Click("Add an authenticator app"))
	seed := offer.Element("key")
	again := offer.Submit("code", "000000").Want("not right")
	testkit.Equal(t, again.Element("key"), seed)
	testkit.Equal(t, s.lab.granted(consented(again.Submit("code", s.code(seed)).Click("Continue your login"))).Class, login.ClassMFA)
	testkit.Equal(t, s.lab.granted(s.lab.begin(demanding(login.ClassProtectedPassword))).Class, login.ClassProtectedPassword)
	testkit.Equal(t, strings.Contains(fmt.Sprint(s.query(`SELECT secret FROM factors`)), seed), false)

	ann.logIn()
	s.lab.denied(ann.begin(s.lab, demanding(login.ClassPhishingResistant)), saml.NoAuthnContext)
	s.lab.denied(ann.begin(s.lab, demanding(login.ClassMFA)).Press("Cancel"), saml.NoAuthnContext)
	s.lab.denied(ann.begin(s.lab, func(r *saml.AuthnRequest) { demanding(login.ClassMFA)(r); r.Passive = true }), saml.NoPassive)
	phr := s.account("cyd", s.north, func(a *saml.Assertion) { a.Class = login.ClassPhishingResistant })
	testkit.Equal(t, s.lab.granted(consented(phr.begin(s.lab, demanding(login.ClassMFA)))).Class, login.ClassMFA)
	s.lab.denied(phr.begin(s.lab, demanding(login.ClassProtectedPassword)), saml.NoAuthnContext)
}

func TestARuleThatNeedsASecondFactorAsksForOne(t *testing.T) {
	s := newSociety(t, "")
	ann, bob, polar := s.member("ann"), s.member("bob"), s.op.group("", "polar")
	s.op.api(polar+"/members", ann.named()).has()
	s.policy(requested + `access: [{services: ['` + s.lab.ID + `'], permit: 'group("` + groupURN + `polar") && mfa()'}]`)
	s.refused(bob.begin(s.lab, nil), "You do not have access")
	seed, _ := ann.enrol()
	asked := ann.logIn().begin(s.lab, nil).Want("Confirm that it is you")
	for _, decision := range []string{"accept", "agree", "link", ""} {
		asked.Submit("decision", decision).Want("Confirm that it is you")
	}
	hub, _ := url.Parse(s.url)
	thief := testkit.NewBrowser(t)
	thief.Jar.SetCookies(hub, ann.browser.Jar.Cookies(hub))
	s.browser = thief
	parked := s.lab.begin(nil).Want("Confirm that it is you")
	code := s.code(seed)
	testkit.Equal(t, s.lab.granted(consented(asked.Submit("code", code[:3]+" "+code[3:]))).Class, login.ClassMFA)
	testkit.Equal(t, thief.Get(parked.URL.String()).URL.Path, "/discovery")
	s.browser = thief
	s.signedOn(false)
	asked = ann.logIn().begin(s.lab, nil)
	asked.Submit("code", code).Want("has been used")
	thief.Jar.SetCookies(hub, ann.browser.Jar.Cookies(hub))
	s.policy("release: [{requested: all, deny: [mail]}]\n" + `access: [{services: ['` + s.lab.ID + `'], permit: 'mfa()'}]`)
	agreeing := asked.Submit("code", s.code(seed)).Want("Share your details")
	s.refused(thief.Get(asked.URL.String()), "started elsewhere")
	s.lab.granted(agreeing.Submit())
}

func TestAWishForASecondFactorIsReportedTruthfully(t *testing.T) {
	s := newSociety(t, "")
	ann, notes := s.member("ann"), s.app("notes")
	acr := func(page *testkit.Page) string {
		return notes.idToken(notes.redeem(notes.code(consented(page)))).text("acr")
	}
	testkit.Equal(t, acr(ann.pass(notes.begin("acr_values", login.ClassMFA))), login.ClassProtectedPassword)
	seed, _ := ann.enrol()
	ann.logIn()
	testkit.Equal(t, acr(ann.pass(notes.begin("acr_values", login.ClassMFA)).Press("Continue without")), login.ClassProtectedPassword)
	testkit.Equal(t, acr(ann.pass(notes.begin("acr_values", login.ClassMFA)).Submit("code", s.code(seed))), login.ClassMFA)
}

func TestGuessesAreLimitedAndARecoveryCodeWorksOnce(t *testing.T) {
	s := newSociety(t, "")
	ann, bob := s.member("ann"), s.member("bob")
	seed, codes := ann.enrol()
	otherSeed, otherCodes := bob.enrol()
	ask := func() *testkit.Page { return ann.logIn().begin(s.lab, demanding(login.ClassMFA)) }
	asked := ask()
	asked.Submit("code", otherCodes[0]).Want("not one of your")
	for range 5 {
		asked.Submit("code", s.code(otherSeed)).Want("not right")
	}
	ask().Submit("code", s.code(seed)).Want("too many wrong codes")
	testkit.Equal(t, ann.heard("several wrong codes"), 1)
	s.lab.granted(consented(ask().Submit("code", strings.NewReplacer("O", "0", "L", "1").Replace(strings.ToUpper(codes[0])))))
	ask().Submit("code", codes[0]).Want("has been used")
	s.lab.granted(consented(ask().Submit("code", s.code(seed))))
	ann.get("/account/factors").Want("codes left: 9")
}

func TestChangingFactorsTakesAFreshLoginAtTheStrongestLevel(t *testing.T) {
	s := newSociety(t, "")
	ann, thief := s.member("ann"), s.member("ann")
	early, csrf := thief.get("/account/factors/app"), thief.get("/account/delete")
	seed, _ := ann.enrol()
	s.refused(early.Submit("code", s.code(early.Element("key"))), "Log in again first")
	for _, path := range []string{"factors/app", "factors/passkey", "factors/codes", "factors/remove", "logins/link", "logins/unlink", "delete"} {
		thief.get("/account/" + path).Want("Confirm that it is you")
	}
	thief.logIn()
	s.refused(thief.postFrom(csrf, "/account/delete"), "Log in again first")

	s.clock.Advance(11 * time.Minute)
	remove := ann.get("/account/factors").Click("Remove")
	testkit.Equal(t, s.north.request(remove).ForceAuthn, true)
	ann.pass(remove).Submit("code", s.code(seed)).Want("It is your last").Submit().Want("is removed")
	s.browser = thief.browser
	s.signedOn(false)
	testkit.Equal(t, fmt.Sprint(len(s.query(`SELECT id FROM factors`)), ann.heard("A second factor was")), "0 2")

	// A weak login cannot add a factor beside a home's own.
	bob, weak := s.member("bob", withMFA), s.account("bobby", s.south)
	bob.link(weak).Submit()
	weak.logIn().get("/account/factors/app").Want("You need a second factor", "reset your factors")
	s.op.api("/people/"+s.op.id+"/reset-factors", "{'confirm': true}").refusedWith(http.StatusConflict, "your own")
	s.op.api("/people/"+bob.id+"/reset-factors", "{'confirm': true}").has()
	weak.enrol()
}

func TestAdministrationCanDemandASecondFactor(t *testing.T) {
	s := newSociety(t, "admin_mfa: true")
	s.op.get("/admin/people").Want("You need a second factor")
	s.refused(s.op.post("/admin/groups", "name", "polar"), "Log in again first")
	s.refused(s.member("ann").get("/admin/people"), "only for")
	s.op.enrol()
	s.op.get("/admin/people").Want("olga")
	s.op.api("/people").has()
	_, err := s.nodes[0].DB.ExecContext(t.Context(), `UPDATE api_keys SET mfa = FALSE`) // as one from before the setting
	testkit.Check(t, err)
	s.op.api("/people").refusedWith(http.StatusForbidden, "made without")
}
