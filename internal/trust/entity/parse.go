package entity

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// MaxID is the limit on an entityID, in characters (SAML Core §8.3.6).
const MaxID = 1024

var roles = map[string]Role{
	"IDPSSODescriptor":             RoleIdP,
	"SPSSODescriptor":              RoleSP,
	"AttributeAuthorityDescriptor": RoleAA,
	"AuthnAuthorityDescriptor":     RoleAuthn,
	"PDPDescriptor":                RolePDP,
	"AffiliationDescriptor":        RoleAffiliation,
}

// parser gathers an entity's first fault while it reads on.
type parser struct {
	saml.Reader
	entity *Entity
	v2     Parts
	scopes []attribute.Scope // at the level of the entity
}

// Parse reads an EntityDescriptor. An error means that the entity is unsound: it cannot be
// told what it is, how long it is valid or what it demands.
func Parse(e *xml.Element) (*Entity, error) {
	extensions := e.First(MD.URI, "Extensions")
	p := &parser{entity: &Entity{ID: xml.Trim(e.Attr("entityID"))}}
	entity := p.entity
	switch {
	case entity.ID == "":
		return nil, errors.New("it has no entityID")
	case utf8.RuneCountInString(entity.ID) > MaxID:
		return nil, fmt.Errorf("its entityID is over the limit of %d characters", MaxID)
	case strings.ContainsFunc(entity.ID, unicode.IsControl):
		return nil, errors.New("its entityID holds a control character")
	}
	entity.ValidUntil = p.Time(e, "validUntil")
	p.Duration(e, "cacheDuration")
	entity.Attributes = ReadAttributes(&p.Reader, extensions)
	entity.Registrar = xml.Trim(extensions.First(MDRPI.URI, "RegistrationInfo").Attr("registrationAuthority"))
	p.scopes = p.readScopes(extensions)

	for child := range e.Elements() {
		if role, known := roles[child.Name.Local]; known && child.Name.Space == MD.URI {
			p.readRole(role, child)
		}
	}
	if len(entity.Roles) == 0 {
		p.Fail(errors.New("it has no SAML role, such as an IDPSSODescriptor or an SPSSODescriptor"))
	}
	organization := e.First(MD.URI, "Organization")
	entity.Organization = Organization{
		Name:        readText(organization, MD, "OrganizationName", notEmpty),
		DisplayName: readText(organization, MD, "OrganizationDisplayName", notEmpty),
		URL:         readText(organization, MD, "OrganizationURL", IsWebURL),
	}
	for contact := range e.All(MD.URI, "ContactPerson") {
		entity.Contacts = append(entity.Contacts, ReadContact(contact))
	}
	if p.Err != nil {
		return nil, p.Err
	}
	return entity.Playing(p.v2), nil
}

// ReadAttributes reads the entity attributes in an Extensions element.
func ReadAttributes(r *saml.Reader, extensions *xml.Element) []saml.Attribute {
	var all []saml.Attribute
	for list := range extensions.All(MDAttr.URI, "EntityAttributes") {
		for a := range list.All(saml.NamespaceAssertion, "Attribute") {
			all = append(all, r.Attribute(a))
		}
	}
	return all
}

// readScopes reads the scopes of an entity or a role, and notes them among the entity's.
func (p *parser) readScopes(extensions *xml.Element) []attribute.Scope {
	var scopes []attribute.Scope
	for e := range extensions.All(ShibMD.URI, "Scope") {
		if scope := (attribute.Scope{Value: e.Text(), Regexp: p.Bool(e, "regexp")}); scope.Value != "" {
			scopes = append(scopes, scope)
		}
	}
	p.entity.Scopes = append(p.entity.Scopes, scopes...)
	return scopes
}

func (p *parser) readRole(role Role, e *xml.Element) {
	entity, extensions := p.entity, e.First(MD.URI, "Extensions")
	if !slices.Contains(entity.Roles, role) {
		entity.Roles = append(entity.Roles, role)
	}
	scopes := p.readScopes(extensions)
	d := Descriptor{ValidUntil: p.Time(e, "validUntil"), UI: readUI(extensions)}
	var versions []*Parts
	for protocol := range strings.FieldsSeq(e.Attr("protocolSupportEnumeration")) {
		switch protocol {
		case saml.NamespaceProtocol:
			versions = append(versions, &p.v2)
		case saml.Protocol1:
			versions = append(versions, &entity.V1)
		}
	}
	var found Parts
	authority := func(service string) *Authority {
		return &Authority{readDescriptor(d, e), new(parser).endpoints(e, MD, service), slices.Concat(p.scopes, scopes)}
	}
	switch role {
	case RoleIdP:
		found.IdP = &IdP{
			Descriptor: readDescriptor(d, e), Scopes: slices.Concat(p.scopes, scopes),
			WantsSignedRequests: p.Bool(e, "WantAuthnRequestsSigned"), SSO: p.readEndpoints(e, "SingleSignOnService"),
		}
	case RoleSP:
		sp := &SP{
			Descriptor: readDescriptor(d, e), AttributeSets: p.readAttributeSets(e),
			SignsRequests: p.Bool(e, "AuthnRequestsSigned"), ACS: p.readEndpoints(e, "AssertionConsumerService"),
		}
		// A fault in an extension does not make the entity unsound.
		sp.Discovery = new(parser).endpoints(extensions, Disco, "DiscoveryResponse")
		sp.Initiators = new(parser).endpoints(extensions, initiation, "RequestInitiator")
		if set, found := Choose(sp.AttributeSets, nil); found && len(sp.UI.Name) == 0 {
			sp.UI.Name, d.UI.Name = set.Name, set.Name
		}
		found.SP = sp
	case RoleAA:
		found.AA = authority("AttributeService")
	case RolePDP:
		found.PDP = authority("AuthzService")
	case RoleAuthn:
		found.Authn = authority("AuthnQueryService")
	default:
	}
	for _, v := range versions { // the first of a kind counts
		*v = Parts{cmp.Or(v.IdP, found.IdP), cmp.Or(v.SP, found.SP), cmp.Or(v.AA, found.AA), cmp.Or(v.PDP, found.PDP), cmp.Or(v.Authn, found.Authn)}
	}
	if len(entity.UI.Name) == 0 && len(entity.UI.DomainHints) == 0 || role == RoleIdP && len(d.UI.Name) > 0 {
		entity.UI = d.UI
	}
}

