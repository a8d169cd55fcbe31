package xmlenc

import (
	"encoding/base64"

	"github.com/beevik/etree"

	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

const signatureNamespace = xmldsig.Namespace

// fromLibrary copies a tree that the cipher library has built.
func fromLibrary(e *etree.Element) *xml.Element {
	made := xml.Namespace{Prefix: e.Space, URI: e.NamespaceURI()}.New(e.Tag)
	for _, a := range e.Attr {
		if a.Space == "" {
			made.Set(a.Key, a.Value)
		}
	}
	if text := e.Text(); text != "" {
		made.AddText(text)
	}
	for _, child := range e.ChildElements() {
		made.Add(fromLibrary(child))
	}
	return made
}

// forLibrary builds the tree that the cipher library reads, from checked values alone.
func forLibrary(tag, algorithm string, ciphertext []byte) (e, method *etree.Element) {
	e = etree.NewElement(tag)
	method = e.CreateElement("EncryptionMethod")
	method.CreateAttr("Algorithm", algorithm)
	e.CreateElement("CipherData").CreateElement("CipherValue").SetText(base64.StdEncoding.EncodeToString(ciphertext))
	return e, method
}
