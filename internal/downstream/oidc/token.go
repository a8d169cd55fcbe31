package oidc

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/url"
	"slices"

	"github.com/fedhub/fedhub/internal/credential/token"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/client"
)

// tokens is the answer of the token endpoint.
type tokens struct {
	Access     string `json:"access_token"`
	Type       string `json:"token_type"`
	ExpiresIn  int64  `json:"expires_in"`
	Scope      string `json:"scope"` // even if it is empty, since its absence would mean all that was asked for
	Refresh    string `json:"refresh_token,omitempty"`
	ID         string `json:"id_token,omitempty"`
	IssuedType string `json:"issued_token_type,omitempty"`
}

func (p *Provider) token(ctx context.Context, w http.ResponseWriter, c call) error {
	grant := client.Grant(c.form.Get("grant_type"))
	kind, known := map[client.Grant]struct {
		needs string
		serve func(context.Context, call) (*tokens, error)
	}{
		client.Code: {"code", p.redeemCode}, client.Refresh: {"refresh_token", p.refresh}, client.Credentials: {"grant_type", p.forItself},
		client.Device: {"device_code", p.redeemDevice}, client.Exchange: {"subject_token", p.exchange},
	}[grant]
	switch {
	case grant == "":
		return refuse(invalidRequest, "The grant_type is missing.")
	case !known:
		return refuse("unsupported_grant_type", "The grant type %.100q is not supported.", grant)
	case !c.May(grant):
		return refuse(unauthorizedClient, "This client does not have the grant type %s.", grant)
	case c.form.Get(kind.needs) == "":
		return refuse(invalidRequest, "The %s is missing.", kind.needs)
	}
	answer, err := kind.serve(ctx, c)
	if grant == client.Exchange { // RFC 8693 §2.2.2
		err = void(invalidRequest, kind.needs, err)
	}
	if err != nil {
		return void(invalidGrant, kind.needs, err)
	}
	web.JSON(w, http.StatusOK, answer)
	return nil
}

// redeemCode checks all that binds a code before it looks for a second use, so that someone
// who has only seen the code cannot have its tokens revoked.
func (p *Provider) redeemCode(ctx context.Context, c call) (*tokens, error) {
	turn, err := p.Tokens.ByCode(ctx, token.CodeHash(client.Code, c.form.Get("code")))
	if err != nil {
		return nil, err
	}
	verifier := c.form.Get("code_verifier")
	digest := sha256.Sum256([]byte(verifier))
	switch {
	case turn.Client != c.ID:
		return nil, token.ErrUnknown
	case c.form.Get("redirect_uri") != turn.RedirectURI:
		return nil, refuse(invalidGrant, "The redirect_uri is not that of the authorization request.")
	case turn.Challenge == "" && verifier != "": // RFC 9700 §4.8.2
		return nil, refuse(invalidGrant, "There is a code_verifier, but the authorization request had no code_challenge.")
	case turn.Challenge != "" && (!verifierSyntax.MatchString(verifier) || base64.RawURLEncoding.EncodeToString(digest[:]) != turn.Challenge):
		return nil, refuse(invalidGrant, "The code_verifier is missing or wrong.")
	}
	c.form.Del("scope") // it has no meaning here
	return p.spend(ctx, c, turn, turn.Nonce)
}

func (p *Provider) refresh(ctx context.Context, c call) (*tokens, error) {
	turn, err := p.Tokens.ByRefresh(ctx, c.form.Get("refresh_token"))
	if err != nil {
		return nil, err
	} else if turn.Client != c.ID {
		return nil, token.ErrUnknown
	}
	return p.spend(ctx, c, turn, "")
}

// spend answers a code or a refresh token. One that is refused, or that cannot be judged now, is not spent.
func (p *Provider) spend(ctx context.Context, c call, turn *token.Turn, nonce string) (*tokens, error) {
	if turn.Spent {
		return nil, p.Tokens.Reused(ctx, turn)
	}
	u, err := p.draft(ctx, p.whole(turn.Authorisation), c.form)
	if err != nil {
		return nil, err
	}
	answer, released, err := p.mint(ctx, u)
	if err != nil {
		return nil, err
	}
	if u.Scopes.Has(client.OpenID) {
		if answer.ID, err = p.idToken(u, released, answer.Access, nonce); err != nil {
			return nil, err
		}
	}
	until := turn.Login.Until
	if turn.Offline {
		until = p.Now().Add(max(p.Lifetimes.Refresh, p.Lifetimes.Access))
	}
	answer.Refresh, err = p.Tokens.Spend(ctx, turn, u.Access, until, c.May(client.Refresh) && !turn.Once)
	return answer, err
}

// whole gives the widest token that an authorisation allows now.
func (p *Provider) whole(a *token.Authorisation) token.Access {
	access := token.Access{From: a, Scopes: a.Scopes, Audience: p.audience(a.Wish), Expires: p.Now().Add(p.Lifetimes.Access)}
	if a.Person != "" && !a.Offline && a.Login.Until.Before(access.Expires) {
		access.Expires = a.Login.Until
	}
	return access
}

// draft narrows a token to the scopes and resources that a request names. Naming more is an error.
func (p *Provider) draft(ctx context.Context, widest token.Access, form url.Values) (*use, error) {
	named := targets(form)
	if len(named) > 0 {
		if !within(named, widest.Audience) {
			return nil, refuse(invalidTarget, "A token can only be for resources among those that were granted: %q.", widest.Audience)
		}
		widest.Audience = named
	}
	u, err := p.current(ctx, &widest)
	if err != nil {
		return nil, err
	} else if !within(named, u.Audience) {
		return nil, refuse(invalidTarget, "Of these resources, only %q are open to this client.", u.Audience)
	}
	if asked := client.ParseScopes(form.Get("scope")); !within(asked, u.Scopes) {
		return nil, refuse(invalidScope, "A token can only have scopes among those that were granted for its resources: %q.", u.Scopes)
	} else if asked != nil {
		u.Scopes = asked
	}
	return u, nil
}

func within(part, whole []string) bool {
	return !slices.ContainsFunc(part, func(item string) bool { return !slices.Contains(whole, item) })
}

// forItself is the client credentials grant.
func (p *Provider) forItself(ctx context.Context, c call) (*tokens, error) {
	wish, err := p.wish(ctx, c.Client, c.form, true)
	if err != nil {
		return nil, err
	}
	now := p.Now()
	a := &token.Authorisation{ID: secret.NewID(), Client: c.ID, Expires: now.Add(p.Lifetimes.Access), Terms: token.Terms{Wish: wish, Given: now, Sub: c.ID}}
	u, err := p.draft(ctx, p.whole(a), nil)
	if err != nil {
		return nil, err
	}
	answer, _, err := p.mint(ctx, u)
	if err != nil {
		return nil, err
	}
	return answer, p.Tokens.DB.Tx(ctx, func(tx db.Querier) error {
		if err := p.Tokens.Create(ctx, tx, a, ""); err != nil {
			return err
		}
		return p.Tokens.Issue(ctx, tx, u.Access)
	})
}
