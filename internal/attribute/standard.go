package attribute

import (
	"cmp"
	"regexp"
	"strings"
)

// The attributes that code refers to.
const (
	DisplayName Name = "displayName"
	GivenName   Name = "givenName"
	Surname     Name = "sn"
	Mail        Name = "mail"
	// OwnMail is the part of mail in its source's own domains, which no other home can assert.
	OwnMail             Name = "ownMail"
	PrincipalName       Name = "eduPersonPrincipalName"
	ExternalID          Name = "voPersonExternalID"
	Affiliation         Name = "eduPersonAffiliation"
	PrimaryAffiliation  Name = "eduPersonPrimaryAffiliation"
	ScopedAffiliation   Name = "eduPersonScopedAffiliation"
	ExternalAffiliation Name = "voPersonExternalAffiliation"
	HomeOrganization    Name = "schacHomeOrganization"
	Entitlement         Name = "eduPersonEntitlement"
	Assurance           Name = "eduPersonAssurance"
	ORCID               Name = "eduPersonOrcid"
	ExpiryDate          Name = "schacExpiryDate"
	SubjectID           Name = "subject-id"
	PairwiseID          Name = "pairwise-id"
	UniqueID            Name = "eduPersonUniqueId"
	CommunityID         Name = "voPersonID"
	TargetedID          Name = "eduPersonTargetedID"
)

// RAF is the prefix of the REFEDS Assurance Framework's values, and itself one of them.
const RAF = "https://refeds.org/assurance"

// The classes of authentication that have a second factor.
const (
	MFA                  = "https://refeds.org/profile/mfa"
	PhishingResistantMFA = MFA + "/phr"
)

// IsMFA reports whether a class is one of those.
func IsMFA(class string) bool { return class == MFA || class == PhishingResistantMFA }

const (
	x500      = "urn:oid:2.5.4."
	cosine    = "urn:oid:0.9.2342.19200300.100.1."
	inetOrg   = "urn:oid:2.16.840.1.113730.3.1."
	eduPerson = "urn:oid:1.3.6.1.4.1.5923.1.1.1."
	schac     = "urn:oid:1.3.6.1.4.1.25178.1.2."
	voPerson  = "urn:oid:1.3.6.1.4.1.25178.4.1."
	subject   = "urn:oasis:names:tc:SAML:attribute:"

	wsClaims    = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/"
	adfsClaims  = "http://schemas.xmlsoap.org/claims/"
	entraClaims = "http://schemas.microsoft.com/identity/claims/"

	identifierLabel = "Your identifier"
	pseudonymLabel  = "A pseudonym for this service only"
)

