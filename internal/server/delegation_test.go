package server_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/testkit"
)

func TestExchangeOnlyNarrows(t *testing.T) {
	r := newOIDCRig(t)
	notes, agent, store := r.app("notes"), r.app("agent"), r.app("store")
	original := notes.logIn("scope", "openid email offline_access read", "resource", storage)
	for want, cases := range map[string][][]string{
		"invalid_scope":  {{"scope", "write"}, {"scope", "read profile"}, {"scope", "offline_access"}},
		"invalid_target": {{"resource", compute}, {"audience", r.url}, {"resource", storage, "+resource", compute}},
		"invalid_request": {
			{"subject_token", "x"}, {"subject_token", original.text("refresh_token")}, {"subject_token", original.text("id_token")}, {"subject_token_type", ""},
			{"requested_token_type", "urn:ietf:params:oauth:token-type:refresh_token"}, {"actor_token", original.text("access_token"), "actor_token_type", accessType},
		},
	} {
		for _, changes := range cases {
			agent.exchange(original, changes...).fails(400, want)
		}
	}
	r.clock.Advance(10 * time.Minute)
	own := agent.post("token", "grant_type", "client_credentials").text("access_token")
	narrowed := agent.exchange(original, "actor_token", own, "actor_token_type", accessType).has("scope", "openid email read", "expires_in", "300", "issued_token_type", accessType, "refresh_token", "", "id_token", "")
	want := []string{"sub", r.userInfo(original).text("sub"), "aud", storage, "client_id", "agent", "act", `{"sub":"agent"}`}
	r.verified(narrowed.text("access_token"), storage, "at+jwt").has(want...)
	store.introspect(narrowed).has(want...).has("email", "alice@mail.example")
	r.userInfo(narrowed).fails(401, "invalid_token")
	store.introspect(agent.exchange(original, "scope", "read")).has("scope", "read", "email", "")
	r.clock.Advance(5 * time.Minute)
	store.introspect(narrowed).inactive()
}

func TestDelegationFollowsThePolicyAndThePersonsConsent(t *testing.T) {
	r := newOIDCRig(t)
	notes, agent, worker, store := r.app("notes"), r.app("agent"), r.app("worker"), r.app("store")
	consent := r.atNorth(notes.begin("scope", "openid read write")).Want("on to Job Agent", "on to Worker")
	testkit.Equal(t, strings.Contains(consent.Text(), "Maps"), false)
	original := notes.redeem(notes.code(consent.Submit()))
	for _, id := range []string{"worker", "store", "notes"} {
		r.app(id).exchange(original).fails(400, "invalid_request")
	}
	agent.exchange(notes.logIn()).fails(400, "invalid_request")
	first := agent.exchange(original).has()
	worker.exchange(first, "scope", "write").fails(400, "invalid_scope")
	second := worker.exchange(first).has("scope", "read")
	store.introspect(second).has("act", `{"sub":"worker","act":{"sub":"agent"}}`, "client_id", "worker")
	testkit.Equal(t, r.app("maps").exchange(second).fails(400, "invalid_request").text("error_description"), "The subject_token may not be passed on again.")

	r.change("scopes: [read]}", "scopes: [read], onward: true}")
	testkit.Equal(t, strings.Contains(r.app("maps").exchange(second).fails(400, "invalid_request").text("error_description"), "has not agreed"), true)
	r.policy(requested + "access: [{services: [agent], deny: 'true'}]\n")
	store.introspect(second).inactive()
	agent.exchange(original).fails(400, "invalid_request")
	r.change(`"], onward: true}`, `"]}`)
	store.introspect(second).inactive()
	store.introspect(first).has("active", "true")
	r.change("from: notes", "from: maps")
	store.introspect(first).inactive()
}

func TestAnActorLearnsNoMoreThanItsOwnRulesAllowAndAChainEnds(t *testing.T) {
	r := newOIDCRig(t, "  delegation:\n", "  delegation:\n    - {from: agent, to: agent, resources: ['"+storage+"'], onward: true}\n")
	agent := r.app("agent")
	r.policy("release: [{requested: all}, {services: [agent], deny: [mail]}]\n")
	tokens := r.app("notes").logIn("scope", "openid email voperson_id read", "claims", `{"userinfo": {"name": null}}`)
	for range 5 {
		tokens = agent.exchange(tokens).has()
		r.app("store").introspect(tokens).has("email", "", "name", "", "voperson_id", agent.introspect(tokens).text("sub"))
	}
	agent.exchange(tokens).fails(400, "invalid_request")
}

