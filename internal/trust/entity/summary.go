package entity

import (
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
)

// Summary is what listing and discovery need of an entity.
type Summary struct {
	ID         string
	ValidUntil time.Time
	Roles      []Role
	Name       Text // never empty
	Keywords   Text
	Scopes     []string // as written, patterns included
	Domains    []string // literal scopes and domain hints, in lower case
	Categories []string
	// Home is set for an identity provider that a SAML 2.0 login can succeed at.
	Home bool
}

// Summary summarises the entity.
func (e *Entity) Summary() Summary {
	s := Summary{
		ID: e.ID, ValidUntil: e.ValidUntil, Roles: e.Roles,
		Name: e.Name(e.UI), Keywords: e.UI.Keywords, Categories: e.Values(Category),
	}
	seen := make(map[attribute.Scope]bool, len(e.Scopes))
	for _, scope := range e.Scopes {
		if !seen[scope] {
			seen[scope], s.Scopes = true, append(s.Scopes, scope.Value)
			if !scope.Regexp {
				s.Domains = append(s.Domains, strings.ToLower(scope.Value))
			}
		}
	}
	for _, hint := range e.UI.DomainHints {
		if hint = strings.ToLower(hint); !seen[attribute.Scope{Value: hint}] {
			seen[attribute.Scope{Value: hint}], s.Domains = true, append(s.Domains, hint)
		}
	}
	if e.IdP != nil {
		_, reachable := e.IdP.SignOn()
		s.Home = reachable && slices.ContainsFunc(e.IdP.Keys, func(k Key) bool { return k.For(Signing) })
	}
	return s
}
