package xmldsig

import (
	"encoding/base64"
	"errors"
	"hash"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// Sign puts an enveloped signature into e, at an index of its Children. e needs an ID.
// Any prefixes are first given to both.
func Sign(e *xml.Element, index int, pair keys.Pair, prefixes ...xml.Namespace) error {
	digest := NewDigest()
	digest.Write(c14n.Bytes(e.UsePrefix(prefixes...)))
	signature, err := SignDigest(idOf(e), digest, pair, prefixes...)
	if err == nil {
		e.Insert(index, signature)
	}
	return err
}

// NewDigest starts the digest of an element that is too large for a tree. It is to be given
// the element's exclusive canonical form.
func NewDigest() hash.Hash { return DigestMethods[0].Hash.New() }

// SignDigest makes the Signature for the element with an ID. For one key and ID, its length
// is always the same, so a writer can leave room for it.
func SignDigest(id string, digest hash.Hash, pair keys.Pair, prefixes ...xml.Namespace) (*xml.Element, error) {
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
			DS.Leaf("DigestValue", base64.StdEncoding.EncodeToString(digest.Sum(nil))),
		),
	)
	value, err := SignBytes(pair.Key, c14n.Bytes(info.UsePrefix(prefixes...)))
	if err != nil {
		return nil, err
	}
	return DS.New("Signature").Add(info, DS.Leaf("SignatureValue", base64.StdEncoding.EncodeToString(value)), KeyInfo(pair.Certificate)).UsePrefix(prefixes...), nil
}