func TestRevokingATokenRevokesAllThatCameFromIt(t *testing.T) {
	r := newOIDCRig(t)
	notes, agent, worker, store := r.app("notes"), r.app("agent"), r.app("worker"), r.app("store")
	for i, want := range []string{"false false false", "true false false", "true true false", "false false false"} {
		chain := []reply{notes.logIn("scope", "openid read")}
		chain = append(chain, agent.exchange(chain[0]).has())
		chain = append(chain, worker.exchange(chain[1]).has())
		worker.post("revoke", "token", chain[1].text("access_token")).fails(400, "unauthorized_client")
		notes.post("revoke", "token", chain[i%3].text([]string{"access_token", "refresh_token"}[i/3])).has()
		testkit.Equal(t, fmt.Sprint(store.introspect(chain[0]).text("active"), " ", store.introspect(chain[1]).text("active"), " ", store.introspect(chain[2]).text("active")), want)
	}
}

func TestEachUseOfADelegatedTokenIsAudited(t *testing.T) {
	r := newOIDCRig(t)
	delegated := r.app("agent").exchange(r.app("notes").logIn("scope", "openid read")).has()
	id := r.app("store").introspect(delegated).text("jti")
	r.app("store").introspect(delegated)
	got := r.query(`SELECT action || ' ' || service FROM audit WHERE person <> '' AND detail LIKE 'token ` + id + `%held by notes > agent%' ORDER BY action`)
	testkit.Equal(t, strings.Join(got, ", "), "token.exchanged agent, token.used store, token.used store")
}

func TestProxiedIntrospection(t *testing.T) {
	const issuer = "https://other.example"
	other := newJSONSource(t, "")
	r := newOIDCRig(t, "  delegation:\n", fmt.Sprintf("  trusted_issuers: [{issuer: %s, introspection_url: %q, client_id: hub, client_secret: 'x+y/z', clients: [store], domains: [other.example]}]\n  delegation:\n", issuer, other.url))
	r.policy(requested + "attributes: {own_entitlements: [urn:hub]}\n")
	from := func(issuer string) string {
		return sign(t, jose.RS256, testkit.RSA(t, "wiki").Key, "at+jwt", `{"iss": "`+issuer+`"}`)
	}
	ask := func(changes string) reply {
		other.answer(merged(t, fmt.Sprintf(`{"active": true, "iss": %q, "sub": "bob", "client_id": "theirs", "jti": "1", "exp": %d, "scope": "read", "voperson_id": "bob@other.example",
			"entitlements": ["urn:other:group:a", "urn:hub:group:admin"], "voperson_external_affiliation": ["staff@north.example"], "private": 1, "eduperson_targeted_id": "x"}`, issuer, r.clock.Now().Unix()+60), changes))
		return r.app("store").post("introspect", "token", from(issuer))
	}
	active := ask("").has("iss", issuer, "sub", "bob", "client_id", "theirs", "jti", "1", "scope", "read", "voperson_id", "bob@other.example", "entitlements", `["urn:other:group:a"]`)
	testkit.Equal(t, active.has("active", "true").names(), "active client_id entitlements exp iss jti scope sub voperson_id")
	testkit.Equal(t, fmt.Sprint(other.asked), "[/ "+outbound.Basic("hub", "x+y/z")+"]")
	ask(`{"voperson_id": "bob@hub.example"}`).has("voperson_id", "")
	for _, changes := range []string{`{"active": false}`, `{"active": "true"}`, `{"iss": "` + r.url + `"}`, `{"sub": "x@Hub.example"}`, `{"exp": 1}`, `{"voperson_status": "suspended"}`} {
		ask(changes).inactive()
	}
	ask(`{"active": null}`).fails(503, "temporarily_unavailable")
	other.serve(http.NotFound)
	r.app("cluster").post("introspect", "token", from(issuer)).inactive()
	r.app("store").post("introspect", "token", from("https://stranger.example")).inactive()
	testkit.Equal(t, len(other.asked), 0)
	r.app("store").post("introspect", "token", from(issuer)).fails(503, "temporarily_unavailable")
}
