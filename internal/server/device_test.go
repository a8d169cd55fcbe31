package server_test

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/jwt"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

const deviceGrant = "urn:ietf:params:oauth:grant-type:device_code"

func (a *app) poll(device reply) reply {
	a.rig.Helper()
	return a.post("token", "grant_type", deviceGrant, "device_code", device.text("device_code"))
}

func (r *rig) enter(device reply) *testkit.Page {
	r.Helper()
	return r.atNorth(r.browser.Get(device.text("verification_uri_complete")).Submit())
}

func TestTheDeviceFlow(t *testing.T) {
	r := newOIDCRig(t)
	terminal := r.app("fedhub-terminal")
	device := terminal.post("device", "scope", "openid email read offline_access").has("verification_uri", r.url+"/device", "expires_in", "600", "interval", "5")
	terminal.poll(device).fails(400, "authorization_pending")
	terminal.poll(device).fails(400, "slow_down")
	r.clock.Advance(6 * time.Second)
	terminal.poll(device).fails(400, "slow_down")
	r.clock.Advance(15 * time.Second)
	terminal.poll(device).fails(400, "authorization_pending")

	page := r.browser.Get(r.url+"/device").Submit("user_code", "BBBB-BBBB").Want("No device is waiting")
	r.refused(page.Submit("user_code", device.text("user_code"), "csrf", ""), "did not come from this site")
	consent := r.atNorth(page.Submit("user_code", " "+strings.ToLower(strings.Replace(device.text("user_code"), "-", " ", 1)))).Want("a device that shows "+device.text("user_code"), "Read your files")
	for range 2 {
		consent.Submit().Want("Your device is connected")
	}
	r.app("notes").poll(device).fails(400, "invalid_grant")
	tokens := terminal.poll(device).has("scope", "openid email read offline_access")
	r.app("store").introspect(tokens).has("sub", terminal.idToken(tokens).text("sub"), "email", "alice@mail.example")
	r.browser.Get(device.text("verification_uri_complete")).Submit().Want("No device is waiting")

	// Each device is asked about, and a no to one leaves the others alone.
	r.policy(requested + "consent: [{mode: inform}]\n")
	second := terminal.post("device").has()
	r.enter(second).Want("Don’t share").Submit("decision", "decline").Want("gets no access")
	terminal.poll(second).fails(400, "access_denied")
	r.userInfo(tokens).has()
	terminal.poll(device).fails(400, "invalid_grant")
	r.userInfo(tokens).fails(401, "invalid_token")
}

func TestADeviceIsApprovedOnceAndInTime(t *testing.T) {
	r := newOIDCRig(t)
	terminal := r.app("fedhub-terminal")
	device := terminal.post("device", "scope", "openid voperson_external_id")
	alice := r.enter(device)
	r.browser = testkit.NewBrowser(t)
	other := r.south.answer(r.south.choose(r.browser.Get(device.text("verification_uri_complete")).Submit()))
	alice.Submit()
	r.refused(other.Submit(), "no longer waiting")
	r.userInfo(terminal.poll(device)).has("voperson_external_id", `["alice@north.example"]`)

	late, unclaimed := terminal.post("device"), terminal.post("device")
	consent := r.enter(late)
	r.clock.Advance(9 * time.Minute)
	r.enter(unclaimed).Submit()
	r.clock.Advance(2 * time.Minute)
	terminal.poll(unclaimed).fails(400, "expired_token")
	r.refused(consent.Submit(), "no longer waiting")
	terminal.poll(late).fails(400, "expired_token")
	r.policy(requested + "access: [{services: [fedhub-terminal], deny: 'true'}]\n")
	refused := terminal.post("device")
	r.enter(refused).Want("do not have access", "the operator").Click("Cancel").Want("gets no access")
	terminal.poll(refused).fails(400, "access_denied")
	r.app("app").post("device").fails(400, "unauthorized_client")
	terminal.post("device", "acr_values", "urn:x").fails(400, "invalid_request")
}

