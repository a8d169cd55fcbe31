package oidc

import (
	"net/http"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/client"
	"github.com/fedhub/fedhub/internal/wire/jwt"
)

// metadata is that of OpenID Connect Discovery and RFC 8414.
type metadata struct {
	Issuer        string `json:"issuer"`
	Authorization string `json:"authorization_endpoint"`
	Token         string `json:"token_endpoint"`
	UserInfo      string `json:"userinfo_endpoint"`
	Keys          string `json:"jwks_uri"`
	Registration  string `json:"registration_endpoint,omitempty"`
	Introspection string `json:"introspection_endpoint"`
	Revocation    string `json:"revocation_endpoint"`
	Device        string `json:"device_authorization_endpoint"`
	EndSession    string `json:"end_session_endpoint"`

	Scopes        []string             `json:"scopes_supported"`
	Claims        []string             `json:"claims_supported"`
	ResponseTypes []string             `json:"response_types_supported"`
	ResponseModes []mode               `json:"response_modes_supported"`
	Grants        []client.Grant       `json:"grant_types_supported"`
	Classes       []string             `json:"acr_values_supported"`
	SubjectTypes  []client.SubjectType `json:"subject_types_supported"`
	Prompts       []string             `json:"prompt_values_supported"`
	Challenges    []string             `json:"code_challenge_methods_supported"`

	IDTokenAlgorithms       []jose.SignatureAlgorithm `json:"id_token_signing_alg_values_supported"`
	TokenMethods            []client.Method           `json:"token_endpoint_auth_methods_supported"`
	TokenAlgorithms         []jose.SignatureAlgorithm `json:"token_endpoint_auth_signing_alg_values_supported"`
	RevocationMethods       []client.Method           `json:"revocation_endpoint_auth_methods_supported"`
	RevocationAlgorithms    []jose.SignatureAlgorithm `json:"revocation_endpoint_auth_signing_alg_values_supported"`
	IntrospectionMethods    []client.Method           `json:"introspection_endpoint_auth_methods_supported"`
	IntrospectionAlgorithms []jose.SignatureAlgorithm `json:"introspection_endpoint_auth_signing_alg_values_supported"`

	ClaimsParameter   bool   `json:"claims_parameter_supported"`
	Request           bool   `json:"request_parameter_supported"`
	RequestURI        bool   `json:"request_uri_parameter_supported"`
	IssuerParameter   bool   `json:"authorization_response_iss_parameter_supported"`
	BackChannelLogout bool   `json:"backchannel_logout_supported"`
	LogoutSession     bool   `json:"backchannel_logout_session_supported"`
	Policy            string `json:"op_policy_uri,omitempty"`
}

func (p *Provider) discovery(w http.ResponseWriter, _ *http.Request) error {
	at := p.Site.Address
	m := metadata{
		Issuer: p.issuer(), Authorization: at(authorizePath), Token: at(tokenPath), UserInfo: at(userInfoPath), Keys: at(keysPath),
		Introspection: at(introspectPath), Revocation: at(revokePath), Device: at(devicePath), EndSession: at(endSessionPath),

		Scopes: slices.Clone(standardScopes), Claims: []string{"sub", "iss", "auth_time", "acr", "sid", emailVerified, address, entitlements},
		ResponseTypes: []string{"code"}, ResponseModes: []mode{byQuery, byFragment, byForm}, Grants: client.Grants,
		Classes:      []string{login.ClassSFA, login.ClassMFA, login.ClassPhishingResistant},
		SubjectTypes: []client.SubjectType{client.Public, client.Pairwise}, Prompts: prompts, Challenges: []string{"S256"},

		IDTokenAlgorithms: []jose.SignatureAlgorithm{jose.RS256},
		TokenMethods:      client.Methods, RevocationMethods: client.Methods, IntrospectionMethods: []client.Method{client.Basic, client.Post, client.PrivateKey},
		TokenAlgorithms: jwt.Algorithms, RevocationAlgorithms: jwt.Algorithms, IntrospectionAlgorithms: jwt.Algorithms,
		ClaimsParameter: true, IssuerParameter: true, BackChannelLogout: true, LogoutSession: true, Policy: p.Site.Brand.PrivacyURL,
	}
	if len(p.InitialTokens) > 0 {
		m.Registration = at(registerPath)
	}
	// Any claim works as a scope. Only the usual ones are listed, since some clients ask for all that are.
	m.Scopes = append(m.Scopes, researchScopes...)
	for _, d := range p.schema().Definitions {
		if name := claimOf(d); name != "" {
			m.Claims = append(m.Claims, name)
		}
	}
	return public(w, m)
}

func (p *Provider) keys(w http.ResponseWriter, _ *http.Request) error {
	return public(w, p.Signer.Keys())
}

func public[T any](w http.ResponseWriter, document T) error {
	w.Header().Del("Pragma")
	web.CacheFor(w, 10*time.Minute)
	web.JSON(w, http.StatusOK, document)
	return nil
}
