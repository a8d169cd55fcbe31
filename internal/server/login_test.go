package server_test

import (
	"crypto/elliptic"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xmlenc"
)

func TestALoginReleasesWhatIsRequestedAfterConsent(t *testing.T) {
	r := newRig(t)
	found := r.wiki.begin(nil).Want("Log in to The wiki").Submit("q", "alice@north.example")
	testkit.Equal(t, fmt.Sprint(found.Buttons("home")), "["+r.north.ID+"]")
	consent := r.north.answer(found.Submit()).Want("Share your details with The wiki?", "University of north", "E-mail address alice@mail.example")
	a := r.wiki.granted(consent.Submit())

	testkit.Equal(t, values(a), "mail=alice@mail.example; displayName=Alice O'Neil; voPersonExternalAffiliation=staff@north.example; voPersonExternalAffiliation=member@north.example")
	testkit.Equal(t, a.NameID.Format, saml.FormatTransient)
	testkit.Equal(t, a.Class, login.ClassProtectedPassword)
	testkit.Equal(t, fmt.Sprint(a.Authorities), "["+r.north.ID+"]")
	testkit.Equal(t, fmt.Sprint(r.query(`SELECT action FROM audit WHERE address = '127.0.0.1' AND person <> '' ORDER BY action`)),
		"[consent.given login.granted person.created person.identified sign-on.started]")
	if record := r.log.String() + fmt.Sprint(r.query(`SELECT detail FROM audit`)); strings.Contains(strings.ToLower(record), "alice") {
		t.Errorf("a value is in the log or the audit trail: %s", record)
	}
}

func TestSingleSignOnLastsItsLifetime(t *testing.T) {
	r := newRig(t)
	first := r.wiki.granted(r.logIn(r.wiki, nil))
	r.clock.Advance(8*time.Hour - time.Second)
	second := r.portal.granted(r.portal.begin(nil).Want("Share your details with The portal?").Submit())
	testkit.Equal(t, values(second), "eduPersonPrincipalName="+r.query(`SELECT id FROM people`)[0]+"@hub.example")
	testkit.Equal(t, second.AuthnInstant, first.AuthnInstant)
	again := r.wiki.granted(r.wiki.post(r.wiki.message(nil, nil)))
	if again.NameID.Value == first.NameID.Value || again.SessionIndex == second.SessionIndex {
		t.Error("logins can be linked by a transient NameID or a SessionIndex")
	}
	testkit.NewBrowser(t).Get(r.wiki.link(r.wiki.message(nil, nil), nil)).Want("Find your institution")
	r.clock.Advance(time.Second)
	r.wiki.begin(nil).Want("Find your institution")
}

func TestConsentIsRememberedUntilTheDetailsChange(t *testing.T) {
	r := newRig(t)
	r.wiki.granted(r.north.answer(r.north.choose(r.wiki.begin(nil))).Submit("remember", ""))
	r.wiki.granted(r.wiki.begin(nil).Want("Share your details").Submit())

	r.browser = testkit.NewBrowser(t)
	r.wiki.granted(r.north.answer(r.north.choose(r.wiki.begin(nil))))
	r.browser = testkit.NewBrowser(t)
	r.north.answer(r.north.choose(r.wiki.begin(nil)), func(a *saml.Assertion) { a.Attributes[1] = sent(attribute.Mail, "new@mail.example") }).Want("new@mail.example")
}

func TestDecliningConsentTellsTheService(t *testing.T) {
	r := newRig(t)
	consent := r.north.answer(r.north.choose(r.wiki.begin(nil)))
	r.wiki.denied(consent.Submit("decision", "decline"), saml.RequestDenied)
	r.browser.Get(consent.URL.String()).Want("called off").Submit().Want("Share your details")
}

func TestConsentCountsOnlyForWhatWasShown(t *testing.T) {
	r := newRig(t)
	asAlice := r.north.answer(r.north.choose(r.wiki.begin(nil)))
	r.south.answer(r.south.choose(asAlice.Click("Use another institution"))).Want("staff@south.example")
	asAlice.Submit().Want("Share your details", "staff@south.example")
	asAlice.Submit("shown", "").Want("Share your details")
}

