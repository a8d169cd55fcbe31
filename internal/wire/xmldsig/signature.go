// Package xmldsig makes and checks XML signatures in the profile of SAML Core §5.4, and
// nothing wider: a signature is a child of the element that it signs, and has one
// reference, to that element.
//
// A reference is therefore compared with the element in hand and never followed, which
// leaves signature wrapping nothing to work with. [Verify] takes a tree and [NewStream] a
// document too large for one; [Sign] and [SignDigest] are their counterparts.
package xmldsig

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// Namespace is that of XML Signature.
const Namespace = "http://www.w3.org/2000/09/xmldsig#"

const (
	exclusive    = "http://www.w3.org/2001/10/xml-exc-c14n#"
	inclusive    = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	withComments = "WithComments"
	enveloped    = Namespace + "enveloped-signature"
)

// maxSignedInfo is in elements. The profile needs 11, and they are read before any key is tried.
const maxSignedInfo = 16

// DS builds elements of XML Signature.
var DS = xml.Namespace{Prefix: "ds", URI: Namespace}

// Why a signature is refused.
var (
	ErrUnsigned    = errors.New("there is no signature")
	ErrWrongKey    = errors.New("the signature does not verify with any trusted key")
	ErrAltered     = errors.New("the content was changed after it was signed: its digest does not match the signature")
	ErrDuplicateID = errors.New("two elements have the duplicate ID")
)

// reference is what an authentic SignedInfo says about the signed element.
type reference struct {
	wholeDocument bool // URI=""
	canonical     c14n.Method
	digest        Algorithm
	value         []byte
}

// authenticate checks a Signature's shape and its SignatureValue. What remains is to
// compare the digest of the signed element, whose ID is given.
func (t Trust) authenticate(signature *xml.Element, id string) (*reference, error) {
	parts := slices.Collect(signature.Elements())
	if len(parts) == 3 && parts[2].Is(Namespace, "KeyInfo") {
		parts = parts[:2]
	}
	if err := expect("Signature", parts, "SignedInfo", "SignatureValue"); err != nil {
		return nil, err
	}
	info := slices.Collect(parts[0].Elements())
	if err := expect("SignedInfo", info, "CanonicalizationMethod", "SignatureMethod", "Reference"); err != nil {
		return nil, err
	}
	if len(slices.Collect(parts[0].Tree())) > maxSignedInfo {
		return nil, errors.New("the signature is outside the SAML profile: SignedInfo holds too many elements")
	}
	method, err := canonicalMethod(info[0])
	if err != nil {
		return nil, err
	}
	ref, err := t.readReference(info[2], id)
	if err != nil {
		return nil, err
	}
	value, err := parts[1].Base64()
	if err != nil {
		return nil, err
	}
	var signed bytes.Buffer
	if err := c14n.Element(&signed, parts[0], method); err != nil {
		return nil, err
	}
	if err := t.VerifyBytes(info[1].Attr("Algorithm"), signed.Bytes(), value); err != nil {
		return nil, err
	}
	return ref, nil
}

func (t Trust) readReference(e *xml.Element, id string) (*reference, error) {
	uri, present := e.LookupAttr("", "URI")
	if !present || uri != "" && (id == "" || uri != "#"+id) {
		return nil, fmt.Errorf("the signature refers to %.100q, not to the element that holds it", uri)
	}
	parts := slices.Collect(e.Elements())
	if err := expect("Reference", parts, "Transforms", "DigestMethod", "DigestValue"); err != nil {
		return nil, err
	}
	ref := &reference{wholeDocument: uri == ""}
	var err error
	if ref.canonical, err = readTransforms(parts[0]); err != nil {
		return nil, err
	}
	// A same-document reference drops comments before any transform sees them (XML Signature §4.4.3.3).
	ref.canonical.Comments = false
	if ref.digest, err = t.algorithm(DigestMethods, parts[1].Attr("Algorithm")); err != nil {
		return nil, err
	}
	ref.value, err = parts[2].Base64()
	return ref, err
}

func readTransforms(e *xml.Element) (c14n.Method, error) {
	steps := slices.Collect(e.Elements())
	foreign := func(step *xml.Element) bool { return !step.Is(Namespace, "Transform") }
	if len(steps) == 0 || len(steps) > 2 || slices.ContainsFunc(steps, foreign) || steps[0].Attr("Algorithm") != enveloped {
		return c14n.Method{}, errors.New("the signature's transforms must be enveloped-signature and then one canonicalisation")
	}
	if len(steps) == 1 {
		return c14n.Method{Inclusive: true}, nil // the default, by XML Signature §4.4.3.2
	}
	return canonicalMethod(steps[1])
}

func canonicalMethod(e *xml.Element) (c14n.Method, error) {
	uri := e.Attr("Algorithm")
	method := c14n.Method{Comments: strings.HasSuffix(uri, withComments)}
	switch uri {
	case inclusive, inclusive + "#" + withComments:
		method.Inclusive = true
		return method, nil
	case exclusive, exclusive + withComments:
		list, err := e.Optional(exclusive, "InclusiveNamespaces")
		for _, prefix := range strings.Fields(list.Attr("PrefixList")) {
			if prefix == "#default" {
				prefix = ""
			}
			method.Prefixes = append(method.Prefixes, prefix)
		}
		return method, err
	}
	return c14n.Method{}, fmt.Errorf("the signature uses the unsupported transform %.100q", uri)
}

func expect(parent string, children []*xml.Element, names ...string) error {
	if !slices.EqualFunc(children, names, func(e *xml.Element, name string) bool { return e.Is(Namespace, name) }) {
		return fmt.Errorf("the signature is outside the SAML profile: %s must hold exactly %s", parent, strings.Join(names, ", "))
	}
	return nil
}

// isID reports whether some verifier would take the attribute for an element's ID.
func isID(name *xml.Name) bool {
	return len(name.Local) == len("ID") && strings.EqualFold(name.Local, "ID") ||
		name.Local == "AssertionID" || name.Local == "ResponseID" || name.Local == "RequestID"
}

// idOf gives the ID that a signature must refer to. SAML 1.1 names it after its element.
func idOf(e *xml.Element) string {
	if strings.HasPrefix(e.Name.Space, "urn:oasis:names:tc:SAML:1.0:") {
		return e.Attr(e.Name.Local + "ID")
	}
	return e.Attr("ID")
}