func TestGuessingUserCodesLocksNoNeighbourOut(t *testing.T) {
	r := newOIDCRig(t)
	guess := func(page *testkit.Page) (next *testkit.Page) {
		for range 100 {
			if next = page.Submit("user_code", "BBBB-BBBB"); !strings.Contains(next.Text(), "No device is waiting") {
				break
			}
		}
		return next
	}
	device := r.app("fedhub-terminal").post("device")
	page := r.south.answer(r.south.choose(guess(r.browser.Get(r.url + "/device"))))
	guess(page).Want("too many tries")
	for range 2 {
		page.Submit("user_code", "BBBB-BBBB")
	}
	page.Submit("user_code", device.text("user_code")).Want("too many tries")

	r.browser = testkit.NewBrowser(t)
	r.enter(device).Want("Connect a device").Submit().Want("Share your details")
}

var personalToken = regexp.MustCompile(`fhp_[a-z2-7]{52}`)

func TestPersonalTokens(t *testing.T) {
	r := newOIDCRig(t)
	store := r.app("store")
	list := func() *testkit.Page { return r.atNorth(r.browser.Get(r.url + "/account")).Click("Personal tokens") }
	shown := func(page *testkit.Page) (tokens reply) {
		tokens.Claims = make(jwt.Claims)
		jwt.Set(tokens.Claims, "access_token", personalToken.FindString(page.Want("shown only this once").Body))
		return tokens
	}
	ask := func(changes ...string) *testkit.Page {
		return list().Submit(append([]string{"resource", storage, "name", "<i>backup</i>", "scope", "read", "days", "7"}, changes...)...)
	}
	for _, changes := range [][]string{{"name", " "}, {"days", "91"}, {"days", "0"}, {"scope", "run"}, {"scope", ""}, {"resource", "https://other.example/"}} {
		r.refused(ask(changes...), "No token was made")
	}
	r.refused(ask("csrf", "x"), "did not come from this site")
	consent := ask().Want("Read your files", "for 7 days")
	replaced, first := shown(consent.Submit()), shown(consent.Submit())
	store.introspect(replaced).inactive()
	r.clock.Advance(time.Minute)
	for _, decision := range []string{"accept", "decline"} {
		r.refused(consent.Submit("decision", decision), "has already been made")
	}
	store.introspect(first).has("active", "true", "aud", storage, "client_id", "fedhub-personal", "email", "alice@mail.example")
	testkit.Equal(t, strings.Fields(store.introspect(first).text("scope"))[8], "read")
	testkit.Equal(t, len(r.query(`SELECT id FROM audit WHERE action = 'token.used'`)), 2)
	r.app("cluster").introspect(first).inactive()
	r.userInfo(first).fails(401, "invalid_token")
	testkit.Equal(t, personalToken.MatchString(list().Want("<i>backup</i>", "For Storage (read)").Body+r.browser.Get(consent.URL.String()).Body), false)

	ask().Submit("decision", "decline").Want("No token was made")
	r.clock.Advance(time.Second)
	second := shown(ask("resource", r.url, "scope", "", "days", "30").Submit())
	id := list().Buttons("revoke")[0]
	r.browser.Get(r.url + "/logout").Submit()
	r.atNorth(r.browser.Get(r.url+"/account/tokens"), sending(sent("eduPersonPrincipalName", "bob@north.example"))).Submit("resource", storage, "revoke", id)
	r.userInfo(second).has("name", "Alice O'Neil")

	r.clock.Advance(7 * 24 * time.Hour)
	store.introspect(first).inactive()
	list().Submit("revoke", id).Want("is revoked", "You have none")
	r.userInfo(second).fails(401, "invalid_token")

	for range 50 {
		ask().Submit().Want("Your new token")
	}
	r.refused(ask().Submit(), "which is the limit")

	r.browser = testkit.NewBrowser(t)
	r.refused(r.atNorth(r.browser.Get(r.url+"/account/tokens"), func(a *saml.Assertion) { a.Attributes = nil }), "sent no identifier")
}
