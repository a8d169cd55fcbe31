package xmldsig

import (
	"encoding/base64"
	"errors"
	"io"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// Sign puts an enveloped signature into e, at an index of its Children. e needs an ID.
func Sign(e *xml.Element, index int, pair keys.Pair) error {
	signature, err := newSignature(e.Attr("ID"), DigestMethods[0].sum(c14n.Bytes(e)), pair)
	if err == nil {
		e.Insert(index, signature)
	}
	return err
}

// SignStream digests an unsigned document of any size, and returns the Signature that
// belongs directly after its root's start tag. The root needs an ID.
func SignStream(src xml.Source, pair keys.Pair) (*xml.Element, error) {
	_, token, err := nextTag(src)
	if err != nil {
		return nil, err
	}
	id := xml.Shell(token, nil).Attr("ID")
	digest := DigestMethods[0].Hash.New()
	out := c14n.NewWriter(digest, c14n.Method{})
	out.Write(token)
	if err := xml.Skip(tee{src, out}); err != nil {
		return nil, err
	}
	if _, _, err := nextTag(src); !errors.Is(err, io.EOF) {
		return nil, err
	}
	if err := out.Flush(); err != nil {
		return nil, err
	}
	return newSignature(id, digest.Sum(nil), pair)
}

type tee struct {
	xml.Source
	out *c14n.Writer
}

func (t tee) Next() (*xml.Token, error) {
	token, err := t.Source.Next()
	if err == nil {
		t.out.Write(token)
	}
	return token, err
}

func newSignature(id string, digest []byte, pair keys.Pair) (*xml.Element, error) {
	if id == "" {
		return nil, errors.New("an element needs an ID to be signed")
	}
	method := func(name, uri string) *xml.Element { return DS.New(name).Set("Algorithm", uri) }
	info := DS.New("SignedInfo").Add(
		method("CanonicalizationMethod", exclusive),
		method("SignatureMethod", MethodFor(pair.Key).URI),
		DS.New("Reference").Set("URI", "#"+id).Add(
			DS.New("Transforms").Add(method("Transform", enveloped), method("Transform", exclusive)),
			method("DigestMethod", DigestMethods[0].URI),
			DS.Leaf("DigestValue", base64.StdEncoding.EncodeToString(digest)),
		),
	)
	value, err := SignBytes(pair.Key, c14n.Bytes(info))
	if err != nil {
		return nil, err
	}
	return DS.New("Signature").Add(info, DS.Leaf("SignatureValue", base64.StdEncoding.EncodeToString(value)), KeyInfo(pair.Certificate)), nil
}
