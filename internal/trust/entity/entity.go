// Package entity is the model of one SAML entity's metadata.
//
// [Parse] reads an EntityDescriptor, and [Entity.Element] writes one. A [Summary] is the
// small part that the catalog keeps in memory for every entity.
package entity

import (
	"crypto/sha1" //nolint:gosec // see SHA1
	"encoding/hex"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// The namespaces of metadata and its extensions.
var (
	MD         = xml.Namespace{Prefix: "md", URI: "urn:oasis:names:tc:SAML:2.0:metadata"}
	MDUI       = xml.Namespace{Prefix: "mdui", URI: "urn:oasis:names:tc:SAML:metadata:ui"}
	MDRPI      = xml.Namespace{Prefix: "mdrpi", URI: "urn:oasis:names:tc:SAML:metadata:rpi"}
	MDAttr     = xml.Namespace{Prefix: "mdattr", URI: "urn:oasis:names:tc:SAML:metadata:attribute"}
	Disco      = xml.Namespace{Prefix: "idpdisc", URI: "urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol"}
	initiation = xml.Namespace{Prefix: "init", URI: "urn:oasis:names:tc:SAML:profiles:SSO:request-init"}
	alg        = xml.Namespace{Prefix: "alg", URI: "urn:oasis:names:tc:SAML:metadata:algsupport"}
	ShibMD     = xml.Namespace{Prefix: "shibmd", URI: "urn:mace:shibboleth:metadata:1.0"}
	remd       = xml.Namespace{Prefix: "remd", URI: "http://refeds.org/metadata"}
)

// Names of entity attributes, and values with a meaning here.
const (
	Category          = "http://macedir.org/entity-category"
	CategorySupport   = "http://macedir.org/entity-category-support"
	Certification     = "urn:oasis:names:tc:SAML:attribute:assurance-certification"
	SubjectIDRequired = "urn:oasis:names:tc:SAML:profiles:subject-id:req"

	HideFromDiscovery = "http://refeds.org/category/hide-from-discovery"
	Sirtfi            = "https://refeds.org/sirtfi"
	Sirtfi2           = "https://refeds.org/sirtfi2"
)

// Role is a part that an entity plays.
type Role string

// The roles.
const (
	RoleIdP         Role = "idp"
	RoleSP          Role = "sp"
	RoleAA          Role = "aa"
	RoleAuthn       Role = "authn"
	RolePDP         Role = "pdp"
	RoleAffiliation Role = "affiliation"
)

// Entity is an EntityDescriptor. One from the catalog is shared, and must not be changed.
type Entity struct {
	ID         string
	ValidUntil time.Time // zero if it has no end
	Roles      []Role    // in any protocol
	Attributes
	Registrar    string
	Scopes       []attribute.Scope // of every role; a login checks against IdP.Scopes
	UI           UI                // of the identity provider if there is one, else of the first role that has any
	Organization Organization
	Contacts     []Contact

	// The SAML 2.0 roles, or nil.
	IdP            *IdP
	SP             *SP
	AA, PDP, Authn *Authority
	// V1 are the SAML 1.1 roles. They are only read; a role of our own lists its other Protocols.
	V1 Parts
}

// Parts are an entity's roles in one version of SAML, or nil.
type Parts struct {
	IdP            *IdP
	SP             *SP
	AA, PDP, Authn *Authority
}

// Playing gives a copy of the entity with other roles in place of its own of SAML 2.0.
func (e Entity) Playing(p Parts) *Entity {
	e.IdP, e.SP, e.AA, e.PDP, e.Authn = p.IdP, p.SP, p.AA, p.PDP, p.Authn
	return &e
}

// Organization runs an entity.
type Organization struct {
	Name, DisplayName, URL Text
}

// UI is what people are shown of a role.
type UI struct {
	Name, Description, Keywords Text
	InformationURL, PrivacyURL  Text
	Logo                        *Logo  // the largest that has an https address
	Geo                         string // a geo: URI
	DomainHints                 []string
}

// Logo is an image of a role.
type Logo struct {
	URL           string
	Width, Height int
}

// ContactType says what a contact is for.
type ContactType string

// The contact types with a meaning here. Security is REFEDS's refinement of "other".
const (
	Technical ContactType = "technical"
	Support   ContactType = "support"
	Security  ContactType = "security"

	securityURI = "http://refeds.org/metadata/contactType/security"
)

// Contact is a ContactPerson.
type Contact struct {
	Type  ContactType
	Name  string
	Email string // without "mailto:"
}

// Attributes are entity attributes.
type Attributes []saml.Attribute

// Values gives the values of an entity attribute, whose name may be repeated.
func (all Attributes) Values(name string) []string {
	var values []string
	seen := make(map[string]bool)
	for _, a := range all {
		for _, value := range a.Values {
			if a.Name == name && !seen[value.Text] {
				seen[value.Text], values = true, append(values, value.Text)
			}
		}
	}
	return values
}

// Has reports whether an entity attribute has a value.
func (all Attributes) Has(name, value string) bool {
	return slices.ContainsFunc(all, func(a saml.Attribute) bool {
		return a.Name == name && slices.ContainsFunc(a.Values, func(v saml.Value) bool { return v.Text == value })
	})
}

// SHA1 gives the transformed identifier of an entityID, as Metadata Query has it.
func SHA1(id string) string {
	sum := sha1.Sum([]byte(id)) //nolint:gosec // a name, whose form the protocol fixes
	return SHA1Prefix + hex.EncodeToString(sum[:])
}

// SHA1Prefix begins a transformed identifier.
const SHA1Prefix = "{sha1}"

// HelpEmail gives the address to send people to, or "".
func (e *Entity) HelpEmail() string {
	for _, wanted := range []ContactType{Support, Technical} {
		for _, contact := range e.Contacts {
			if contact.Type == wanted && contact.Email != "" {
				return contact.Email
			}
		}
	}
	return ""
}

// Name gives the name of a role, falling back on the organisation's and then on the entityID.
func (e *Entity) Name(ui UI) Text {
	for _, text := range []Text{ui.Name, e.Organization.DisplayName, e.Organization.Name} {
		if len(text) > 0 {
			return text
		}
	}
	return Text{{Value: e.ID}}
}

// Expired reports whether a validUntil has passed. The zero time never does.
func Expired(validUntil, now time.Time) bool { return !validUntil.IsZero() && !now.Before(validUntil) }

// Earlier gives the earlier of two ends, where the zero time is no end.
func Earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