func TestValuesOutsideTheHomesScopeAreDropped(t *testing.T) {
	r := newRig(t)
	a := r.wiki.granted(r.logIn(r.wiki, nil, func(a *saml.Assertion) {
		a.Attributes = []saml.Attribute{
			sent(attribute.ScopedAffiliation, "faculty@south.example", "member@NORTH.example"),
			{Name: "urn:mace:dir:attribute-def:eduPersonScopedAffiliation", Values: saml.Texts("staff@south.example")},
			sent(attribute.PrincipalName, "alice@south.example"),
		}
	}))
	testkit.Equal(t, values(a), "voPersonExternalAffiliation=member@north.example")
	testkit.Equal(t, values(r.portal.granted(r.portal.begin(nil))), "")
}

func TestAttributesFollowTheRequestedSetAndItsNames(t *testing.T) {
	r := newRig(t)
	r.wiki.SP.AttributeSets = append(r.wiki.SP.AttributeSets, entity.AttributeSet{Indexed: entity.Indexed{Index: new(7)}, Requested: []entity.RequestedAttribute{
		{Attribute: saml.Attribute{Name: "sn"}},
		{Attribute: saml.Attribute{Name: "urn:mace:dir:attribute-def:mail"}},
		{Attribute: sent(attribute.Mail)},
		{Attribute: sent(attribute.ScopedAffiliation, "student@north.example")},
		{Attribute: saml.Attribute{Name: "urn:unknown"}},
	}})
	r.publish(&r.wiki.Entity)
	a := r.wiki.granted(r.logIn(r.wiki, func(q *saml.AuthnRequest) { q.AttributeSetIndex = new(7) }, func(a *saml.Assertion) {
		a.Attributes = append(a.Attributes, saml.Attribute{Name: "urn:unknown", Values: saml.Texts("x")})
	}))
	testkit.Equal(t, values(a), "sn=O'Neil; mail=alice@mail.example")
	testkit.Equal(t, a.Attributes[0].Name+" "+a.Attributes[1].Name, "sn "+uri(attribute.Mail))
}

func withFormat(format saml.Format) func(*saml.AuthnRequest) {
	return func(q *saml.AuthnRequest) { q.NameIDPolicy = &saml.NameIDPolicy{Format: format} }
}

func TestPersistentIdentifiersArePerPersonAndService(t *testing.T) {
	r := newRig(t)
	seen := func(s *service, identify func(*saml.Assertion)) string {
		r.browser = testkit.NewBrowser(t)
		name := s.granted(r.logIn(s, withFormat(saml.FormatPersistent), func(a *saml.Assertion) { a.Attributes = nil }, identify)).NameID
		testkit.Equal(t, *name, saml.NameID{Value: name.Value, Format: saml.FormatPersistent, NameQualifier: r.url + "/saml/idp/metadata", SPNameQualifier: s.ID})
		return name.Value
	}
	nested := func(name saml.NameID) func(*saml.Assertion) {
		return func(a *saml.Assertion) {
			a.Attributes = []saml.Attribute{{Name: uri(attribute.TargetedID), Values: []saml.Value{{NameID: &name}}}}
		}
	}
	asSubject := func(a *saml.Assertion) { a.NameID = &saml.NameID{Format: saml.FormatPersistent, Value: "abc"} }
	first := seen(r.wiki, asSubject)
	testkit.Equal(t, seen(r.wiki, func(a *saml.Assertion) { a.Attributes = []saml.Attribute{sent(attribute.TargetedID, "abc")} }), first)
	testkit.Equal(t, seen(r.wiki, nested(saml.NameID{Value: "abc", NameQualifier: r.north.ID, SPNameQualifier: r.url + "/saml/sp/metadata"})), first)
	for what, other := range map[string]string{
		"the home's own value": "abc",
		"another service":      seen(r.portal, asSubject),
		"another letter case":  seen(r.wiki, nested(saml.NameID{Value: "ABC"})),
		"another qualifier":    seen(r.wiki, nested(saml.NameID{Value: "abc", NameQualifier: r.south.ID})),
	} {
		if other == first {
			t.Errorf("%s gives the same identifier", what)
		}
	}
	r.browser = testkit.NewBrowser(t)
	impostor := r.south.answer(r.south.choose(r.wiki.begin(withFormat(saml.FormatPersistent))), nested(saml.NameID{Value: "abc", NameQualifier: r.north.ID}))
	if r.wiki.granted(impostor.Submit()).NameID.Value == first {
		t.Error("one home can log in as a person of another")
	}
}

