package oidc

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"time"

	"github.com/fedhub/fedhub/internal/credential/token"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/wire/jwt"
)

// mint signs an access token (RFC 9068), and gives what was released for it. It stores nothing.
func (p *Provider) mint(ctx context.Context, u *use) (*tokens, released, error) {
	r, err := p.release(ctx, u, u.resources)
	if err != nil {
		return nil, r, err
	}
	u.ID, u.Issued, u.Expires = secret.NewID(), p.Now().Truncate(time.Second), u.Expires.Truncate(time.Second)
	// As AARC-G056 has it. The rest would be stale before the token expires, and is a call away.
	text, err := p.Signer.Sign(jwt.Access, p.describe(u, r.only(r.resources, "voperson_id", "eduperson_assurance")))
	u.Hash = secret.Hash(text)
	return &tokens{Access: text, Type: "Bearer", ExpiresIn: int64(u.Expires.Sub(u.Issued).Seconds()), Scope: u.Scopes.String()}, r, err
}

// actor is the act claim (RFC 8693 §4.1): the present actor, with those before it inside.
type actor struct {
	Sub string `json:"sub"`
	Act *actor `json:"act,omitempty"`
}

// describe adds what an access token and the answer about it have in common.
func (p *Provider) describe(u *use, claims jwt.Claims) jwt.Claims {
	p.addLogin(claims, u.From)
	if jwt.Set(claims, "aud", u.Audience); len(u.Audience) == 1 {
		jwt.Set(claims, "aud", u.Audience[0])
	}
	jwt.Set(claims, "client_id", u.Holder())
	jwt.Set(claims, "jti", u.ID)
	jwt.Set(claims, "iat", u.Issued.Unix())
	if jwt.Set(claims, "exp", u.Expires.Unix()); len(u.Scopes) > 0 {
		jwt.Set(claims, "scope", u.Scopes)
	}
	var act *actor
	for _, id := range u.Actors {
		act = &actor{id, act}
		jwt.Set(claims, "act", act)
	}
	return claims
}

func (p *Provider) addLogin(claims jwt.Claims, a *token.Authorisation) {
	jwt.Set(claims, "iss", p.issuer())
	if jwt.Set(claims, "sub", a.Sub); a.ACR != "" {
		jwt.Set(claims, "acr", a.ACR)
	}
	if at := a.Login.Authenticated; !at.IsZero() {
		jwt.Set(claims, "auth_time", at.Unix())
	}
}

func (p *Provider) idToken(u *use, r released, accessToken, nonce string) (string, error) {
	claims := r.holder
	if !u.chain[0].ClaimsInIDToken {
		names := []string{"voperson_id"} // AARC-G026
		for _, claim := range u.From.Claims {
			if claim.InIDToken {
				names = append(names, claim.Name)
			}
		}
		claims = r.only(claims, names...)
	}
	digest := sha256.Sum256([]byte(accessToken))
	p.addLogin(claims, u.From)
	jwt.Set(claims, "aud", u.From.Client)
	jwt.Set(claims, "iat", u.Issued.Unix())
	jwt.Set(claims, "exp", u.Expires.Unix())
	jwt.Set(claims, "sid", u.From.Session)
	if jwt.Set(claims, "at_hash", base64.RawURLEncoding.EncodeToString(digest[:len(digest)/2])); nonce != "" {
		jwt.Set(claims, "nonce", nonce)
	}
	return p.Signer.Sign(jwt.Plain, claims)
}
