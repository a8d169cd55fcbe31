// Package oidc is the hub as a client of OpenID providers and plain OAuth 2.0 servers: its other face towards homes.
package oidc

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/oauth2"

	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/policy/aggregate"
	"github.com/fedhub/fedhub/internal/trust/jwks"
	"github.com/fedhub/fedhub/internal/wire/jwt"
)

// Spec describes a home, under the keys of the configuration.
type Spec struct {
	// Issuer is also the home's ID in rules and hints.
	Issuer string `yaml:"issuer"`
	Label  string `yaml:"label"`
	Preset Preset `yaml:"preset"`
	Tenant string `yaml:"tenant"` // Microsoft's

	ClientID string   `yaml:"client_id,required"`
	Request  []string `yaml:"request"` // scopes
	OAuth2   *OAuth2  `yaml:"oauth2"`
	// Logout has a logout at the hub go on to the home.
	Logout bool `yaml:"logout"`
	// Sirtfi is the operator's word that the home complies, which SAML homes say in their metadata.
	Sirtfi bool `yaml:"sirtfi"`
}

// OAuth2 describes a server that has no OpenID Connect.
type OAuth2 struct {
	AuthorizationURL web.SecureURL `yaml:"authorization_url,required"`
	TokenURL         web.SecureURL `yaml:"token_url,required"`
	UserURL          web.SecureURL `yaml:"user_url,required"`
	// Claims say where sub, and any others, are in the user's document.
	Claims []aggregate.Field `yaml:"claims,required"`
	// SecretInForm is for a server that does not take Basic authentication.
	SecretInForm bool `yaml:"secret_in_form"`
}

// Home is a home that is ready for use.
type Home struct {
	Spec
	Name         string // in the hub's routes
	ClientSecret string
	// Domains are its scopes. One with none is a social home.
	Domains []string
	HTTP    *http.Client

	mu       sync.Mutex
	provider *provider
	err      error
	asked    time.Time
}

// Social reports whether anyone can make an account there.
func (h *Home) Social() bool { return len(h.Domains) == 0 }

// provider is the part of a discovery document that the hub uses.
type provider struct {
	Issuer        string   `json:"issuer"`
	Authorization string   `json:"authorization_endpoint"`
	Token         string   `json:"token_endpoint"`
	UserInfo      string   `json:"userinfo_endpoint"`
	KeysURL       string   `json:"jwks_uri"`
	EndSession    string   `json:"end_session_endpoint"`
	Methods       []string `json:"token_endpoint_auth_methods_supported"`
	TakesClaims   bool     `json:"claims_parameter_supported"`
	NamesItself   bool     `json:"authorization_response_iss_parameter_supported"`

	keys *jwks.Remote
}

const (
	discoverEvery = time.Hour
	retryAfter    = 10 * time.Second
	timeout       = 10 * time.Second
)

// discover keeps the last good document while the home cannot be reached. Its keys are not kept so.
func (h *Home) discover(ctx context.Context, now time.Time) (*provider, error) {
	if o := h.OAuth2; o != nil {
		return &provider{Issuer: h.Issuer, Authorization: string(o.AuthorizationURL), Token: string(o.TokenURL)}, nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if age := now.Sub(h.asked); age >= discoverEvery || h.err != nil && age >= retryAfter {
		var fresh *provider
		h.asked = now
		if fresh, h.err = h.fetch(ctx); h.err == nil {
			h.provider = fresh
		}
	}
	if h.provider == nil {
		return nil, fmt.Errorf("the discovery document of %s: %w", h.Issuer, h.err)
	}
	return h.provider, nil
}

func (h *Home) fetch(ctx context.Context) (*provider, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout) // others are waiting for it too
	defer cancel()
	data, err := outbound.JSON(ctx, h.HTTP, web.DiscoveryURL(h.Issuer), "", nil)
	if err != nil {
		return nil, err
	}
	p, err := jwt.Decode[provider](data)
	if err != nil {
		return nil, errors.New("it is not the JSON of OpenID Connect Discovery")
	} else if p.Issuer != h.namedIssuer() {
		return nil, fmt.Errorf("it names the issuer %.200q; the configuration must have that, letter for letter", p.Issuer)
	}
	optional := slices.DeleteFunc([]string{p.UserInfo, p.EndSession}, func(address string) bool { return address == "" })
	if slices.ContainsFunc(append(optional, p.Authorization, p.Token, p.KeysURL), func(address string) bool {
		return !web.IsSecure(address) || strings.HasPrefix(h.Issuer, "https:") && !strings.HasPrefix(address, "https:")
	}) {
		return nil, errors.New("an endpoint is missing, or is not https")
	}
	p.keys = &jwks.Remote{URL: p.KeysURL, Client: h.HTTP}
	return &p, nil
}

// Check reports whether the home can be reached, and is who the configuration says.
func (h *Home) Check(ctx context.Context, now time.Time) error {
	_, err := h.discover(ctx, now)
	return err
}

func (h *Home) oauth(p *provider, callback string) *oauth2.Config {
	style := oauth2.AuthStyleInHeader
	if h.Preset != "" || h.OAuth2 != nil && h.OAuth2.SecretInForm || p.Methods != nil && !slices.Contains(p.Methods, "client_secret_basic") {
		style = oauth2.AuthStyleInParams
	}
	return &oauth2.Config{
		ClientID: h.ClientID, ClientSecret: h.ClientSecret, RedirectURL: callback, Scopes: h.Request,
		Endpoint: oauth2.Endpoint{AuthURL: p.Authorization, TokenURL: p.Token, AuthStyle: style},
	}
}