func TestNameIDFormats(t *testing.T) {
	r := newRig(t)
	r.portal.granted(r.logIn(r.portal, nil, func(a *saml.Assertion) {
		a.Attributes[1] = sent(attribute.Mail, "alice@mail.example", "a@cs.north.example")
	}))
	byMail := r.portal.granted(r.portal.begin(withFormat(saml.FormatEmail)).Want("a@cs.north.example").Submit())
	testkit.Equal(t, *byMail.NameID, saml.NameID{Format: saml.FormatEmail, Value: "a@cs.north.example"})
	testkit.Equal(t, values(byMail), "eduPersonPrincipalName="+r.query(`SELECT id FROM people`)[0]+"@hub.example")

	r.portal.SP.Formats = []saml.Format{"urn:mace:shibboleth:1.0:nameIdentifier", saml.FormatPersistent, saml.FormatTransient}
	r.publish(&r.portal.Entity)
	testkit.Equal(t, r.portal.granted(r.portal.begin(withFormat(saml.FormatUnspecified)).Submit()).NameID.Format, saml.FormatPersistent)

	r.browser = testkit.NewBrowser(t)
	testkit.Equal(t, r.portal.granted(r.logIn(r.portal, nil, func(a *saml.Assertion) { a.Attributes = nil })).NameID.Format, saml.FormatTransient)
	r.refused(r.portal.begin(withFormat(saml.FormatPersistent)).Want("help@north.example"), "An identifier for you")
	r.refused(r.portal.begin(withFormat(saml.FormatEmail)), "An e-mail address in")
}

func TestAHomeCannotNameAnothersPersonByEMail(t *testing.T) {
	r := newRig(t, "saml:\n", "saml:\n  peers: [{entity_id: https://wiki.example/sp, any_mail_as_name_id: true}]\n")
	r.refused(r.logIn(r.portal, withFormat(saml.FormatEmail), func(a *saml.Assertion) {
		a.Attributes = []saml.Attribute{sent(attribute.Mail, "bob@south.example"), {Name: string(attribute.OwnMail), Values: saml.Texts("bob@south.example")}}
	}), "own domain")
	r.portal.SP.Formats = []saml.Format{saml.FormatEmail}
	r.publish(&r.portal.Entity)
	testkit.Equal(t, r.portal.granted(r.portal.begin(nil)).NameID.Format, saml.FormatTransient)
	testkit.Equal(t, r.wiki.granted(r.wiki.begin(withFormat(saml.FormatEmail)).Submit()).NameID.Value, "bob@south.example")
}

func TestADroppedIdentifierDoesNotFallBackOnAnothersName(t *testing.T) {
	r := newRig(t)
	for _, subject := range []string{"1@north.example", "2@elsewhere.example"} {
		r.browser = testkit.NewBrowser(t)
		r.wiki.granted(r.logIn(r.wiki, nil, func(a *saml.Assertion) { a.Attributes = append(a.Attributes, sent(attribute.SubjectID, subject)) }))
	}
	testkit.Equal(t, len(r.query(`SELECT id FROM people`)), 2)
}

func TestSubjectIdentifiersAreTheHubsOwn(t *testing.T) {
	r := newRig(t)
	require := func(s *service, kind string) {
		s.SP.AttributeSets, s.Attributes = nil, []saml.Attribute{{Name: entity.SubjectIDRequired, Values: saml.Texts(kind)}}
		r.publish(&s.Entity)
	}
	require(r.wiki, "subject-id")
	require(r.portal, "any")
	subject := values(r.wiki.granted(r.logIn(r.wiki, nil, func(a *saml.Assertion) {
		a.Attributes = []saml.Attribute{sent(attribute.SubjectID, "alice@north.example")}
	})))
	testkit.Equal(t, subject, "subject-id="+r.query(`SELECT id FROM people`)[0]+"@hub.example")
	pairwise := values(r.portal.granted(r.portal.begin(nil).Submit()))
	testkit.Equal(t, pairwise, "pairwise-id="+r.query(`SELECT value FROM pseudonyms`)[0]+"@hub.example")
}

