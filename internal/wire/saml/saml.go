// Package saml turns SAML 2.0 and SAML 1.1 messages into values and back.
//
// A received message goes through stages, and each stage is a type that only the one before
// can make. [ParseResponse] gives a [Response], which tells only who claims to have sent it.
// [Response.Verify] gives a [SignedAssertion], and [SignedAssertion.Accept] gives the
// [Assertion] once it is shown to answer our request, now. Likewise [ReadRequest] gives a
// [Request], whose [Request.Verify] gives the [AuthnRequest]; [ReadQuery], [ParseAnswer] and
// [ReadLogout] begin the same stages for their messages.
package saml

import (
	"crypto/rand"
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/wire/xml"
)

// Namespaces.
const (
	NamespaceAssertion = "urn:oasis:names:tc:SAML:2.0:assertion"
	NamespaceProtocol  = "urn:oasis:names:tc:SAML:2.0:protocol"
)

var (
	saml  = xml.Namespace{Prefix: "saml", URI: NamespaceAssertion}
	samlp = xml.Namespace{Prefix: "samlp", URI: NamespaceProtocol}
)

// Binding is the way that a message travels.
type Binding string

// The bindings that Fedhub speaks.
const (
	BindingRedirect Binding = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect"
	BindingPOST     Binding = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"
	BindingSOAP     Binding = "urn:oasis:names:tc:SAML:2.0:bindings:SOAP"
)

// MaxMessage is the limit on a message, in bytes after decoding and inflating.
const MaxMessage = 1 << 20

// ClockSkew is how far a peer's clock may be from ours; saml2int asks for 3 to 5 minutes.
const ClockSkew = 3 * time.Minute

// ErrTooLarge reports a message past [MaxMessage].
var ErrTooLarge = fmt.Errorf("the SAML message is over the limit of %d MiB", MaxMessage>>20)

const version = "2.0"

// NewID makes an unguessable ID for a message or an assertion.
func NewID() string { return "_" + rand.Text() }

func parse(data []byte) (*xml.Document, error) {
	if len(data) > MaxMessage {
		return nil, ErrTooLarge
	}
	return xml.Parse(data)
}

// parseMessage parses a protocol message and checks its name.
func parseMessage(data []byte, name string) (*xml.Document, error) {
	doc, err := parse(data)
	if err != nil {
		return nil, err
	}
	return doc, expect(doc, name)
}

func expect(doc *xml.Document, name string) error {
	if root := doc.Root; !root.Is(NamespaceProtocol, name) {
		return fmt.Errorf("expected a SAML 2.0 %s, but the document is <%s> in the namespace %.100q", name, &root.Name, root.Name.Space)
	}
	return nil
}

// newMessage starts a message or an assertion. Its Signature belongs at afterIssuer.
func newMessage(e *xml.Element, id, issuer string, at time.Time) *xml.Element {
	return e.Set("ID", id).Set("Version", version).Set("IssueInstant", FormatTime(at)).Add(saml.Leaf("Issuer", issuer))
}

const afterIssuer = 1
