package entity

import (
	"strconv"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Element writes the metadata of an entity of our own. Other people's entities are passed
// on as they came, since the model does not hold all that they may say.
func (e *Entity) Element() *xml.Element {
	extensions := MD.New("Extensions")
	extensions.Add(Registration(e.Registrar))
	AddAttributes(extensions, e.Attributes)
	addAlgorithms(extensions, "DigestMethod", xmldsig.DigestMethods)
	addAlgorithms(extensions, "SigningMethod", xmldsig.SignatureMethods)
	root := MD.New("EntityDescriptor").Set("entityID", e.ID).Set("validUntil", saml.FormatTime(e.ValidUntil)).Add(extensions)
	if e.IdP != nil {
		root.Add(e.IdP.element())
	}
	if e.SP != nil {
		root.Add(e.SP.element())
	}
	root.Add(e.AA.element("AttributeAuthorityDescriptor", "AttributeService"), e.PDP.element("PDPDescriptor", "AuthzService"), e.Authn.element("AuthnAuthorityDescriptor", "AuthnQueryService"))
	if o := e.Organization; len(o.Name) > 0 {
		organization := MD.New("Organization")
		o.Name.addTo(organization, MD, "OrganizationName")
		o.DisplayName.addTo(organization, MD, "OrganizationDisplayName")
		o.URL.addTo(organization, MD, "OrganizationURL")
		root.Add(organization)
	}
	for _, c := range e.Contacts {
		contact := MD.New("ContactPerson").Set("contactType", string(c.Type))
		if c.Type == Security {
			contact.Set("contactType", "other").SetName(remd.Name("contactType"), securityURI)
		}
		root.Add(contact.Add(MD.Leaf("GivenName", c.Name), MD.Leaf("EmailAddress", "mailto:"+c.Email)))
	}
	return root
}

// Registration makes a RegistrationInfo, or nil for no registrar.
func Registration(registrar string) *xml.Element {
	if registrar == "" {
		return nil
	}
	return MDRPI.New("RegistrationInfo").Set("registrationAuthority", registrar)
}

func addAlgorithms(extensions *xml.Element, name string, algorithms []xmldsig.Algorithm) {
	for _, a := range algorithms {
		if !a.Legacy() {
			extensions.Add(alg.New(name).Set("Algorithm", a.URI))
		}
	}
}

func scopeExtensions(scopes []attribute.Scope) *xml.Element {
	extensions := MD.New("Extensions")
	for _, scope := range scopes {
		extensions.Add(ShibMD.Leaf("Scope", scope.Value).Set("regexp", strconv.FormatBool(scope.Regexp)))
	}
	return extensions
}

func (a *Authority) element(name, service string) *xml.Element {
	if a == nil {
		return nil
	}
	withoutFormats := a.Descriptor
	withoutFormats.Formats = nil // here they come after the endpoints
	return a.addFormats(addEndpoints(withoutFormats.start(name, scopeExtensions(a.Scopes)), service, a.Services))
}

func (p *IdP) element() *xml.Element {
	e := p.start("IDPSSODescriptor", scopeExtensions(p.Scopes)).Set("WantAuthnRequestsSigned", strconv.FormatBool(p.WantsSignedRequests))
	return addEndpoints(e, "SingleSignOnService", p.SSO)
}

func (p *SP) element() *xml.Element {
	extensions := MD.New("Extensions")
	for child := range addEndpoints(extensions, "DiscoveryResponse", p.Discovery).Elements() {
		child.Name = Disco.Name(child.Name.Local)
	}
	e := p.start("SPSSODescriptor", extensions).Set("AuthnRequestsSigned", strconv.FormatBool(p.SignsRequests))
	addEndpoints(e, "AssertionConsumerService", p.ACS)
	for _, set := range p.AttributeSets {
		e.Add(set.Element())
	}
	return e
}

// Element writes an AttributeConsumingService.
func (set AttributeSet) Element() *xml.Element {
	service := set.setOn(MD.New("AttributeConsumingService"))
	set.Name.addTo(service, MD, "ServiceName")
	for _, r := range set.Requested {
		requested := r.Element().Set("isRequired", strconv.FormatBool(r.Required))
		requested.Name = MD.Name("RequestedAttribute")
		service.Add(requested)
	}
	return service
}

// start writes the part that all roles begin with.
func (d *Descriptor) start(name string, extensions *xml.Element) *xml.Element {
	e := MD.New(name).Set("protocolSupportEnumeration", strings.Join(append([]string{saml.NamespaceProtocol}, d.Protocols...), " ")).
		Set("errorURL", d.ErrorURL).Set("validUntil", saml.FormatTime(d.ValidUntil))
	if extensions.Add(d.UI.element(), d.UI.hints()); len(extensions.Children) > 0 {
		e.Add(extensions)
	}
	for _, key := range d.Keys {
		material, _ := key.Material() // NewKey was given the certificate
		descriptor := MD.New("KeyDescriptor").Set("use", string(key.Use)).Add(xmldsig.KeyInfo(material.Certificate))
		for _, method := range key.Methods {
			descriptor.Add(MD.New("EncryptionMethod").Set("Algorithm", method))
		}
		e.Add(descriptor)
	}
	return d.addFormats(addEndpoints(e, "SingleLogoutService", d.Logout))
}

func (d *Descriptor) addFormats(e *xml.Element) *xml.Element {
	for _, format := range d.Formats {
		e.Add(MD.Leaf("NameIDFormat", string(format)))
	}
	return e
}

func (ui UI) element() *xml.Element {
	e := MDUI.New("UIInfo")
	ui.Name.addTo(e, MDUI, "DisplayName")
	ui.Description.addTo(e, MDUI, "Description")
	ui.Keywords.addTo(e, MDUI, "Keywords")
	ui.InformationURL.addTo(e, MDUI, "InformationURL")
	ui.PrivacyURL.addTo(e, MDUI, "PrivacyStatementURL")
	if logo := ui.Logo; logo != nil {
		e.Add(MDUI.Leaf("Logo", logo.URL).Set("width", strconv.Itoa(logo.Width)).Set("height", strconv.Itoa(logo.Height)))
	}
	if len(e.Children) == 0 {
		return nil
	}
	return e
}

func (ui UI) hints() *xml.Element {
	e := MDUI.New("DiscoHints")
	for _, domain := range ui.DomainHints {
		e.Add(MDUI.Leaf("DomainHint", domain))
	}
	if e.Add(MDUI.Leaf("GeolocationHint", ui.Geo)); len(e.Children) == 0 {
		return nil
	}
	return e
}

func addEndpoints(role *xml.Element, name string, endpoints []Endpoint) *xml.Element {
	for _, endpoint := range endpoints {
		role.Add(endpoint.setOn(MD.New(name)).Set("Binding", string(endpoint.Binding)).Set("Location", endpoint.Location).Set("ResponseLocation", endpoint.ResponseLocation))
	}
	return role
}

func (i Indexed) setOn(e *xml.Element) *xml.Element {
	if i.Index != nil {
		e.Set("index", strconv.Itoa(*i.Index))
	}
	if i.Default != nil {
		e.Set("isDefault", strconv.FormatBool(*i.Default))
	}
	return e
}
