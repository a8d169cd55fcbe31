// Package attribute knows what may be said about a person, which of it a home may assert,
// and which of it a service gets. It is all pure functions.
//
// [Admit] filters what a home sent, and [Release] picks what a service requested.
package attribute

import (
	"slices"
	"strings"
)

// Name is an attribute's short name, such as "mail". It is the same in every protocol.
type Name string

// The attributes that code refers to.
const (
	DisplayName Name = "displayName"
	GivenName   Name = "givenName"
	Surname     Name = "sn"
	Mail        Name = "mail"
	// OwnMail is the part of mail in the home's own domains, which no other home can assert.
	OwnMail             Name = "ownMail"
	PrincipalName       Name = "eduPersonPrincipalName"
	ScopedAffiliation   Name = "eduPersonScopedAffiliation"
	ExternalAffiliation Name = "voPersonExternalAffiliation"
	HomeOrganization    Name = "schacHomeOrganization"
	Entitlement         Name = "eduPersonEntitlement"
	Assurance           Name = "eduPersonAssurance"
	SubjectID           Name = "subject-id"
	PairwiseID          Name = "pairwise-id"
	UniqueID            Name = "eduPersonUniqueId"
	TargetedID          Name = "eduPersonTargetedID"
)

// Scoping says where a value names the domain that its home must own.
type Scoping uint8

// The kinds of scoping.
const (
	Unscoped Scoping = iota
	AfterAt          // value@domain
	Whole            // the value is the domain
)

// Definition describes an attribute.
type Definition struct {
	Name    Name
	URI     string // its name in SAML 2.0; empty for one that the hub works out, and that never travels as an attribute
	Label   string // in plain words, for the consent page
	Scoping Scoping
	Single  bool
	// Issued marks an identifier that the hub issues itself. A home's value for it finds the
	// person, and never reaches a service.
	Issued bool
	claim  string // its name in AD FS and Entra
}

const (
	eduPerson = "urn:oid:1.3.6.1.4.1.5923.1.1.1."
	schac     = "urn:oid:1.3.6.1.4.1.25178.1.2."
	subject   = "urn:oasis:names:tc:SAML:attribute:"
	claims    = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/"
)

// Schema lists the known attributes, in the order in which they are shown and sent.
var Schema = []Definition{
	{Name: DisplayName, URI: "urn:oid:2.16.840.1.113730.3.1.241", Label: "Name", claim: "http://schemas.microsoft.com/identity/claims/displayname"},
	{Name: "cn", URI: "urn:oid:2.5.4.3", Label: "Full name", claim: "http://schemas.xmlsoap.org/claims/CommonName"},
	{Name: GivenName, URI: "urn:oid:2.5.4.42", Label: "Given name", claim: claims + "givenname"},
	{Name: Surname, URI: "urn:oid:2.5.4.4", Label: "Family name", claim: claims + "surname"},
	{Name: Mail, URI: "urn:oid:0.9.2342.19200300.100.1.3", Label: "E-mail address", claim: claims + "emailaddress"},
	{Name: OwnMail, Label: "E-mail address"},
	{Name: "telephoneNumber", URI: "urn:oid:2.5.4.20", Label: "Telephone number"},
	{Name: "preferredLanguage", URI: "urn:oid:2.16.840.1.113730.3.1.39", Label: "Preferred language"},
	{Name: PrincipalName, URI: eduPerson + "6", Label: "Login name at your institution", Scoping: AfterAt, Single: true},
	{Name: "eduPersonOrcid", URI: eduPerson + "16", Label: "ORCID iD"},
	{Name: "o", URI: "urn:oid:2.5.4.10", Label: "Organisation"},
	{Name: "ou", URI: "urn:oid:2.5.4.11", Label: "Department"},
	{Name: HomeOrganization, URI: schac + "9", Label: "Your institution’s domain", Scoping: Whole, Single: true},
	{Name: "schacHomeOrganizationType", URI: schac + "10", Label: "Kind of institution"},
	{Name: "eduPersonAffiliation", URI: eduPerson + "1", Label: "Affiliation"},
	{Name: "eduPersonPrimaryAffiliation", URI: eduPerson + "5", Label: "Main affiliation", Single: true},
	{Name: ScopedAffiliation, URI: eduPerson + "9", Label: "Affiliation and institution", Scoping: AfterAt},
	{Name: ExternalAffiliation, URI: "urn:oid:1.3.6.1.4.1.25178.4.1.11", Label: "Affiliation at your institution", Scoping: AfterAt},
	{Name: Entitlement, URI: eduPerson + "7", Label: "Rights and groups"},
	{Name: Assurance, URI: eduPerson + "11", Label: "How your identity was checked"},
	{Name: SubjectID, URI: subject + "subject-id", Label: "Your identifier", Scoping: AfterAt, Single: true, Issued: true},
	{Name: UniqueID, URI: eduPerson + "13", Label: "Your identifier", Scoping: AfterAt, Single: true, Issued: true},
	{Name: PairwiseID, URI: subject + "pairwise-id", Label: "A pseudonym for this service only", Scoping: AfterAt, Single: true, Issued: true},
	{Name: TargetedID, URI: eduPerson + "10", Label: "A pseudonym for this service only", Single: true, Issued: true},
}

var byName = func() map[string]*Definition {
	names := make(map[string]*Definition)
	for i := range Schema {
		d := &Schema[i]
		legacy := "urn:mace:dir:attribute-def:"
		if strings.HasPrefix(d.URI, schac) {
			legacy = "urn:mace:terena.org:attribute-def:"
		}
		for _, name := range []string{string(d.Name), d.URI, legacy + string(d.Name), d.claim} {
			if name != "" && d.URI != "" {
				names[strings.ToLower(name)] = d
			}
		}
	}
	return names
}()

// Definition describes the attribute, which must be in the schema.
func (n Name) Definition() *Definition {
	return &Schema[slices.IndexFunc(Schema, func(d Definition) bool { return d.Name == n })]
}

// Lookup finds an attribute by any of its names: short, OID, legacy URN or AD FS claim.
// It gives nil for an unknown one.
func Lookup(name string) *Definition { return byName[strings.ToLower(name)] }
