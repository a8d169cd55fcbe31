package entity

import (
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// Summary is what listing and discovery need of an entity.
type Summary struct {
	ID         string
	ValidUntil time.Time
	Roles      []Role
	Name       Text // never empty
	UI         UI   // of an identity provider, less its name and its InformationURL
	Registrar  string
	Attributes
	Scopes          []string          // as written, patterns included
	Patterns        []attribute.Scope // the scopes that are regular expressions
	Domains         []string          // literal scopes and domain hints, in lower case
	CertificateEnds []time.Time       // of its SAML 2.0 roles
	// Home is set for an identity provider that a SAML 2.0 login can succeed at. Home1 is set for one that
	// takes a request in SAML 1.1, whose key may be in the hub's configuration alone.
	Home, Home1 bool
}

// Summary summarises the entity.
func (e *Entity) Summary() Summary {
	s := Summary{
		ID: e.ID, ValidUntil: e.ValidUntil, Roles: e.Roles,
		Name: e.Name(e.UI), Registrar: e.Registrar, Attributes: e.Attributes,
	}
	seen := make(map[attribute.Scope]bool, len(e.Scopes))
	for _, scope := range e.Scopes {
		if !seen[scope] {
			seen[scope], s.Scopes = true, append(s.Scopes, scope.Value)
			if scope.Regexp {
				s.Patterns = append(s.Patterns, scope)
			} else {
				s.Domains = append(s.Domains, attribute.LowerASCII(scope.Value))
			}
		}
	}
	for _, hint := range e.UI.DomainHints {
		if hint = attribute.LowerASCII(hint); !seen[attribute.Scope{Value: hint}] {
			seen[attribute.Scope{Value: hint}], s.Domains = true, append(s.Domains, hint)
		}
	}
	var keys []Key
	if e.SP != nil {
		keys = e.SP.Keys
	}
	if e.IdP != nil {
		s.UI, keys = UI{Description: e.UI.Description, Keywords: e.UI.Keywords, PrivacyURL: e.UI.PrivacyURL, Logo: e.UI.Logo, Geo: e.UI.Geo}, slices.Concat(keys, e.IdP.Keys)
		_, reachable := e.IdP.SignOn()
		s.Home = reachable && e.IdP.CanSign()
	}
	if idp := e.V1.IdP; idp != nil {
		_, s.Home1 = At(idp.SSO, saml.BindingShibboleth)
	}
	for _, key := range keys {
		if end := key.NotAfter(); !end.IsZero() && !slices.Contains(s.CertificateEnds, end) {
			s.CertificateEnds = append(s.CertificateEnds, end)
		}
	}
	return s
}

// canSign spares most keys their decoding: a certificate whose end can be read is sound enough to list.
func (k Key) canSign() bool {
	if k.For(Signing) && k.NotAfter().IsZero() {
		_, err := k.Material()
		return err == nil
	}
	return k.For(Signing)
}