// standard leaves out the attributes that are binary or hold a credential.
func standard() []Definition {
	all := []Definition{
		{Name: DisplayName, URI: inetOrg + "241", Entra: entraClaims + "displayname", Claim: "name", Label: "Name", Single: true},
		{Name: "cn", URI: x500 + "3", ADFS: adfsClaims + "CommonName", Aliases: []string{"commonName"}, Label: "Full name"},
		{Name: GivenName, URI: x500 + "42", ADFS: wsClaims + "givenname", Entra: wsClaims + "givenname", Label: "Given name", Syntax: PersonalName},
		{Name: Surname, URI: x500 + "4", ADFS: wsClaims + "surname", Entra: wsClaims + "surname", Claim: "family_name", Aliases: []string{"surname"}, Label: "Family name", Syntax: PersonalName},
		{Name: "schacSn1", URI: schac + "6", Label: "First family name"},
		{Name: "schacSn2", URI: schac + "7", Label: "Second family name"},
		{Name: "initials", URI: x500 + "43", Label: "Initials"},
		{Name: "eduPersonNickname", URI: eduPerson + "2", Claim: "nickname", Label: "Nickname"},
		{Name: "eduPersonDisplayPronouns", URI: eduPerson + "18", Label: "Pronouns", Single: true},
		{Name: "schacPersonalTitle", URI: schac + "8", Label: "Form of address", Single: true},
		{Name: "voPersonAuthorName", URI: voPerson + "2", Label: "Name as an author"},

		{Name: Mail, URI: cosine + "3", ADFS: wsClaims + "emailaddress", Entra: wsClaims + "emailaddress", Claim: "email", Aliases: []string{adfsClaims + "EmailAddress"}, Label: "E-mail address", Syntax: Email},
		{Name: OwnMail, Label: "E-mail address", Syntax: Email},
		{Name: "voPersonVerifiedEmail", URI: voPerson + "14", Label: "Confirmed e-mail address", Syntax: Email, Guarded: true},
		{Name: "telephoneNumber", URI: x500 + "20", Claim: "phone_number", Label: "Telephone number"},
		{Name: "mobile", URI: cosine + "41", ADFS: wsClaims + "mobilephone", Label: "Mobile number"},
		{Name: "homePhone", URI: cosine + "20", ADFS: wsClaims + "homephone", Label: "Telephone number at home"},
		{Name: "facsimileTelephoneNumber", URI: x500 + "23", Label: "Fax number"},
		{Name: "pager", URI: cosine + "42", Label: "Pager number"},
		{Name: "postalAddress", URI: x500 + "16", Label: "Postal address", Syntax: Lines},
		{Name: "homePostalAddress", URI: cosine + "39", Label: "Home address", Syntax: Lines},
		{Name: "street", URI: x500 + "9", ADFS: wsClaims + "streetaddress", Label: "Street", Syntax: Lines},
		{Name: "postOfficeBox", URI: x500 + "18", Label: "Post office box"},
		{Name: "postalCode", URI: x500 + "17", ADFS: wsClaims + "postalcode", Label: "Postal code"},
		{Name: "l", URI: x500 + "7", ADFS: wsClaims + "locality", Label: "Town"},
		{Name: "st", URI: x500 + "8", ADFS: wsClaims + "stateorprovince", Label: "State or province"},
		{Name: "labeledURI", URI: "urn:oid:1.3.6.1.4.1.250.1.57", Label: "Web page"},
		{Name: "schacUserPresenceID", URI: schac + "12", Label: "Chat address", Syntax: URI},
		{Name: "description", URI: x500 + "13", Label: "Description", Syntax: Lines},

		{Name: "preferredLanguage", URI: inetOrg + "39", Claim: "locale", Label: "Preferred language", Single: true},
		{Name: "schacMotherTongue", URI: schac + "1", Label: "Mother tongue", Single: true},
		{Name: "schacGender", URI: schac + "2", Label: "Gender", Single: true},
		{Name: "schacDateOfBirth", URI: schac + "3", Label: "Date of birth", Syntax: Date, Single: true},
		{Name: "schacYearOfBirth", URI: "urn:oid:1.3.6.1.4.1.25178.1.0.2.3", Label: "Year of birth", Single: true},
		{Name: "schacPlaceOfBirth", URI: schac + "4", Label: "Place of birth", Single: true},
		{Name: "schacCountryOfCitizenship", URI: schac + "5", Label: "Citizenship"},
		{Name: "schacCountryOfResidence", URI: schac + "11", Label: "Country of residence"},
		{Name: "carLicense", URI: inetOrg + "1", Label: "Vehicle registration"},

		{Name: PrincipalName, URI: eduPerson + "6", Label: "Login name", Syntax: Scoped, Scoping: IssuerScope, Single: true},
		{Name: "eduPersonPrincipalNamePrior", URI: eduPerson + "12", Label: "Earlier login names", Syntax: Scoped, Scoping: IssuerScope},
		{Name: ExternalID, URI: voPerson + "5", Label: "Login name at your institution", Syntax: Scoped, Scoping: ForeignScope},
		{Name: "uid", URI: cosine + "1", Claim: "preferred_username", Label: "User name", Guarded: true},
		{Name: "voPersonApplicationUID", URI: voPerson + "1", Label: "User name at this service", Guarded: true},
		{Name: "voPersonSoRID", URI: voPerson + "8", Claim: "voperson_sor_id", Label: "Record number", Guarded: true},
		{Name: ORCID, URI: eduPerson + "16", Label: "ORCID iD", Syntax: URI},
		{Name: "employeeNumber", URI: inetOrg + "3", Label: "Staff number", Single: true},
		{Name: "schacPersonalUniqueCode", URI: schac + "14", Label: "Student or staff number", Syntax: URI},
		{Name: "schacPersonalUniqueID", URI: schac + "15", Label: "Official identity number", Syntax: URI},
		{Name: "eduPersonAnalyticsTag", URI: eduPerson + "17", Label: "Tag for usage reports"},
		{Name: "voPersonCertificateDN", URI: voPerson + "3", Label: "Name in your certificate", Guarded: true},
		{Name: "voPersonCertificateIssuerDN", URI: voPerson + "4", Label: "Issuer of your certificate", Guarded: true},

		{Name: "o", URI: x500 + "10", Claim: "organization_name", Aliases: []string{"organizationName"}, Label: "Organisation"},
		{Name: "ou", URI: x500 + "11", Aliases: []string{"organizationalUnitName"}, Label: "Department"},
		{Name: "departmentNumber", URI: inetOrg + "2", Label: "Department number"},
		{Name: "physicalDeliveryOfficeName", URI: x500 + "19", Label: "Office"},
		{Name: "roomNumber", URI: cosine + "6", Label: "Room"},
		{Name: "businessCategory", URI: x500 + "15", Label: "Field of work"},
		{Name: "title", URI: x500 + "12", Label: "Job title"},
		{Name: "employeeType", URI: inetOrg + "4", Label: "Kind of employment"},
		{Name: "manager", URI: cosine + "10", Label: "Manager"},
		{Name: "secretary", URI: cosine + "21", Label: "Secretary"},
		{Name: "seeAlso", URI: x500 + "34", Label: "Related directory entries"},
		{Name: "eduPersonOrgDN", URI: eduPerson + "3", Label: "Your institution’s directory entry", Single: true},
		{Name: "eduPersonOrgUnitDN", URI: eduPerson + "4", Label: "Your departments’ directory entries"},
		{Name: "eduPersonPrimaryOrgUnitDN", URI: eduPerson + "8", Label: "Your main department’s directory entry", Single: true},
		{Name: HomeOrganization, URI: schac + "9", Label: "Your institution’s domain", Syntax: Domain, Scoping: WholeValue, Single: true},
		{Name: "schacHomeOrganizationType", URI: schac + "10", Label: "Kind of institution", Syntax: URI},
		{Name: "schacPersonalPosition", URI: schac + "13", Label: "Position", Syntax: URI, Scoping: InURN},

		{Name: Affiliation, URI: eduPerson + "1", Label: "Affiliation", Syntax: AffiliationSyntax},
		{Name: PrimaryAffiliation, URI: eduPerson + "5", Label: "Main affiliation", Syntax: AffiliationSyntax, Single: true},
		{Name: ScopedAffiliation, URI: eduPerson + "9", Label: "Affiliation and institution", Syntax: ScopedAffiliationSyntax, Scoping: IssuerScope},
		{Name: ExternalAffiliation, URI: voPerson + "11", Label: "Affiliation at your institution", Syntax: ScopedAffiliationSyntax, Scoping: ForeignScope},
		{Name: "voPersonAffiliation", URI: voPerson + "10", Label: "Standing in the community", Guarded: true},
		{Name: "voPersonScopedAffiliation", URI: voPerson + "12", Label: "Standing and community", Syntax: Scoped, Scoping: IssuerScope, Guarded: true},

		{Name: Entitlement, URI: eduPerson + "7", Aliases: []string{"entitlements"}, Label: "Rights and groups", Syntax: URI},
		{Name: "isMemberOf", URI: "urn:oid:1.3.6.1.4.1.5923.1.5.1.1", ADFS: adfsClaims + "Group", Entra: "http://schemas.microsoft.com/ws/2008/06/identity/claims/groups", Claim: "edumember_is_member_of", Label: "Groups", Guarded: true},
		{Name: "schacProjectMembership", URI: schac + "20", Label: "Projects", Guarded: true},
		{Name: "schacProjectSpecificRole", URI: schac + "21", Label: "Roles in projects", Guarded: true},
		{Name: "voPersonPolicyAgreement", URI: voPerson + "7", Label: "Policies that you have accepted", Guarded: true},
		{Name: Assurance, URI: eduPerson + "11", Label: "How your identity was checked", Syntax: URI},
		{Name: "schacUserStatus", URI: schac + "19", Label: "State of your account", Restricts: true},
		{Name: "voPersonStatus", URI: voPerson + "9", Label: "State of your membership", Restricts: true, Guarded: true},
		{Name: "schacUserPrivateAttribute", URI: schac + "18", Label: "Details to be kept private", Restricts: true},
		{Name: ExpiryDate, URI: schac + "17", Label: "Valid until", Syntax: Instant, Restricts: true},

		{Name: SubjectID, URI: subject + "subject-id", Label: identifierLabel, Syntax: Identifier, Scoping: IssuerScope, Single: true, Issued: true},
		{Name: UniqueID, URI: eduPerson + "13", Label: identifierLabel, Syntax: Scoped, Scoping: IssuerScope, Single: true, Issued: true},
		{Name: CommunityID, URI: voPerson + "6", Label: identifierLabel, Syntax: Scoped, Scoping: IssuerScope, Single: true, Issued: true},
		{Name: PairwiseID, URI: subject + "pairwise-id", Label: pseudonymLabel, Syntax: Identifier, Scoping: IssuerScope, Single: true, Issued: true},
		{Name: TargetedID, URI: eduPerson + "10", Label: pseudonymLabel, Single: true, Issued: true},
	}
	for i := range all {
		d := &all[i]
		if d.Syntax = cmp.Or(d.Syntax, Text); d.URI != "" {
			d.Legacy, d.Claim = legacyName(d), cmp.Or(d.Claim, claimName(d.Name))
		}
	}
	return all
}

func legacyName(d *Definition) string {
	switch {
	case strings.HasPrefix(d.URI, subject): // one name in every version of SAML
		return d.URI
	case strings.HasPrefix(string(d.Name), "schac"):
		return "urn:mace:terena.org:attribute-def:" + string(d.Name)
	}
	return "urn:mace:dir:attribute-def:" + string(d.Name)
}

var wordBreak = regexp.MustCompile(`([a-z])([A-Z])`)

// claimName follows REFEDS: the schema's name as one word, and underscores between the rest.
func claimName(name Name) string {
	joined := strings.NewReplacer("eduPerson", "eduperson", "voPerson", "voperson", "-", "_").Replace(string(name))
	return strings.ToLower(wordBreak.ReplaceAllString(joined, "${1}_$2"))
}
