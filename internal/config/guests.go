package config

import (
	"cmp"
	"slices"

	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// GuestMetadataPath is where the guests' identity provider has its metadata, and by default its entityID.
const GuestMetadataPath = "/saml/guest/metadata"

// Guests holds the settings of guest accounts.
type Guests struct {
	Face  `yaml:",inline"`
	Scope Domain `yaml:"scope"`
	Name  string `yaml:"name"`
	// Signing is saml.signing unless it is given.
	Signing        *KeyPair `yaml:"signing"`
	ReleaseContact bool     `yaml:"release_contact"`
}

func (c *Config) checkGuests(at yamlfile.Place) {
	g := c.Guests
	if g == nil {
		return
	}
	g.Scope, g.Name = cmp.Or(g.Scope, "guests."+c.Login.Scopes[0]), cmp.Or(g.Name, c.Site.Name+" guest account")
	g.EntityID = cmp.Or(g.EntityID, URI(c.URL.String()+GuestMetadataPath))
	at.Refuse(c.Community == nil, "guest accounts need the community section")
	at.In("scope").Refuse(g.Scope == c.Login.Scopes[0], "this is the hub's own scope; guests need another, such as guests.%s", g.Scope)
	at.In("signing").Refuse(g.Signing != nil && c.SAML == nil, "this has no effect without the saml section")
	taken := []URI{URI(c.URL.String() + "/saml/idp/metadata"), URI(c.URL.String() + "/saml/sp/metadata")}
	if c.SAML != nil {
		taken = append(taken, c.SAML.IdP.EntityID, c.SAML.SP.EntityID)
	}
	at.In("entity_id").Refuse(slices.Contains(taken, g.EntityID) || slices.ContainsFunc(c.Homes, func(h Home) bool { return h.Issuer == string(g.EntityID) }),
		"one of the hub's other faces, or one of its homes, has this ID")
}
