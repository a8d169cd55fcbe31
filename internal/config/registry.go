package config

import (
	"cmp"
	"slices"

	"github.com/fedhub/fedhub/internal/platform/yamlfile"
	"github.com/fedhub/fedhub/internal/registry"
	"github.com/fedhub/fedhub/internal/trust/profile"
)

// Registry holds the settings of entities' self-service.
type Registry struct {
	Registrar  URI               `yaml:"registrar"`
	Profile    profile.Profile   `yaml:"profile"`
	Approval   registry.Approval `yaml:"approval"`
	PurgeAfter Duration          `yaml:"purge_after"`
	Resolver   Address           `yaml:"resolver"`
	// Roles are those in which its entities may take part in the hub's own logins. Unlike a source's, they are none unless given.
	Roles []Role `yaml:"roles"`
}

// Broker holds the settings of the trust broker.
type Broker struct {
	ValidFor      Duration `yaml:"valid_for"`
	CacheDuration Duration `yaml:"cache_duration"`
}

func (c *checker) registry(at yamlfile.Place) {
	if r := c.Registry; r != nil {
		r.Registrar, r.Profile, r.Approval, r.PurgeAfter = cmp.Or(r.Registrar, c.Metadata.Publisher), cmp.Or(r.Profile, profile.EduGAIN), cmp.Or(r.Approval, registry.OfNew), cmp.Or(r.PurgeAfter, 30*day)
		at.In("registry").Refuse(c.Community == nil, "the registry needs the community section, since its contacts log in")
		at.In("registry").Refuse(slices.ContainsFunc(c.Metadata.Sources, func(s Source) bool { return s.Name == registry.SourceName }), "one of metadata.sources is called registry; give it another name")
	}
	if b := c.Broker; b != nil {
		b.ValidFor = cmp.Or(b.ValidFor, day)
		b.CacheDuration = cmp.Or(b.CacheDuration, min(hour/6, b.ValidFor/4))
		at.In("broker").Refuse(c.Registry == nil || c.SAML == nil || c.Metadata.Signing == nil, "the broker needs the registry and saml sections, and metadata.signing")
		c.lifetimes(b.ValidFor, b.CacheDuration, "broker")
	}
}
