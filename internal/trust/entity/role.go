package entity

import (
	"crypto"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Descriptor is what all roles have.
type Descriptor struct {
	ValidUntil time.Time
	UI         UI
	ErrorURL   string
	Keys       []Key
	Formats    []saml.Format
	Protocols  []string   // beside SAML 2.0; only written
	Logout     []Endpoint // of an identity provider or a service
}

// IdP is a SAML 2.0 identity provider.
type IdP struct {
	Descriptor
	WantsSignedRequests bool
	SSO                 []Endpoint
	Scopes              []attribute.Scope // its own and the entity's
}

// SP is a SAML 2.0 service provider.
type SP struct {
	Descriptor
	SignsRequests bool
	ACS           []Endpoint
	AttributeSets []AttributeSet
	Discovery     []Endpoint // where a discovery service may send people back to
	Initiators    []Endpoint // where it can be asked to begin a login; only read
}

// Authority is a role that answers queries: on attributes, decisions or logins.
type Authority struct {
	Descriptor
	Services []Endpoint
	Scopes   []attribute.Scope // its own and the entity's
}

// Indexed is an item's place in a list that a request can choose from.
type Indexed struct {
	Index   *int
	Default *bool
}

func (i Indexed) indexed() Indexed { return i }

// Endpoint is an http or https address. Parse leaves out any other kind.
type Endpoint struct {
	Indexed
	Binding  saml.Binding
	Location string
	// ResponseLocation, if set, is where responses go instead.
	ResponseLocation string
}

// AttributeSet is an AttributeConsumingService.
type AttributeSet struct {
	Indexed
	Name      Text
	Requested []RequestedAttribute
}

// RequestedAttribute is a service's wish for an attribute.
type RequestedAttribute struct {
	saml.Attribute
	Required bool
}

// Choose gives the item with an index or, with none, the default one (SAML Metadata §2.2.3).
func Choose[T interface{ indexed() Indexed }](items []T, index *int) (item T, found bool) {
	rules := []func(Indexed) bool{
		func(i Indexed) bool { return i.Default != nil && *i.Default },
		func(i Indexed) bool { return i.Default == nil },
		func(Indexed) bool { return true },
	}
	if index != nil {
		rules = []func(Indexed) bool{func(i Indexed) bool { return i.Index != nil && *i.Index == *index }}
	}
	for _, rule := range rules {
		if at := slices.IndexFunc(items, func(item T) bool { return rule(item.indexed()) }); at >= 0 {
			return items[at], true
		}
	}
	return item, false
}

// WithBinding gives the endpoints of one binding.
func WithBinding(endpoints []Endpoint, binding saml.Binding) []Endpoint {
	return slices.DeleteFunc(slices.Clone(endpoints), func(e Endpoint) bool { return e.Binding != binding })
}

// SignOn gives the endpoint to send a request to, by redirect if that is offered.
func (p *IdP) SignOn() (Endpoint, bool) {
	for _, binding := range []saml.Binding{saml.BindingRedirect, saml.BindingPOST} {
		if endpoints := WithBinding(p.SSO, binding); len(endpoints) > 0 {
			return endpoints[0], true
		}
	}
	return Endpoint{}, false
}

// At gives the first address of a binding.
func At(endpoints []Endpoint, binding saml.Binding) (address string, found bool) {
	i := slices.IndexFunc(endpoints, func(e Endpoint) bool { return e.Binding == binding })
	if i < 0 {
		return "", false
	}
	return endpoints[i].Location, true
}

// ReplyAddress finds where to answer. Only an address in the service's metadata will do, letter for letter.
func (sp *SP) ReplyAddress(request *saml.AuthnRequest) (string, error) {
	endpoints := WithBinding(sp.ACS, saml.BindingPOST)
	if request.ACSURL != "" {
		if request.ACSIndex != nil {
			return "", errors.New("the request has both an AssertionConsumerServiceURL and an AssertionConsumerServiceIndex")
		}
		if !slices.ContainsFunc(endpoints, func(e Endpoint) bool { return e.Location == request.ACSURL }) {
			return "", fmt.Errorf("the AssertionConsumerServiceURL %.200q is not an HTTP-POST endpoint in the service's metadata", request.ACSURL)
		}
		return request.ACSURL, nil
	}
	endpoint, found := Choose(endpoints, request.ACSIndex)
	switch {
	case found:
		return endpoint.Location, nil
	case request.ACSIndex != nil:
		return "", fmt.Errorf("the AssertionConsumerServiceIndex %d is not an HTTP-POST endpoint in the service's metadata", *request.ACSIndex)
	}
	return "", errors.New("the service's metadata has no AssertionConsumerService with the HTTP-POST binding")
}

// Use is what a key is for.
type Use string

// A key with no use is for both.
const (
	Signing    Use = "signing"
	Encryption Use = "encryption"
)

// Key is a KeyDescriptor that holds a key.
type Key struct {
	Use      Use
	Methods  []string // EncryptionMethods
	info     *xmldsig.Key
	material func() (Material, error)
}

// Material is a decoded key.
type Material struct {
	Public      crypto.PublicKey
	Certificate []byte // DER; nil for a bare KeyValue
}

// NewKey describes a key of our own.
func NewKey(use Use, certificate []byte, methods ...string) Key {
	key, _ := ReadKey(MD.New("KeyDescriptor").Add(xmldsig.KeyInfo(certificate)))
	key.Use, key.Methods = use, methods
	return key
}

// PinnedKey describes a signing key that the operator vouches for, and that is in no metadata.
func PinnedKey(public crypto.PublicKey) Key {
	return Key{Use: Signing, info: new(xmldsig.Key), material: func() (Material, error) { return Material{Public: public}, nil }}
}

// ReadKey reads a KeyDescriptor, and tells whether it holds a key.
func ReadKey(e *xml.Element) (Key, bool) {
	info := xmldsig.ReadKeyInfo(e.First(xmldsig.Namespace, "KeyInfo"))
	key := Key{Use: Use(xml.Trim(e.Attr("use"))), info: info, material: sync.OnceValues(func() (m Material, err error) {
		m.Public, m.Certificate, err = info.Decode()
		return m, err
	})}
	for method := range e.All(MD.URI, "EncryptionMethod") {
		key.Methods = append(key.Methods, method.Attr("Algorithm"))
	}
	return key, info != nil
}

// Material decodes the key, once.
func (k Key) Material() (Material, error) { return k.material() }

// NotAfter gives the end of the key's certificate, or the zero time.
func (k Key) NotAfter() time.Time { return k.info.NotAfter() }

// For reports whether the key may be put to a use.
func (k Key) For(use Use) bool { return k.Use == "" || k.Use == use }

// CanSign reports whether the role has a signing key.
func (d *Descriptor) CanSign() bool { return slices.ContainsFunc(d.Keys, Key.canSign) }

// Trust gives the role's signing keys. One that cannot be decoded verifies nothing.
func (d *Descriptor) Trust(allowLegacy bool) xmldsig.Trust {
	trust := xmldsig.Trust{AllowLegacy: allowLegacy}
	for _, key := range d.Keys {
		if material, err := key.Material(); err == nil && key.For(Signing) {
			trust.Keys = append(trust.Keys, material.Public)
		}
	}
	return trust
}
