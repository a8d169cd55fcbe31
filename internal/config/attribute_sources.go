package config

import (
	"cmp"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
	"github.com/fedhub/fedhub/internal/policy/aggregate"
)

// AttributeSource is an outside source of attributes, and what it may assert.
type AttributeSource struct {
	Name  Name   `yaml:"name,required"`
	Label string `yaml:"label"`

	LDAP *LDAPSource `yaml:"ldap"`
	HTTP *HTTPSource `yaml:"http"`
	SAML *SAMLSource `yaml:"saml"`
	CA   Path        `yaml:"ca"`

	attribute.Audience `yaml:",inline"`
	Homes              []string `yaml:"homes"`

	Attributes   []attribute.Name   `yaml:"attributes,required"`
	Scopes       []Domain           `yaml:"scopes"`
	Entitlements []attribute.Prefix `yaml:"entitlements"`
	Exclusive    bool               `yaml:"exclusive"`

	Required bool     `yaml:"required"`
	Timeout  Duration `yaml:"timeout"`
	Reuse    Duration `yaml:"reuse"`
}

// LDAPSource is a directory.
type LDAPSource struct {
	URL      LDAPURL            `yaml:"url,required"`
	BindDN   string             `yaml:"bind_dn"`
	Password Secret             `yaml:"password"`
	Base     string             `yaml:"base,required"`
	Filter   attribute.Template `yaml:"filter,required"`
	Many     bool               `yaml:"many"`
}

// HTTPSource is a service that answers in JSON.
type HTTPSource struct {
	URL      attribute.Template `yaml:"url,required"`
	Token    Secret             `yaml:"token"`
	User     string             `yaml:"user"`
	Password Secret             `yaml:"password"`
	Fields   []aggregate.Field  `yaml:"fields"`
}

// SAMLSource is an attribute authority.
type SAMLSource struct {
	EntityID string             `yaml:"entity_id,required"`
	NameID   attribute.Template `yaml:"name_id,required"`
	Format   URI                `yaml:"format"`
	Unsigned bool               `yaml:"unsigned"`
}

const (
	defaultTimeout = Duration(3 * time.Second)
	maxTimeout     = Duration(30 * time.Second)
)

func (s *AttributeSource) check(schema *attribute.Schema, at yamlfile.Place) {
	at.In("name").Refuse(slices.Contains([]attribute.Source{attribute.Home, attribute.Hub, attribute.Community, attribute.Linked}, attribute.Source(s.Name)), "this name is taken by the hub")
	s.Check(at)
	at.NotEmptied("homes", "attributes", "scopes", "entitlements")
	at.In("homes").Refuse(slices.Contains(s.Homes, all) || slices.Contains(s.Homes, "*"), "leave the key out to mean every home")
	s.Timeout = cmp.Or(s.Timeout, defaultTimeout)
	at.In("timeout").Refuse(s.Timeout > maxTimeout, "a person waits for this; the most is 30s")
	for i := range s.Attributes {
		place := at.In("attributes").Item(i)
		if d := schema.Resolve(&s.Attributes[i], place); d != nil {
			place.Refuse(d.Issued || d.URI == "", "%s is the hub's to make", d.Name)
			place.Refuse(!d.Issued && d.Scoping != attribute.Unscoped && s.Scopes == nil, "%s names a domain; list those that the source may assert under scopes", d.Name)
		}
	}
	at.Refuse(slices.Contains(s.Attributes, attribute.Entitlement) != (s.Entitlements != nil),
		"eduPersonEntitlement under attributes, and the prefixes that it may assert under entitlements, go together")

	if at.Refuse(len(at.Among("ldap", "http", "saml")) != 1, "a source needs exactly one of ldap, http and saml") {
		return
	}
	switch {
	case s.LDAP != nil:
		at = at.In("ldap")
		s.checkKeys(schema, &s.LDAP.Filter, at.In("filter"))
		at.In("filter").Fail(aggregate.CheckFilter(s.LDAP.Filter))
		at.Refuse(len(at.Among("bind_dn", "password")) == 1, "bind_dn and password go together")
	case s.HTTP != nil:
		at = at.In("http")
		s.checkKeys(schema, &s.HTTP.URL, at.In("url"))
		at.In("url").Fail(aggregate.CheckURL(s.HTTP.URL))
		at.NotEmptied("fields")
		basic := len(at.Among("user", "password"))
		at.Refuse(basic == 1 || basic == 2 && at.In("token").Given(), "give either a token, or a user and a password")
	default:
		s.checkKeys(schema, &s.SAML.NameID, at.In("saml").In("name_id"))
	}
}

// ownedKeys are the attributes whose values only one home can assert.
var ownedKeys = []attribute.Name{attribute.SubjectID, attribute.UniqueID, attribute.CommunityID, attribute.PrincipalName, attribute.OwnMail}

func (s *AttributeSource) checkKeys(schema *attribute.Schema, template *attribute.Template, at yamlfile.Place) {
	at.Refuse(len(template.Names) == 0, "this would be the same for everyone; put in an attribute, such as {eduPersonPrincipalName}")
	for i := range template.Names {
		switch d := schema.Resolve(&template.Names[i], at); {
		case d == nil:
		case d.Name == attribute.PairwiseID || d.Name == attribute.TargetedID:
			at.Refuse(true, "%s differs from service to service; use subject-id", d.Name)
		default:
			at.Refuse(s.Homes == nil && !slices.Contains(ownedKeys, d.Name),
				"any home could send another person's %s and so get their attributes; use subject-id, eduPersonPrincipalName or ownMail, or name the homes that you trust with it under homes", d.Name)
		}
	}
}
