package demo

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"sync"
	"time"

	rp "github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/policy/aggregate"
	"github.com/fedhub/fedhub/internal/server"
	"github.com/fedhub/fedhub/internal/trust/client"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/jwt"
)

// notebook is an OpenID Connect client that shows what it was told.
type notebook struct {
	member
	id, secret string

	mu     sync.Mutex
	logins map[string]notebookLogin // by cookie
}

type notebookLogin struct {
	Claims  []attribute.Statement
	Logout  string // the address
	session string
}

func newNotebook() *notebook {
	return &notebook{member: member{slug: "lab", colour: "#6b3fa0", name: entity.English("Lab Notebook")}, logins: make(map[string]notebookLogin)}
}

// Description gives the description for templates.
func (*notebook) Description() string {
	return "Shared notes. It speaks OpenID Connect, where the others speak SAML."
}

// connect does what `fedhub client add` does.
func (n *notebook) connect(ctx context.Context, c *config.Config) error {
	registry, err := server.OpenClients(ctx, c)
	if err != nil {
		return err
	}
	added := &client.Client{Origin: client.Added, Metadata: client.Metadata{
		Name: n.Name(), Method: client.Basic, RedirectURIs: []string{n.site.Address("/callback")}, PostLogoutURIs: []string{n.URL()}, LogoutURI: n.site.Address("/logout"),
	}}
	n.secret, err = registry.Add(ctx, added, time.Now())
	n.id = added.ID
	return errors.Join(err, registry.DB.Close())
}

// relyingParty is the notebook's view of the hub, for one request.
type relyingParty struct {
	*rp.Provider
	oauth    oauth2.Config
	verifier *rp.IDTokenVerifier
}

func (n *notebook) register(mux *web.Mux, _ *entity.Entity) {
	direct := &http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	handle := func(pattern string, serve func(relyingParty, http.ResponseWriter, *http.Request) error) {
		mux.Handle(pattern, n.site.Handle(func(w http.ResponseWriter, r *http.Request) error {
			r = r.WithContext(rp.ClientContext(r.Context(), direct))
			hub, err := rp.NewProvider(r.Context(), n.hubURL)
			if err != nil {
				return err
			}
			return serve(relyingParty{hub, oauth2.Config{
				ClientID: n.id, ClientSecret: n.secret, Endpoint: hub.Endpoint(), RedirectURL: n.site.Address("/callback"),
				Scopes: []string{client.OpenID, "profile", "email", "entitlements", "voperson_external_affiliation", "eduperson_assurance"},
			}, hub.Verifier(&rp.Config{ClientID: n.id})}, w, r)
		}))
	}
	mux.Handle("GET /{$}", n.site.Handle(n.front))
	handle("GET /login", n.logIn)
	handle("GET /callback", n.callback)
	handle("POST /logout", n.logOut)
}

type notebookView struct {
	Notebook *notebook
	DemoURL  string
	notebookLogin
}

var notebookPage = web.NewPage[notebookView](templates, "notebook.html")

func (n *notebook) front(w http.ResponseWriter, r *http.Request) error {
	n.mu.Lock()
	login := n.logins[n.site.Cookie(r, n.slug)]
	n.mu.Unlock()
	return notebookPage.Render(w, n.site, http.StatusOK, notebookView{n, n.hubURL + "/", login})
}

// logIn makes the PKCE verifier of the cookie, which ties the answer to this browser.
func (n *notebook) logIn(hub relyingParty, w http.ResponseWriter, r *http.Request) error {
	cookie := secret.NewID()
	n.site.SetCookie(w, n.slug, cookie, 0)
	return web.Redirect(hub.oauth.AuthCodeURL("", oauth2.S256ChallengeOption(secret.Hash(cookie))))(w, r)
}

func (n *notebook) callback(hub relyingParty, w http.ResponseWriter, r *http.Request) error {
	cookie := n.site.Cookie(r, n.slug)
	login, err := n.redeem(r.Context(), hub, r.URL.Query(), cookie)
	if err != nil {
		return n.refuse(err)
	}
	n.mu.Lock()
	n.logins[cookie] = login
	n.mu.Unlock()
	return web.Redirect(n.URL())(w, r)
}

func (n *notebook) redeem(ctx context.Context, hub relyingParty, query url.Values, cookie string) (login notebookLogin, err error) {
	if query.Has("error") {
		return login, fmt.Errorf("the hub answered: %s", query.Get("error_description"))
	}
	tokens, err := hub.oauth.Exchange(ctx, query.Get("code"), oauth2.VerifierOption(secret.Hash(cookie)))
	if err != nil {
		return login, err
	}
	text, _ := tokens.Extra("id_token").(string)
	id, err := hub.verifier.Verify(ctx, text)
	if err != nil {
		return login, err
	}
	info, err := hub.UserInfo(ctx, oauth2.StaticTokenSource(tokens))
	if err != nil {
		return login, err
	}
	var document json.RawMessage
	var claims, metadata jwt.Claims
	if err := errors.Join(info.Claims(&document), id.Claims(&claims), hub.Claims(&metadata)); err != nil {
		return login, err
	}
	login.session = jwt.Get[string](claims, "sid")
	login.Logout = web.WithQuery(jwt.Get[string](metadata, "end_session_endpoint"), url.Values{"id_token_hint": {text}, "post_logout_redirect_uri": {n.URL()}})
	login.Claims, err = aggregate.ReadJSON(document, nil)
	return login, err
}

func (n *notebook) logOut(hub relyingParty, w http.ResponseWriter, r *http.Request) error {
	form, err := web.ReadForm(w, r, web.MaxForm, nil)
	if err != nil {
		return err
	}
	token, err := hub.verifier.VerifyLogout(r.Context(), form.Get("logout_token"))
	if err != nil {
		return n.refuse(err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	maps.DeleteFunc(n.logins, func(_ string, login notebookLogin) bool { return login.session == token.SessionID })
	return nil
}
