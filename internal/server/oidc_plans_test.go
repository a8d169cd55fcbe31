package server_test

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/jwt"
)

// These are our own tests of what the modules of the OpenID Foundation's test plans check, under the modules' names.

func TestBasicOPPlan(t *testing.T) {
	succeeds := func(changes ...string) func(*rig, *app) {
		return func(r *rig, a *app) {
			tokens := a.logIn(changes...)
			r.userInfo(tokens).has("sub", a.idToken(tokens).text("sub"))
		}
	}
	scope := func(scope, want string) func(*rig, *app) {
		return func(r *rig, a *app) {
			everything := sending(sent(attribute.GivenName, "Alice"), sent("telephoneNumber", "+1 555"), sent("l", "Leeds"), sent("postalAddress", "1 High St$Leeds"))
			tokens := a.redeem(a.code(r.through(a.begin("scope", scope), everything))).has("scope", scope)
			info := r.userInfo(tokens).has()
			testkit.Equal(r, info.names(), want)
			testkit.Equal(r, a.idToken(tokens).has("sub", info.text("sub")).names(), "acr at_hash aud auth_time exp iat iss nonce sid sub")
			if info.Claims["address"] != nil {
				info.has("address", `{"formatted":"1 High St\nLeeds","locality":"Leeds"}`)
			}
		}
	}
	// again logs in twice, and checks whether the person had to authenticate anew.
	again := func(anew bool, changes ...string) func(*rig, *app) {
		return func(r *rig, a *app) {
			first := a.logIn()
			before := a.idToken(first)
			r.clock.Advance(2 * time.Second)
			page := a.begin(strings.Split(strings.ReplaceAll(strings.Join(changes, " "), "HINT", first.text("id_token")), " ")...)
			if anew {
				testkit.Equal(r, r.north.request(page).ForceAuthn, true)
				page = r.north.answer(page)
			}
			after := a.idToken(a.redeem(a.code(page))).has("sub", before.text("sub"))
			testkit.Equal(r, jwt.Get[int64](after.Claims, "auth_time")-jwt.Get[int64](before.Claims, "auth_time"), map[bool]int64{true: 2}[anew])
		}
	}
	reuse := func(after time.Duration) func(*rig, *app) {
		return func(r *rig, a *app) {
			code := a.code(r.through(a.begin()))
			tokens := a.redeem(code).has()
			r.clock.Advance(after)
			r.userInfo(tokens).has()
			a.redeem(code).fails(400, "invalid_grant")
			r.userInfo(tokens).fails(401, "invalid_token")
			a.refresh(tokens).fails(400, "invalid_grant")
		}
	}
	const unsigned = "eyJhbGciOiJub25lIn0.eyJzdGF0ZSI6IngifQ."
	modules := map[string]func(*rig, *app){
		"server": func(r *rig, a *app) {
			code := a.code(r.through(a.begin()))
			tokens := a.redeem(code).has("token_type", "Bearer", "expires_in", "900")
			testkit.Equal(r, tokens.header.Get("Cache-Control")+" "+tokens.header.Get("Pragma")+" "+tokens.header.Get("Content-Type"), "no-store no-cache application/json")
			digest, now := sha256.Sum256([]byte(tokens.text("access_token"))), fmt.Sprint(r.clock.Now().Unix())
			id := a.idToken(tokens).has("iss", r.url, "aud", a.id, "nonce", "n-1", "iat", now, "auth_time", now, "at_hash", base64.RawURLEncoding.EncodeToString(digest[:16]))
			testkit.Equal(r, regexp.MustCompile(`^[a-z2-7]{26}@hub\.example$`).MatchString(id.text("sub")) && len(code) >= 32, true)
			r.userInfo(tokens).has("sub", id.text("sub"))
		},
		"server-client-secret-post": func(r *rig, a *app) {
			code := a.code(r.through(a.begin()))
			a.secret = ""
			a.idToken(a.redeem(code, "client_secret", clientSecret).has())
		},
		"response-type-missing": func(_ *rig, a *app) { a.refused(a.begin("response_type", ""), "invalid_request") },
		"idtoken-signature":     func(_ *rig, a *app) { a.idToken(a.logIn()) },
		"idtoken-unsigned": func(r *rig, _ *app) { // which does not apply where none is not offered
			r.call(http.MethodGet, "/.well-known/openid-configuration", "", "", "").has("id_token_signing_alg_values_supported", `["RS256"]`)
			r.register(`{"redirect_uris": ["https://x.example/"], "id_token_signed_response_alg": "none"}`).fails(400, "invalid_client_metadata")
		},
		"userinfo-get": succeeds(),
		"userinfo-post-header": func(r *rig, a *app) {
			tokens := a.logIn()
			r.call(http.MethodPost, "/oidc/userinfo", "Bearer "+tokens.text("access_token"), "", "").has("sub", a.idToken(tokens).text("sub"))
		},
		"userinfo-post-body": func(r *rig, a *app) {
			tokens := a.logIn()
			r.call(http.MethodPost, "/oidc/userinfo", "", formType, "access_token="+tokens.text("access_token")).has("sub", a.idToken(tokens).text("sub"))
		},
		"ensure-request-without-nonce-succeeds-for-code-flow": func(_ *rig, a *app) { a.idToken(a.logIn("nonce", "")).has("nonce", "") },

		"scope-profile":        scope("openid profile", "family_name given_name name sub"),
		"scope-email":          scope("openid email", "email email_verified sub"),
		"scope-address":        scope("openid address", "address sub"),
		"scope-phone":          scope("openid phone", "phone_number sub"),
		"scope-all":            scope("openid profile email address phone", "address email email_verified family_name given_name name phone_number sub"),
		"alternate-happy-flow": scope("email openid", "email email_verified sub"),

		"display-page": succeeds("display", "page"), "display-popup": succeeds("display", "popup"),
		"ui-locales": succeeds("ui_locales", "se"), "claims-locales": succeeds("claims_locales", "se"),
		"login-hint": succeeds("login_hint", "buffy@example.org"),
		"ensure-request-with-unknown-parameter-succeeds": succeeds("extra", "foobar"),
		"ensure-request-with-acr-values-succeeds": func(_ *rig, a *app) {
			a.idToken(a.logIn("acr_values", "1 2")).has("acr", login.ClassProtectedPassword)
		},

		"prompt-login":              again(true, "prompt", "login"),
		"prompt-none-logged-in":     again(false, "prompt", "none"),
		"prompt-none-not-logged-in": func(_ *rig, a *app) { a.refused(a.begin("prompt", "none"), "login_required") },
		"max-age-1":                 again(true, "max_age", "1"),
		"max-age-10000":             again(false, "max_age", "10000"),
		"id-token-hint":             again(false, "prompt", "none", "id_token_hint", "HINT"),

		"codereuse": reuse(0), "codereuse-30seconds": reuse(30 * time.Second),
		"ensure-registered-redirect-uri": func(r *rig, a *app) {
			r.refused(a.begin("redirect_uri", a.redirect+"/other"), "is not one that the client has registered")
		},
		"ensure-post-request-succeeds": func(r *rig, a *app) {
			a.redeem(a.code(r.through(r.browser.Post(r.url+"/oidc/authorize", a.request())))).has()
		},
		"request-uri-unsigned-supported-correctly-or-rejected-as-unsupported": func(_ *rig, a *app) {
			a.refused(a.begin("request_uri", "https://notes.example/request"), "request_uri_not_supported")
		},
		"unsigned-request-object-supported-correctly-or-rejected-as-unsupported": func(_ *rig, a *app) { a.refused(a.begin("request", unsigned), "request_not_supported") },
		"ensure-request-object-with-redirect-uri": func(r *rig, a *app) {
			r.refused(a.begin("request", unsigned, "redirect_uri", a.redirect+"_invalid"), "redirect_uri")
		},
		"claims-essential": func(r *rig, a *app) {
			r.userInfo(a.logIn("claims", `{"userinfo": {"name": {"essential": true}}}`)).has("name", "Alice O'Neil")
		},
		"refresh-token": func(r *rig, a *app) {
			first := a.logIn("scope", "openid offline_access", "prompt", "consent")
			before := a.idToken(first)
			r.clock.Advance(time.Second)
			r.app("maps").refresh(first).fails(400, "invalid_grant")
			second := a.refresh(first).has("token_type", "Bearer")
			a.idToken(second).has("sub", before.text("sub"), "auth_time", before.text("auth_time"), "iat", fmt.Sprint(r.clock.Now().Unix()))
			testkit.Equal(r, second.text("access_token") != first.text("access_token") && second.header.Get("Cache-Control") == "no-store", true)
			r.userInfo(second).has("sub", before.text("sub"))
		},
		"ensure-request-with-valid-pkce-succeeds": func(r *rig, a *app) {
			a.redeem(a.code(r.through(a.begin("code_challenge", challenge, "code_challenge_method", "S256"))), "code_verifier", verifier).has()
		},
	}
	for _, name := range slices.Sorted(maps.Keys(modules)) {
		t.Run("oidcc-"+name, func(t *testing.T) {
			r := newOIDCRig(t)
			modules[name](r, r.app("notes"))
		})
	}
}

