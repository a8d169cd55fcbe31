package oidc

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
	"github.com/fedhub/fedhub/internal/policy/aggregate"
	"github.com/fedhub/fedhub/internal/trust/client"
)

// Preset is a provider whose addresses and habits are known.
type Preset string

// The presets.
const (
	Google    Preset = "google"
	Microsoft Preset = "microsoft"
	ORCID     Preset = "orcid"
	GitHub    Preset = "github"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Preset) UnmarshalText(text []byte) error {
	return yamlfile.OneOf(p, text, Google, Microsoft, ORCID, GitHub)
}

const (
	// anyTenant stands in Microsoft's issuer for the tid claim of each token.
	anyTenant = "{tenantid}"
	// consumers is the tenant of Microsoft's personal accounts.
	consumers    = "9188040d-6c67-4c5b-b112-36a304b66dad"
	orcidSandbox = "https://sandbox.orcid.org"
	gitHubEmails = "https://api.github.com/user/emails"
)

var guid = regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

func microsoftIssuer(tenant string) string {
	return "https://login.microsoftonline.com/" + tenant + "/v2.0"
}

// namedIssuer gives the issuer that the discovery document must have.
func (s *Spec) namedIssuer() string {
	if s.Preset == Microsoft && !guid.MatchString(s.Tenant) {
		return microsoftIssuer(anyTenant)
	}
	return s.Issuer
}

func field(name, path string) aggregate.Field {
	f := aggregate.Field{Name: name}
	_ = f.Path.UnmarshalText([]byte(path)) // the presets' tests would fail
	return f
}

// Complete fills in what a preset knows, and reports what is wrong. social tells that the home is given no domains.
func (s *Spec) Complete(social bool, at yamlfile.Place) {
	at.NotEmptied("request")
	at.In("tenant").Refuse(s.Tenant != "" && s.Preset != Microsoft, "only the microsoft preset has tenants")
	at.In("oauth2").Refuse(s.OAuth2 != nil && s.Preset != "", "a preset has its own addresses")
	at.In("issuer").Refuse(s.Issuer != "" && s.Preset != "" && (s.Preset != ORCID || s.Issuer != orcidSandbox), "a preset has its own issuer; only orcid takes another, %s", orcidSandbox)
	known := Spec{Request: []string{client.OpenID, "profile", "email"}}
	switch s.Preset {
	case Google:
		known.Issuer, known.Label = "https://accounts.google.com", "Google"
	case Microsoft:
		s.Tenant = strings.Replace(strings.ToLower(cmp.Or(s.Tenant, "common")), "consumers", consumers, 1)
		at.In("tenant").Refuse(s.Tenant != "common" && s.Tenant != "organizations" && !guid.MatchString(s.Tenant), "a tenant is common, organizations, consumers or a directory's ID")
		known.Issuer, known.Label = microsoftIssuer(s.Tenant), "Microsoft"
	case ORCID:
		known = Spec{Issuer: "https://orcid.org", Label: "ORCID", Request: []string{client.OpenID}}
	case GitHub: // a login can be given up and taken by another, so it is the number that counts
		known = Spec{Issuer: "https://github.com", Label: "GitHub", Request: []string{"user:email"}}
		s.OAuth2 = &OAuth2{
			AuthorizationURL: "https://github.com/login/oauth/authorize", TokenURL: "https://github.com/login/oauth/access_token", UserURL: "https://api.github.com/user",
			Claims: []aggregate.Field{field("sub", "$.id"), field("name", "$.name"), field("nickname", "$.login")},
		}
	default:
		at.Refuse(s.Issuer == "" || s.Label == "", "give a preset, or an issuer and a label")
		if s.OAuth2 != nil {
			known.Request = nil
		}
	}
	if s.Issuer, s.Label = cmp.Or(s.Issuer, known.Issuer), cmp.Or(s.Label, known.Label); s.Request == nil {
		s.Request = known.Request
	}
	ownTenant := guid.MatchString(s.Tenant) && s.Tenant != consumers
	at.In("domains").Refuse(!social && s.Preset != "" && !ownTenant, "anyone can make an account there, so it cannot speak for a domain")
	s.check(at)
}

func (s *Spec) check(at yamlfile.Place) {
	at.In("issuer").Refuse(s.Issuer != "" && (!web.IsSecure(s.Issuer) || strings.ContainsAny(s.Issuer, "?# ") || strings.Contains(s.Issuer, "/.well-known/")),
		"an issuer is an https URL with no query, and without /.well-known/openid-configuration")
	at.In("label").Refuse(s.Label != "" && !client.IsLabel(s.Label), "a label is one line of up to 100 characters")
	if s.Request = client.ParseScopes(strings.Join(s.Request, " ")); s.OAuth2 == nil {
		at.In("request").Refuse(!slices.Contains(s.Request, client.OpenID), "an OpenID provider must be asked for the scope openid")
		return
	}
	at.In("logout").Refuse(s.Logout, "plain OAuth 2.0 has no logout")
	claims := at.In("oauth2").In("claims")
	i := slices.IndexFunc(s.OAuth2.Claims, func(f aggregate.Field) bool { return f.Name == "sub" })
	if !claims.Refuse(i < 0, "say where sub is: an identifier that never changes and is never given to another") {
		claims.Item(i).Refuse(strings.Contains(strings.ToLower(s.OAuth2.Claims[i].Path.String()), "mail"), "an e-mail address can pass to someone else, so it cannot be sub")
	}
}
