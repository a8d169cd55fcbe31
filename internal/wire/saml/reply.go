package saml

import (
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
	"github.com/fedhub/fedhub/internal/wire/xmlenc"
)

// assertionLifetime is how long a browser has to deliver an assertion.
const assertionLifetime = 5 * time.Minute

// Reply writes the Response to one request.
type Reply struct {
	Issuer    string
	Audience  string // the service's entityID
	ACS       string // empty on the back channel
	RequestID string
	Now       time.Time
	Signer    keys.Pair
	// Message, if any, goes into the status of a success.
	Message string
	// V1 has it written in SAML 1.1, which cannot encrypt.
	V1 bool
}

// NewAssertion starts an assertion that is good for this reply alone.
func (r Reply) NewAssertion() *Assertion {
	until := r.Now.Add(assertionLifetime)
	return &Assertion{
		ID: NewID(), IssueInstant: r.Now, Issuer: r.Issuer,
		Bearers:   []Bearer{{Recipient: r.ACS, InResponseTo: r.RequestID, NotOnOrAfter: until}},
		NotBefore: r.Now, NotOnOrAfter: until,
		Audiences:    [][]string{{r.Audience}},
		AuthnInstant: r.Now, SessionIndex: NewID(),
	}
}

// NewAnswer starts an assertion for a query. It has no bearer, so nobody can log in with it.
func (r Reply) NewAnswer(subject NameID) *Assertion {
	a := r.NewAssertion()
	a.NameID, a.Bearers, a.AuthnInstant = &subject, nil, time.Time{}
	a.Vouched = []Bearer{{Recipient: r.Audience, InResponseTo: r.RequestID, NotOnOrAfter: a.NotOnOrAfter}}
	return a
}

// Nothing writes a signed success with no assertion.
func (r Reply) Nothing() ([]byte, error) { return r.respond(r.succeeded(), nil) }

func (r Reply) succeeded() *StatusError { return &StatusError{Code: Success, Message: r.Message} }

// Success signs the assertion, encrypts it if there is a recipient, and signs the response.
// Services differ in which of the two signatures they require.
func (r Reply) Success(a *Assertion, to *xmlenc.Recipient) ([]byte, error) {
	if r.V1 {
		return r.success1(a)
	}
	content := a.Element()
	if err := xmldsig.Sign(content, afterIssuer, r.Signer, r.prefixes()...); err != nil {
		return nil, err
	}
	if to != nil {
		data, err := xmlenc.Encrypt(c14n.Bytes(content), *to)
		if err != nil {
			return nil, err
		}
		content = saml.New("EncryptedAssertion").Add(data)
	}
	return r.respond(r.succeeded(), content)
}

// Failure writes a signed error response.
func (r Reply) Failure(status *StatusError) ([]byte, error) {
	return r.respond(status, nil)
}

func (r Reply) prefixes() []xml.Namespace {
	if r.ACS == "" {
		return soapPrefixes
	}
	return nil
}

func (r Reply) respond(status *StatusError, content *xml.Element) ([]byte, error) {
	if r.V1 {
		return r.respond1(status, content)
	}
	e := newMessage(samlp.New("Response"), NewID(), r.Issuer, r.Now).
		Set("Destination", r.ACS).Set("InResponseTo", r.RequestID).Add(status.element(), content)
	if err := xmldsig.Sign(e, afterIssuer, r.Signer, r.prefixes()...); err != nil {
		return nil, err
	}
	return c14n.Bytes(e), nil
}