// The plan also wants https, which the interoperability tests see.
func TestConfigOPPlan(t *testing.T) {
	r := newOIDCRig(t)
	document := r.call(http.MethodGet, "/.well-known/openid-configuration", "", "", "").has(
		"issuer", r.url, "response_types_supported", `["code"]`, "subject_types_supported", `["public","pairwise"]`, "id_token_signing_alg_values_supported", `["RS256"]`,
		"request_parameter_supported", "false", "request_uri_parameter_supported", "false", "claims_parameter_supported", "true", "code_challenge_methods_supported", `["S256"]`)
	testkit.Equal(t, document.header.Get("Content-Type"), "application/json")
	testkit.Equal(t, r.call(http.MethodGet, "/.well-known/oauth-authorization-server", "", "", "").String(), document.String())
	for name, member := range map[string]string{"scopes_supported": "openid", "claims_supported": "voperson_external_affiliation", "grant_types_supported": "authorization_code"} {
		testkit.Equal(t, slices.Contains(jwt.Get[[]string](document.Claims, name), member), true)
	}
	for _, name := range []string{"authorization", "token", "userinfo", "registration", "introspection", "revocation", "device_authorization", "end_session"} {
		address := document.text(name + "_endpoint")
		if !strings.HasPrefix(address, r.url+"/") || r.browser.Get(address).Status == http.StatusNotFound {
			t.Errorf("the %s endpoint %q is not served", name, address)
		}
	}
	keys := jwt.Get[[]jwt.Claims](r.call(http.MethodGet, strings.TrimPrefix(document.text("jwks_uri"), r.url), "", "", "").has().Claims, "keys")
	testkit.Equal(t, len(keys), 1)
	testkit.Equal(t, reply{Claims: keys[0], rig: r}.has("kty", "RSA", "use", "sig", "alg", "RS256").names(), "alg e kid kty n use")
}
