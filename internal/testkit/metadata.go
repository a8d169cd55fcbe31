package testkit

import "fmt"

// Namespaces declares the prefixes that tests use in metadata.
const Namespaces = `xmlns="urn:oasis:names:tc:SAML:2.0:metadata" xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion"` +
	` xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:mdui="urn:oasis:names:tc:SAML:metadata:ui"` +
	` xmlns:mdrpi="urn:oasis:names:tc:SAML:metadata:rpi" xmlns:mdattr="urn:oasis:names:tc:SAML:metadata:attribute"` +
	` xmlns:shibmd="urn:mace:shibboleth:metadata:1.0" xmlns:xs="http://www.w3.org/2001/XMLSchema"` +
	` xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"`

// Group writes an aggregate with the given attributes and content.
func Group(attributes, content string) string {
	return fmt.Sprintf("<EntitiesDescriptor %s %s>\n%s</EntitiesDescriptor>\n", Namespaces, attributes, content)
}

// IdP writes the least identity provider, on one line, for use inside a [Group].
func IdP(id, name string) string {
	return fmt.Sprintf(`<EntityDescriptor entityID="%s"><IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">`+
		`<Extensions><mdui:UIInfo><mdui:DisplayName xml:lang="en">%s</mdui:DisplayName></mdui:UIInfo></Extensions>`+
		`<SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="https://idp.example/sso"/>`+
		"</IDPSSODescriptor></EntityDescriptor>\n", id, name)
}