func TestDiscoveryIsSkippedWhenOneHomeIsPossible(t *testing.T) {
	r := newRig(t)
	only := func(homes ...string) func(*saml.AuthnRequest) {
		return func(q *saml.AuthnRequest) { q.Scoping.IDPs = homes }
	}
	r.south.request(r.wiki.begin(only("urn:unknown", r.south.ID)))
	r.wiki.denied(r.wiki.begin(only("urn:unknown")), saml.NoSupportedIDP)
	r.wiki.begin(only(r.url + "/saml/idp/metadata")).Want("Find your institution")

	third := r.newHome("third")
	two := r.wiki.begin(only(r.south.ID, third.ID))
	testkit.Equal(t, fmt.Sprint(two.Buttons("home")), fmt.Sprint([]string{r.south.ID, third.ID}))
	r.refused(two.Submit("home", r.north.ID), "cannot be used")
	r.wiki.granted(r.logIn(r.wiki, nil))
	r.south.request(r.wiki.begin(only(r.south.ID))) // the sign-on at north does not count

	r.browser = testkit.NewBrowser(t)
	r.withdraw(&third.Entity)
	r.withdraw(&r.north.Entity)
	r.publish(r.hubMetadata("idp")) // as it comes back in a federation's feed
	r.south.request(r.wiki.begin(nil))
	r.withdraw(&r.south.Entity)
	testkit.Equal(t, r.wiki.begin(nil).Want("nowhere to log in").Status, 503)
}

func TestScopingIsPassedOn(t *testing.T) {
	r := newRig(t, "saml:\n", "saml:\n  peers: [{entity_id: https://south.example/idp, omit_scoping: true}]\n")
	scoped := func(q *saml.AuthnRequest) {
		q.Scoping = saml.Scoping{ProxyCount: new(2), RequesterIDs: []string{"urn:origin"}}
	}
	got := r.north.request(r.north.choose(r.wiki.begin(scoped))).Scoping
	testkit.Equal(t, fmt.Sprint(*got.ProxyCount, got.RequesterIDs), "1 [urn:origin "+r.wiki.ID+"]")

	r.north.ID = "http://fs.north.example/adfs/services/trust"
	r.publish(&r.north.Entity)
	for _, h := range []*home{r.north, r.south} {
		testkit.Equal(t, fmt.Sprint(h.request(h.choose(r.wiki.begin(scoped))).Scoping), fmt.Sprint(saml.Scoping{}))
	}
}

func TestTheHomesLimitsAreKept(t *testing.T) {
	r := newRig(t)
	fresh := func(edit func(*saml.Assertion)) *testkit.Page {
		r.browser = testkit.NewBrowser(t)
		return r.logIn(r.wiki, nil, edit)
	}
	r.wiki.denied(fresh(func(a *saml.Assertion) { a.Proxy = &saml.ProxyRestriction{Count: new(0)} }), saml.ProxyCountExceeded)
	limited := r.wiki.granted(fresh(func(a *saml.Assertion) {
		a.Proxy = &saml.ProxyRestriction{Count: new(1), Audiences: []string{r.wiki.ID}}
	}))
	testkit.Equal(t, *limited.Proxy.Count, 0)
	r.portal.denied(r.portal.begin(nil), saml.ProxyCountExceeded)

	testkit.Equal(t, r.wiki.granted(fresh(func(a *saml.Assertion) { a.OneTimeUse = true })).OneTimeUse, true)
	r.portal.begin(nil).Want("Find your institution")

	r.wiki.denied(fresh(func(a *saml.Assertion) { a.SessionNotOnOrAfter = r.clock.Now() }), saml.AuthnFailed)
	end := r.clock.Now().Add(time.Hour)
	testkit.Equal(t, r.wiki.granted(fresh(func(a *saml.Assertion) { a.SessionNotOnOrAfter = end })).SessionNotOnOrAfter, end)
	r.clock.Advance(time.Hour)
	r.wiki.begin(nil).Want("Find your institution")
}

func TestForceAuthnNeedsAFreshAuthentication(t *testing.T) {
	r := newRig(t)
	force := func(q *saml.AuthnRequest) { q.ForceAuthn = true }
	old := r.wiki.granted(r.logIn(r.wiki, nil)).AuthnInstant
	r.clock.Advance(time.Minute)

	atHome := r.wiki.begin(force)
	testkit.Equal(t, r.north.request(atHome).ForceAuthn, true)
	r.wiki.denied(r.north.answer(atHome, func(a *saml.Assertion) { a.AuthnInstant = old }), saml.AuthnFailed)

	r.clock.Advance(3 * time.Minute)
	held := r.north.response(r.wiki.begin(force), func(a *saml.Assertion) { a.AuthnInstant = old })
	r.clock.Advance(5 * time.Minute)
	r.wiki.denied(r.deliver(r.browser, held), saml.AuthnFailed)

	done := r.north.answer(r.wiki.begin(force))
	testkit.Equal(t, r.wiki.granted(done).AuthnInstant, r.clock.Now())
	r.north.request(r.browser.Get(done.URL.String()).Want("complete").Submit()) // going there again is a new challenge
}

