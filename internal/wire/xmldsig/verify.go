package xmldsig

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// Verified holds an element that a trusted key has signed. Only [Verify] makes one.
type Verified struct{ element *xml.Element }

// Element gives the very tree that was digested: the signed element without its Signature.
func (v Verified) Element() *xml.Element { return v.element }

// Verify checks the signature that is a child of e, an element of doc.
func Verify(doc *xml.Document, e *xml.Element, trust Trust) (Verified, error) {
	signature, err := e.Optional(Namespace, "Signature")
	if err != nil {
		return Verified{}, err
	}
	if signature == nil {
		return Verified{}, ErrUnsigned
	}
	if err := CheckIDs(doc.Root); err != nil {
		return Verified{}, err
	}
	ref, err := trust.authenticate(signature, idOf(e))
	if err != nil {
		return Verified{}, err
	}
	signed := &xml.Document{Root: e.Without(signature)}
	if ref.wholeDocument {
		if e != doc.Root {
			return Verified{}, errors.New("the signature refers to the whole document, not to the element that holds it")
		}
		signed.Before, signed.After = doc.Before, doc.After
	}
	digest := ref.digest.Hash.New()
	if err := c14n.Document(digest, signed, ref.canonical); err != nil {
		return Verified{}, err
	}
	if !bytes.Equal(digest.Sum(nil), ref.value) {
		return Verified{}, ErrAltered
	}
	return Verified{signed.Root}, nil
}

// CheckIDs refuses a tree in which two elements share an ID.
func CheckIDs(root *xml.Element) error {
	owners := make(map[string]*xml.Element)
	for e := range root.Tree() {
		for i := range e.Attrs {
			if !isID(&e.Attrs[i].Name) {
				continue
			}
			id := xml.Trim(e.Attrs[i].Value.String())
			if owner := owners[id]; owner != nil && owner != e {
				return fmt.Errorf("%w %.100q", ErrDuplicateID, id)
			}
			owners[id] = e
		}
	}
	return nil
}
