package certs

import (
	"crypto"
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/fedhub/fedhub/internal/platform/keys"
)

// Key is a sound public key whose holder has signed a request with it. Only [ParseRequest] makes one.
type Key struct {
	key         crypto.PublicKey
	request     []byte
	fingerprint string
}

// Public gives the key itself.
func (k Key) Public() crypto.PublicKey { return k.key }

// Request gives the request as PEM, with nothing that stood around it.
func (k Key) Request() string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE REQUEST", Bytes: k.request}))
}

// ParseRequest reads a CSR, and believes nothing in it but its key.
func ParseRequest(data []byte) (Key, error) {
	blocks, err := keys.Blocks("the CSR", data)
	if err != nil {
		return Key{}, err
	}
	for _, block := range blocks {
		if strings.Contains(block.Type, "PRIVATE KEY") {
			return Key{}, errors.New("this holds a private key, which must never leave your machine; give only the request")
		} else if block.Type != "" && !strings.HasSuffix(block.Type, "CERTIFICATE REQUEST") {
			return Key{}, fmt.Errorf("this is a %.40q, not a certificate request", block.Type)
		}
	}
	request, err := x509.ParseCertificateRequest(blocks[0].Bytes)
	if len(blocks) > 1 {
		return Key{}, errors.New("these are several requests; give one at a time")
	} else if err != nil {
		return Key{}, errors.New("this is no certificate request, or it is damaged; `openssl req -new` makes one")
	}
	if err := CheckKey(request.PublicKey); err != nil {
		return Key{}, err
	} else if err := request.CheckSignature(); err != nil {
		return Key{}, fmt.Errorf("the request is not signed by its own key: %w", err)
	}
	digest := sha256.Sum256(request.RawSubjectPublicKeyInfo)
	return Key{request.PublicKey, request.Raw, "SHA256:" + base64.RawStdEncoding.EncodeToString(digest[:])}, nil
}

// CheckKey refuses a key that is weak, or that browsers and grid software do not take.
func CheckKey(key crypto.PublicKey) error {
	if _, is := key.(ed25519.PublicKey); is {
		return keys.CheckStrength(key, false)
	}
	return keys.CheckSound(key)
}