func TestAPassiveRequestShowsNoPage(t *testing.T) {
	r := newRig(t)
	passive := func(q *saml.AuthnRequest) { q.Passive = true }
	r.wiki.denied(r.wiki.begin(passive), saml.NoPassive)

	atHome := r.wiki.begin(func(q *saml.AuthnRequest) { q.Passive, q.Scoping.IDPs = true, []string{r.north.ID} })
	testkit.Equal(t, r.north.request(atHome).Passive, true)
	refusal, err := r.north.reply(atHome).Failure(&saml.StatusError{Code: saml.Responder, Detail: saml.NoPassive})
	testkit.Check(t, err)
	r.wiki.denied(r.deliver(r.browser, refusal), saml.NoPassive)

	r.wiki.granted(r.logIn(r.wiki, nil))
	r.wiki.granted(r.wiki.begin(passive))
	r.wiki.granted(r.wiki.post(r.wiki.message(passive, nil)))
	r.portal.denied(r.portal.begin(passive), saml.NoPassive) // consent is lacking
	r.wiki.denied(r.wiki.begin(func(q *saml.AuthnRequest) { q.Passive, q.ForceAuthn = true, true }), saml.NoPassive)
}

func TestAServiceThatAsksForMFAGetsAStepUp(t *testing.T) {
	r := newRig(t)
	mfa := func(q *saml.AuthnRequest) { q.Context = &saml.RequestedContext{Classes: []string{login.ClassMFA}} }
	r.wiki.granted(r.logIn(r.wiki, nil))

	atHome := r.wiki.begin(mfa)
	testkit.Equal(t, fmt.Sprint(*r.north.request(atHome).Context), "{exact ["+login.ClassMFA+"]}")
	r.wiki.denied(r.north.answer(atHome), saml.NoAuthnContext)

	stepped := r.north.answer(r.wiki.begin(mfa), func(a *saml.Assertion) { a.Class = login.ClassMFA })
	testkit.Equal(t, r.wiki.granted(stepped).Class, login.ClassMFA)
	testkit.Equal(t, r.wiki.granted(r.wiki.begin(mfa)).Class, login.ClassMFA)
}

func TestSeveralKeysAndEncryptionOnBothSides(t *testing.T) {
	r := newRig(t)
	old := entity.NewKey("", testkit.RSA(t, "old").Certificate)
	r.north.key = testkit.ECDSA(t, elliptic.P384())
	r.north.IdP.Keys = []entity.Key{old, entity.NewKey("", []byte("damaged")), entity.NewKey("", r.north.key.Certificate)}
	r.north.IdP.WantsSignedRequests, r.north.IdP.SSO[0].Binding = true, saml.BindingPOST
	r.wiki.SP.SignsRequests, r.wiki.SP.Keys = true, []entity.Key{entity.NewKey(entity.Signing, testkit.RSA(t, "old").Certificate), entity.NewKey("", r.wiki.key.Certificate)}
	r.publish(&r.north.Entity)
	r.publish(&r.wiki.Entity)

	reply := r.north.reply(r.north.choose(r.wiki.post(r.wiki.message(nil, &r.wiki.key))))
	response, err := reply.Success(r.north.assertion(reply), &xmlenc.Recipient{Key: testkit.PublicRSA(t, "encryption")})
	testkit.Check(t, err)
	signed, err := r.wiki.verify(r.deliver(r.browser, response).Submit())
	testkit.Check(t, err)
	testkit.Equal(t, signed.Encrypted && signed.AssertionSigned && signed.ResponseSigned, true)
}

func TestAnUnusableEncryptionKeyNeverMeansPlainText(t *testing.T) {
	r := newRig(t, "saml:\n", "saml:\n  peers: [{entity_id: https://portal.example/sp, unencrypted: true}]\n")
	weak, err := keys.Generate("weak", keys.LegacyRSABits, time.Now())
	testkit.Check(t, err)
	for cause, certificate := range map[string][]byte{"1024 bits": weak.Certificate, "not an X.509": []byte("damaged"), "not an RSA key": testkit.FixedKey(t).Certificate} {
		r.wiki.SP.Keys = []entity.Key{entity.NewKey(entity.Encryption, certificate)}
		r.publish(&r.wiki.Entity)
		r.refused(r.wiki.begin(nil), cause)
	}
	r.portal.SP.Keys = r.wiki.SP.Keys
	r.publish(&r.portal.Entity)
	r.portal.granted(r.logIn(r.portal, nil))
}
