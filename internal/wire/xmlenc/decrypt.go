package xmlenc

import (
	"crypto"
	"crypto/rsa"
	"errors"
	"fmt"
	"slices"

	"github.com/beevik/etree"
	ciphers "github.com/crewjam/saml/xmlenc"

	"github.com/fedhub/fedhub/internal/wire/xml"
)

// maxKeys bounds the RSA operations that one message can cause.
const maxKeys = 4

// ErrDecryption is the one answer to every failure that depends on a secret.
var ErrDecryption = errors.New("it cannot be decrypted: it is for another key, or was altered")

// Ciphertext is an encrypted element whose form and algorithms are acceptable.
type Ciphertext struct {
	// Malleable is set for CBC. Anyone can then change the plaintext, and learn it from
	// how the changes are refused, so the caller must refuse in one way only, whatever goes
	// wrong in Decrypt or after it.
	Malleable bool
	// Legacy is set for Triple DES, which is the only cipher that pysaml2 7.0 writes.
	Legacy bool
	cipher ciphers.BlockCipher
	data   *etree.Element
	keys   []*etree.Element
}

// Read reads a SAML EncryptedElementType, whose keys stand inside its EncryptedData or beside it.
func Read(wrapper *xml.Element) (*Ciphertext, error) {
	data, err := wrapper.One(Namespace, "EncryptedData")
	if err != nil {
		return nil, err
	}
	uri := data.First(Namespace, "EncryptionMethod").Attr("Algorithm")
	all := append(slices.Concat(gcm, cbc), ciphers.TripleDES)
	i := slices.IndexFunc(all, func(c ciphers.BlockCipher) bool { return c.Algorithm() == uri })
	if i < 0 {
		return nil, fmt.Errorf("the cipher %.100q is not supported; use AES-GCM", uri)
	}
	value, err := cipherValue(data)
	if err != nil {
		return nil, err
	}
	c := &Ciphertext{Malleable: i >= len(gcm), Legacy: uri == ciphers.TripleDES.Algorithm(), cipher: all[i]}
	c.data, _ = forLibrary("EncryptedData", uri, value)

	keys := slices.Collect(data.First(signatureNamespace, "KeyInfo").All(Namespace, "EncryptedKey"))
	keys = slices.AppendSeq(keys, wrapper.All(Namespace, "EncryptedKey"))
	if len(keys) == 0 || len(keys) > maxKeys {
		return nil, fmt.Errorf("%s must have 1 to %d EncryptedKey elements, not %d", wrapper.Name.Local, maxKeys, len(keys))
	}
	for _, key := range keys {
		read, err := readKey(key)
		if err != nil {
			return nil, err
		}
		c.keys = append(c.keys, read)
	}
	return c, nil
}

func readKey(key *xml.Element) (*etree.Element, error) {
	method := key.First(Namespace, "EncryptionMethod")
	uri := method.Attr("Algorithm")
	if uri != oaepMGF1P && uri != oaep11 {
		return nil, fmt.Errorf("the key transport %.100q is not supported; use RSA-OAEP", uri)
	}
	value, err := cipherValue(key)
	if err != nil {
		return nil, err
	}
	read, parameters := forLibrary("EncryptedKey", uri, value)
	if digest := method.First(signatureNamespace, "DigestMethod"); digest != nil {
		parameters.CreateElement("DigestMethod").CreateAttr("Algorithm", digest.Attr("Algorithm"))
	}
	// The older identifier fixes the mask function (XML Encryption 1.1 §5.5.2).
	if mask := method.First(namespace11, "MGF"); mask != nil && uri == oaep11 {
		parameters.CreateElement("MGF").CreateAttr("Algorithm", mask.Attr("Algorithm"))
	}
	if label := method.First(Namespace, "OAEPparams"); label != nil {
		parameters.CreateElement("OAEPparams").SetText(label.Text())
	}
	return read, nil
}

func cipherValue(e *xml.Element) ([]byte, error) {
	value := e.First(Namespace, "CipherData").First(Namespace, "CipherValue")
	if value == nil {
		return nil, fmt.Errorf("%s has no CipherValue; a CipherReference is never followed", e.Name.Local)
	}
	return value.Base64()
}

// Decrypt tries each of our keys. Its only error is [ErrDecryption].
func (c *Ciphertext) Decrypt(ours []crypto.Signer) ([]byte, error) {
	for _, key := range ours {
		private, ok := key.(*rsa.PrivateKey)
		if !ok {
			continue
		}
		for _, wrapped := range c.keys {
			secret, err := ciphers.Decrypt(private, wrapped)
			if err != nil {
				continue
			}
			if plaintext, err := c.cipher.Decrypt(secret, c.data); err == nil {
				return plaintext, nil
			}
		}
	}
	return nil, ErrDecryption
}