func readDescriptor(d Descriptor, e *xml.Element) Descriptor {
	if address := xml.Trim(e.Attr("errorURL")); IsWebURL(address) {
		d.ErrorURL = address
	}
	for descriptor := range e.All(MD.URI, "KeyDescriptor") {
		if key, holdsKey := ReadKey(descriptor); holdsKey {
			d.Keys = append(d.Keys, key)
		}
	}
	for format := range e.All(MD.URI, "NameIDFormat") {
		d.Formats = append(d.Formats, saml.Format(format.Text()))
	}
	d.Logout = new(parser).endpoints(e, MD, "SingleLogoutService")
	return d
}

func readUI(extensions *xml.Element) UI {
	info := extensions.First(MDUI.URI, "UIInfo")
	ui := UI{
		Name:           readText(info, MDUI, "DisplayName", notEmpty),
		Description:    readText(info, MDUI, "Description", notEmpty),
		Keywords:       readText(info, MDUI, "Keywords", notEmpty),
		InformationURL: readText(info, MDUI, "InformationURL", IsWebURL),
		PrivacyURL:     readText(info, MDUI, "PrivacyStatementURL", IsWebURL),
	}
	for _, hint := range readText(extensions.First(MDUI.URI, "DiscoHints"), MDUI, "DomainHint", notEmpty) {
		ui.DomainHints = append(ui.DomainHints, hint.Value)
	}
	ui.Geo = extensions.First(MDUI.URI, "DiscoHints").First(MDUI.URI, "GeolocationHint").Text()
	for e := range info.All(MDUI.URI, "Logo") {
		// Embedded logos are most of a feed's bytes, so a look at the start comes before a copy.
		if len(e.Children) == 0 || len(e.Children[0].Chars.Bytes()) > MaxID {
			continue
		}
		logo := Logo{URL: e.Text()}
		logo.Width, _ = strconv.Atoi(e.Attr("width")) // an unreadable size is the smallest
		logo.Height, _ = strconv.Atoi(e.Attr("height"))
		if strings.HasPrefix(logo.URL, "https://") && IsWebURL(logo.URL) && (ui.Logo == nil || logo.Height > ui.Logo.Height) {
			ui.Logo = &logo
		}
	}
	return ui
}

func (p *parser) readIndexed(e *xml.Element) Indexed {
	indexed := Indexed{Index: p.Count(e, "index")}
	if _, present := e.LookupAttr("", "isDefault"); present {
		indexed.Default = new(p.Bool(e, "isDefault"))
	}
	return indexed
}

func (p *parser) readEndpoints(role *xml.Element, name string) []Endpoint {
	if role.First(MD.URI, name) == nil {
		p.Fail(fmt.Errorf("its %s has no %s", role.Name.Local, name))
	}
	return p.endpoints(role, MD, name)
}

func (p *parser) endpoints(parent *xml.Element, ns xml.Namespace, name string) []Endpoint {
	var endpoints []Endpoint
	for e := range parent.All(ns.URI, name) {
		endpoint := Endpoint{Indexed: p.readIndexed(e), Binding: saml.Binding(xml.Trim(e.Attr("Binding"))), Location: xml.Trim(e.Attr("Location"))}
		if other := xml.Trim(e.Attr("ResponseLocation")); IsWebURL(other) {
			endpoint.ResponseLocation = other
		}
		if IsWebURL(endpoint.Location) {
			endpoints = append(endpoints, endpoint)
		}
	}
	return endpoints
}

func (p *parser) readAttributeSets(role *xml.Element) []AttributeSet {
	var sets []AttributeSet
	for e := range role.All(MD.URI, "AttributeConsumingService") {
		set := AttributeSet{Indexed: p.readIndexed(e), Name: readText(e, MD, "ServiceName", notEmpty)}
		for requested := range e.All(MD.URI, "RequestedAttribute") {
			set.Requested = append(set.Requested, RequestedAttribute{p.Attribute(requested), p.Bool(requested, "isRequired")})
		}
		sets = append(sets, set)
	}
	return sets
}

// ReadContact reads a ContactPerson.
func ReadContact(e *xml.Element) Contact {
	contact := Contact{
		Type:  ContactType(e.Attr("contactType")),
		Name:  oneLine(xml.Trim(e.First(MD.URI, "GivenName").Text() + " " + e.First(MD.URI, "SurName").Text())),
		Email: strings.TrimPrefix(e.First(MD.URI, "EmailAddress").Text(), "mailto:"),
	}
	if refined, _ := e.LookupAttr(remd.URI, "contactType"); refined == securityURI {
		contact.Type = Security
	}
	return contact
}

// IsWebURL reports whether a browser may be sent to an address: "javascript:" and the like may not.
func IsWebURL(address string) bool {
	if address == "" {
		return false
	}
	u, err := url.Parse(address)
	return err == nil && (u.Scheme == "https" || u.Scheme == "http") && u.Host != ""
}
