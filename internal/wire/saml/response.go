package saml

import (
	"crypto"
	"errors"
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
	"github.com/fedhub/fedhub/internal/wire/xmlenc"
)

// ConcealedError stands for every refusal of an assertion under CBC. Anyone can alter
// such a ciphertext, and read it off the ways in which the alterations are refused. A
// signature on the response is no help: any identity provider can put its own signature
// around another's ciphertext. A server must also give this error after a fixed time.
type ConcealedError struct{ cause error }

func (*ConcealedError) Error() string {
	return "the assertion, which is encrypted in CBC mode, is refused; the cause is withheld because it could reveal the content"
}

// Reveal gives the cause. It is for whoever holds the decryption key, and never for the sender.
func (e *ConcealedError) Reveal() error { return e.cause }

// Response is a received Response whose sender is not yet established.
type Response struct {
	// InResponseTo is the request that it claims to answer, and so whose keys to verify it with.
	InResponseTo string

	doc                 *xml.Document
	issuer, destination string
	queried             bool // it answers a query, and is no login
	overTLS             bool // and came from a TLS key in the metadata
	status              *StatusError
	ciphertext          *xmlenc.Ciphertext
}

// ParseResponse parses a Response and checks its shape: one assertion, directly inside it.
func ParseResponse(data []byte) (*Response, error) {
	doc, err := parseMessage(data, "Response")
	if err != nil {
		return nil, err
	}
	return readResponse(doc, false)
}

func readResponse(doc *xml.Document, queried bool) (*Response, error) {
	var r Reader
	e := doc.Root
	r.Fail(xmldsig.CheckIDs(e))
	r.required(e, "ID", "IssueInstant")
	r.Time(e, "IssueInstant")
	if v := e.Attr("Version"); v != version {
		r.Fail(fmt.Errorf("the response's version is %.20q, not 2.0", v))
	}
	response := &Response{
		InResponseTo: e.Attr("InResponseTo"),
		doc:          doc,
		queried:      queried,
		issuer:       r.issuer(r.optional(e, saml, "Issuer")),
		destination:  e.Attr("Destination"),
		status:       r.status(e),
	}
	if r.Err == nil && response.status == nil {
		r.Fail(response.findAssertion())
	}
	if r.Err != nil {
		return nil, r.Err
	}
	return response, nil
}

func (p *Response) findAssertion() (err error) {
	switch n := countAssertions(p.doc.Root); {
	case n == 0 && p.queried:
		return nil
	case n == 0:
		return errors.New("the response has no assertion")
	case n > 1:
		return fmt.Errorf("the response has %d assertions; exactly one is allowed", n)
	}
	if encrypted := p.doc.Root.First(NamespaceAssertion, "EncryptedAssertion"); encrypted != nil {
		p.ciphertext, err = xmlenc.Read(encrypted)
	} else if p.doc.Root.First(NamespaceAssertion, "Assertion") == nil {
		err = errors.New("the assertion is not directly inside the response")
	}
	return err
}

// countAssertions counts at any depth, since wrapping hides one where a reader does not
// look. Advice is the one place where the standard nests them, and it is never read.
func countAssertions(e *xml.Element) (n int) {
	assertion := e.Is(NamespaceAssertion, "Assertion")
	if assertion || e.Is(NamespaceAssertion, "EncryptedAssertion") {
		n++
	}
	for child := range e.Elements() {
		if !assertion || !child.Is(NamespaceAssertion, "Advice") {
			n += countAssertions(child)
		}
	}
	return n
}

// Verify requires a trusted signature on the response or on its assertion, and refuses any
// signature on either that fails. A response that reports a failure gives a [*StatusError],
// signed or not.
func (p *Response) Verify(trust xmldsig.Trust, decryptionKeys []crypto.Signer) (*SignedAssertion, error) {
	signed := &SignedAssertion{response: p}
	outer, err := xmldsig.Verify(p.doc, p.doc.Root, trust)
	if err != nil && !errors.Is(err, xmldsig.ErrUnsigned) {
		return nil, fmt.Errorf("the response: %w", err)
	}
	signed.ResponseSigned, signed.Encrypted = err == nil, p.ciphertext != nil
	if p.status != nil {
		return nil, p.status
	}
	if signed.Encrypted && p.ciphertext.Legacy && !trust.AllowLegacy {
		return nil, fmt.Errorf("the assertion is encrypted with Triple DES, which is %w", keys.ErrLegacy)
	}
	if signed.Encrypted && len(decryptionKeys) == 0 {
		return nil, ErrNoDecryptionKey
	}
	if err := signed.open(outer, trust, decryptionKeys); err != nil {
		return nil, p.conceal(err)
	}
	return signed, nil
}

// ErrNoDecryptionKey reports an encrypted assertion when no key was given.
var ErrNoDecryptionKey = errors.New("the assertion is encrypted, and there is no key to decrypt it with")

func (p *Response) conceal(err error) error {
	if p.ciphertext != nil && p.ciphertext.Malleable {
		return &ConcealedError{err}
	}
	return err
}

// open finds the assertion, and reads it from the tree that a signature covered.
func (s *SignedAssertion) open(outer xmldsig.Verified, trust xmldsig.Trust, decryptionKeys []crypto.Signer) error {
	doc, holder := s.response.doc, s.response.doc.Root
	if s.ResponseSigned {
		holder = outer.Element()
	}
	e := holder.First(NamespaceAssertion, "Assertion")
	if s.Encrypted {
		var err error
		if doc, err = s.response.decrypt(decryptionKeys); err != nil {
			return fmt.Errorf("the encrypted assertion: %w", err)
		}
		e = doc.Root
	}
	inner, err := xmldsig.Verify(doc, e, trust)
	switch {
	case err == nil:
		e, s.AssertionSigned = inner.Element(), true
	case !errors.Is(err, xmldsig.ErrUnsigned):
		return fmt.Errorf("the assertion: %w", err)
	case !s.ResponseSigned && !s.response.overTLS:
		return fmt.Errorf("%w: both the response and its assertion are unsigned", err)
	}
	if s.assertion, err = readAssertion(e, s.response.queried); err != nil {
		return err
	}
	if issuer := s.response.issuer; issuer != "" && issuer != s.assertion.Issuer {
		return fmt.Errorf("the response's issuer is %.200q, but its assertion's is %.200q", issuer, s.assertion.Issuer)
	}
	return nil
}

func (p *Response) decrypt(ours []crypto.Signer) (*xml.Document, error) {
	plaintext, err := p.ciphertext.Decrypt(ours)
	if err != nil {
		return nil, err
	}
	doc, err := xml.ParseIn(p.doc.Root.First(NamespaceAssertion, "EncryptedAssertion"), plaintext)
	if err != nil || !doc.Root.Is(NamespaceAssertion, "Assertion") || countAssertions(doc.Root) != 1 {
		// A parser's error would quote the plaintext.
		return nil, errors.New("its content is not exactly one well-formed assertion")
	}
	// It is a document of its own: pysaml2 gives its Signature the same Id as the response's.
	return doc, xmldsig.CheckIDs(doc.Root)
}

// ConcealedDelay is when to give a [ConcealedError], so that the time taken does not tell how far the checks went.
const ConcealedDelay = 400 * time.Millisecond
