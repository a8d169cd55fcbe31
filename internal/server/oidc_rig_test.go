package server_test

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	rp "github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"

	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/jwt"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

const (
	clientSecret = "a+b/c%41 d:0123456789abcdef"
	initialToken = "initial-0123456789abcdef"
	storage      = "https://storage.example/"
	compute      = "https://compute.example/"

	// The example of RFC 7636, appendix B.
	verifier  = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
	challenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
)

var oidcSection = strings.ReplaceAll(`oidc:
  signing: {key: signing.key, cert: signing.crt}
  registration_tokens: [`+initialToken+`]
  clients:
    - {id: notes, name: Field Notes, secret: SECRET, redirect_uris: ["https://notes.example/cb", "https://notes.example/cb?a=%7e"], post_logout_redirect_uris: ["https://notes.example/bye"]}
    - {id: maps, name: Maps, secret: SECRET, redirect_uris: [https://maps.example/cb], subject_type: pairwise}
    - {id: app, public: true, redirect_uris: ["https://app.example/cb", "http://127.0.0.1/cb", "org.example.app:/cb"]}
    - {id: store, secret: SECRET}
    - {id: cluster, secret: SECRET}
    - {id: agent, name: Job Agent, secret: SECRET}
    - {id: worker, name: Worker, secret: SECRET}
  resources:
    - {uri: "`+storage+`", name: Storage, served_by: store, scopes: {read: Read your files, write: Change your files}, clients: [notes, fedhub-terminal, fedhub-personal], machines: [agent]}
    - {uri: "`+compute+`", name: Compute, served_by: cluster, scopes: {run: Run jobs}, clients: [all]}
  delegation:
    - {from: notes, to: agent, resources: ["`+storage+`", "`+compute+`"], onward: true}
    - {from: agent, to: worker, resources: ["`+storage+`"], scopes: [read]}
    - {from: worker, to: maps, resources: ["`+storage+`"]}
`, "SECRET", `"`+clientSecret+`"`)

// newOIDCRig is newRig with an OpenID provider. edits are made in its section first.
func newOIDCRig(t *testing.T, edits ...string) *rig {
	t.Helper()
	return newRig(t, append([]string{"saml:\n", strings.NewReplacer(edits...).Replace(oidcSection) + "saml:\n"}, edits...)...)
}

// change edits the configuration, and reloads it with more sections.
func (r *rig) change(old, replacement string) {
	r.Helper()
	r.config = testkit.Replace(r, r.config, old, replacement)
	r.policy(requested)
}

// form makes values of names and values in turn. An empty value removes a name, and a + before a name adds to it.
func form(pairs ...string) url.Values {
	values := url.Values{}
	for pair := range slices.Chunk(pairs, 2) {
		if name, more := strings.CutPrefix(pair[0], "+"); more {
			values.Add(name, pair[1])
		} else if values.Set(name, pair[1]); pair[1] == "" {
			values.Del(name)
		}
	}
	return values
}

// reply is what an endpoint for programs has said.
type reply struct {
	jwt.Claims
	status int
	header http.Header
	rig    *rig
}

func (r *rig) call(method, path, authorization, mediaType, body string) reply {
	r.Helper()
	request, err := http.NewRequestWithContext(r.Context(), method, r.url+path, strings.NewReader(body))
	testkit.Check(r, err)
	for name, value := range map[string]string{"Authorization": authorization, "Content-Type": mediaType} {
		if value != "" {
			request.Header.Set(name, value)
		}
	}
	response, err := http.DefaultClient.Do(request)
	testkit.Check(r, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	testkit.Check(r, err)
	a := reply{status: response.StatusCode, header: response.Header, rig: r}
	if len(data) > 0 && json.Unmarshal(data, &a.Claims) != nil {
		r.Fatalf("%s answered %d with %.500s", path, a.status, data)
	}
	return a
}

const formType = "application/x-www-form-urlencoded"

// text gives a string member as it is, and any other as JSON.
func (a reply) text(name string) string {
	if text := jwt.Get[string](a.Claims, name); text != "" {
		return text
	}
	return string(a.Claims[name])
}

func (a reply) names() string { return strings.Join(slices.Sorted(maps.Keys(a.Claims)), " ") }

func (a reply) String() string {
	return fmt.Sprintf("%d %s", a.status, map[string]json.RawMessage(a.Claims))
}

// has checks for a success with members, given as names and values in turn. An empty value must be absent.
func (a reply) has(members ...string) reply {
	a.rig.Helper()
	if a.status >= 300 {
		a.rig.Fatalf("refused: %s", a)
	}
	for member := range slices.Chunk(members, 2) {
		if got := a.text(member[0]); got != member[1] {
			a.rig.Errorf("%s is %q, want %q, in %s", member[0], got, member[1], a)
		}
	}
	return a
}

func (a reply) fails(status int, code string) reply {
	a.rig.Helper()
	if a.status != status || a.text("error") != code || a.Claims["access_token"] != nil {
		a.rig.Errorf("got %s, want %d %s", a, status, code)
	}
	return a
}

func (a reply) inactive() {
	a.rig.Helper()
	testkit.Equal(a.rig, a.has("active", "false").names(), "active")
}

// app is a client, as a test plays it.
type app struct {
	rig                  *rig
	id, secret, redirect string
}

func (r *rig) app(id string) *app {
	a := &app{r, id, clientSecret, "https://" + id + ".example/cb"}
	if id == "app" || strings.HasPrefix(id, "fedhub-") {
		a.secret = ""
	}
	return a
}

func (a *app) request(changes ...string) url.Values {
	return form(append([]string{"client_id", a.id, "redirect_uri", a.redirect, "response_type", "code", "scope", "openid", "state", relayState, "nonce", "n-1"}, changes...)...)
}

func (a *app) begin(changes ...string) *testkit.Page {
	return a.rig.browser.Get(a.rig.url + "/oidc/authorize?" + a.request(changes...).Encode())
}

// through takes a login past discovery, north and consent, as far as it meets them.
func (r *rig) through(page *testkit.Page, edits ...func(*saml.Assertion)) *testkit.Page {
	r.Helper()
	return consented(r.atNorth(page, edits...))
}

func (r *rig) atNorth(page *testkit.Page, edits ...func(*saml.Assertion)) *testkit.Page {
	r.Helper()
	if page.URL.Path == "/discovery" {
		page = r.north.choose(page)
	}
	if page.URL.Host == r.north.domain {
		page = r.north.answer(page, edits...)
	}
	return page
}

// returned gives the parameters that a page sends back to the client.
func (a *app) returned(page *testkit.Page) url.Values {
	a.rig.Helper()
	query := page.URL.Query()
	if !strings.HasPrefix(page.URL.String(), a.redirect) || query.Get("state") != relayState || query.Get("iss") != a.rig.url {
		a.rig.Fatalf("no answer for %s at %s: %s", a.redirect, page.URL, page.Text())
	}
	return query
}

func (a *app) code(page *testkit.Page) string {
	a.rig.Helper()
	if a.returned(page).Get("code") == "" {
		a.rig.Fatalf("no code in %s", page.URL)
	}
	return page.URL.Query().Get("code")
}

func (a *app) refused(page *testkit.Page, code string) {
	a.rig.Helper()
	if query := a.returned(page); query.Get("error") != code || query.Has("code") {
		a.rig.Errorf("got %v, want %s", query, code)
	}
}

func (a *app) post(endpoint string, pairs ...string) reply {
	a.rig.Helper()
	if a.secret == "" {
		return a.rig.call(http.MethodPost, "/oidc/"+endpoint, "", formType, form(append([]string{"client_id", a.id}, pairs...)...).Encode())
	}
	return a.rig.call(http.MethodPost, "/oidc/"+endpoint, outbound.Basic(a.id, a.secret), formType, form(pairs...).Encode())
}

func (a *app) redeem(code string, changes ...string) reply {
	a.rig.Helper()
	return a.post("token", append([]string{"grant_type", "authorization_code", "code", code, "redirect_uri", a.redirect}, changes...)...)
}

// logIn goes all the way to the tokens.
func (a *app) logIn(changes ...string) reply {
	a.rig.Helper()
	return a.redeem(a.code(a.rig.through(a.begin(changes...)))).has()
}

func (a *app) refresh(tokens reply, changes ...string) reply {
	a.rig.Helper()
	return a.post("token", append([]string{"grant_type", "refresh_token", "refresh_token", tokens.text("refresh_token")}, changes...)...)
}

func (a *app) introspect(tokens reply) reply {
	a.rig.Helper()
	return a.post("introspect", "token", tokens.text("access_token"))
}

const accessType = "urn:ietf:params:oauth:token-type:access_token"

func (a *app) exchange(tokens reply, changes ...string) reply {
	a.rig.Helper()
	return a.post("token", append([]string{
		"grant_type", "urn:ietf:params:oauth:grant-type:token-exchange", "subject_token", tokens.text("access_token"), "subject_token_type", accessType,
	}, changes...)...)
}

func (r *rig) userInfo(tokens reply) reply {
	r.Helper()
	return r.call(http.MethodGet, "/oidc/userinfo", "Bearer "+tokens.text("access_token"), "", "")
}

// verified gives the claims of a token that a library which is not ours has verified.
func (r *rig) verified(text, audience, kind string) reply {
	r.Helper()
	provider, err := rp.NewProvider(r.Context(), r.url)
	testkit.Check(r, err)
	token, err := provider.Verifier(&rp.Config{ClientID: audience, Now: r.clock.Now}).Verify(r.Context(), text)
	testkit.Check(r, err)
	signed, err := jose.ParseSignedCompact(text, []jose.SignatureAlgorithm{jose.RS256})
	testkit.Check(r, err)
	if header := signed.Signatures[0].Header; header.ExtraHeaders["typ"] != kind || header.KeyID == "" {
		r.Errorf("the header is %v, want a kid and the type %s", header, kind)
	}
	a := reply{rig: r}
	testkit.Check(r, token.Claims(&a.Claims))
	return a
}

func (a *app) idToken(tokens reply) reply {
	a.rig.Helper()
	return a.rig.verified(tokens.text("id_token"), a.id, "JWT")
}

// sign makes a token of JSON.
func sign[K any](t *testing.T, algorithm jose.SignatureAlgorithm, key K, kind, claims string) string {
	t.Helper()
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, new(jose.SignerOptions).WithType(jose.ContentType(kind)))
	testkit.Check(t, err)
	signed, err := signer.Sign([]byte(claims))
	testkit.Check(t, err)
	text, err := signed.CompactSerialize()
	testkit.Check(t, err)
	return text
}

// merged lays JSON objects over each other. A null removes a member.
func merged(t *testing.T, objects ...string) string {
	t.Helper()
	all := make(jwt.Claims)
	for _, object := range objects {
		if object != "" {
			testkit.Check(t, json.Unmarshal([]byte(object), &all))
		}
	}
	maps.DeleteFunc(all, func(_ string, value json.RawMessage) bool { return string(value) == "null" })
	text, err := json.Marshal(all)
	testkit.Check(t, err)
	return string(text)
}

func keySet(t *testing.T, name, more string) string {
	t.Helper()
	key, err := json.Marshal(jose.JSONWebKey{Key: testkit.PublicRSA(t, name)})
	testkit.Check(t, err)
	return `{"keys": [` + merged(t, string(key), more) + `]}`
}
