package xmldsig

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/rsa"
	_ "crypto/sha1" //nolint:gosec // read only, and only where legacy cryptography is allowed
	_ "crypto/sha256"
	_ "crypto/sha512"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/fedhub/fedhub/internal/platform/keys"
)

const (
	more   = "http://www.w3.org/2001/04/xmldsig-more#"
	xmlenc = "http://www.w3.org/2001/04/xmlenc#"
)

// Algorithm is a signature or digest method.
type Algorithm struct {
	URI   string
	Hash  crypto.Hash
	curve bool // ECDSA rather than RSA
}

// SignatureMethods and DigestMethods list what is verified, the preferred first. There is
// no HMAC, which would let a public key serve as the secret.
var (
	SignatureMethods = []Algorithm{
		{URI: more + "rsa-sha256", Hash: crypto.SHA256},
		{URI: more + "rsa-sha384", Hash: crypto.SHA384},
		{URI: more + "rsa-sha512", Hash: crypto.SHA512},
		{URI: more + "ecdsa-sha256", Hash: crypto.SHA256, curve: true},
		{URI: more + "ecdsa-sha384", Hash: crypto.SHA384, curve: true},
		{URI: more + "ecdsa-sha512", Hash: crypto.SHA512, curve: true},
		{URI: Namespace + "rsa-sha1", Hash: crypto.SHA1},
		{URI: more + "ecdsa-sha1", Hash: crypto.SHA1, curve: true},
	}
	DigestMethods = []Algorithm{
		{URI: xmlenc + "sha256", Hash: crypto.SHA256},
		{URI: more + "sha384", Hash: crypto.SHA384},
		{URI: xmlenc + "sha512", Hash: crypto.SHA512},
		{URI: Namespace + "sha1", Hash: crypto.SHA1},
	}
)

// Legacy reports whether the algorithm is accepted only with [Trust.AllowLegacy].
func (a Algorithm) Legacy() bool { return a.Hash == crypto.SHA1 }

func (a Algorithm) sum(data []byte) []byte {
	h := a.Hash.New()
	h.Write(data)
	return h.Sum(nil)
}

// Trust is what a signature is checked against. Keys inside a document are never read.
type Trust struct {
	Keys []crypto.PublicKey
	// AllowLegacy admits SHA-1 and RSA keys of 1024 bits; package saml also admits Triple DES.
	AllowLegacy bool
}

func (t Trust) algorithm(among []Algorithm, uri string) (Algorithm, error) {
	for _, a := range among {
		if a.URI != uri {
			continue
		}
		if a.Legacy() && !t.AllowLegacy {
			return Algorithm{}, fmt.Errorf("the signature uses SHA-1, which is %w", keys.ErrLegacy)
		}
		return a, nil
	}
	return Algorithm{}, fmt.Errorf("the signature uses the unsupported algorithm %.100q", uri)
}

// VerifyBytes checks a signature over data, as in SignedInfo or the HTTP-Redirect binding.
func (t Trust) VerifyBytes(methodURI string, data, signature []byte) error {
	method, err := t.algorithm(SignatureMethods, methodURI)
	if err != nil {
		return err
	}
	digest := method.sum(data)
	err = ErrWrongKey
	for _, key := range t.Keys {
		weakness := keys.CheckStrength(key, t.AllowLegacy)
		if weakness != nil && !errors.Is(weakness, keys.ErrLegacy) || !method.verifies(key, digest, signature) {
			continue
		}
		if weakness == nil {
			return nil
		}
		err = fmt.Errorf("the signer's key is too weak: %w", weakness)
	}
	return err
}

// Holds reports whether a key is trusted and strong enough, as that of a TLS peer must be.
func (t Trust) Holds(key crypto.PublicKey) bool {
	offered, known := key.(interface{ Equal(crypto.PublicKey) bool })
	return known && keys.CheckStrength(key, t.AllowLegacy) == nil && slices.ContainsFunc(t.Keys, offered.Equal)
}

func (a Algorithm) verifies(key crypto.PublicKey, digest, signature []byte) bool {
	switch key := key.(type) {
	case *rsa.PublicKey:
		return !a.curve && rsa.VerifyPKCS1v15(key, a.Hash, digest, signature) == nil
	case *ecdsa.PublicKey:
		// XML Signature 1.1 §6.4.3: r and s side by side, not in ASN.1.
		size := curveBytes(key)
		return a.curve && len(signature) == 2*size &&
			ecdsa.Verify(key, digest, new(big.Int).SetBytes(signature[:size]), new(big.Int).SetBytes(signature[size:]))
	}
	return false
}

func curveBytes(key *ecdsa.PublicKey) int { return (key.Params().BitSize + 7) / 8 }

// MethodFor gives the signature method that Fedhub uses with a key: SHA-256, or the hash
// that matches a larger curve.
func MethodFor(key crypto.Signer) Algorithm {
	hash := crypto.SHA256
	public, curve := key.Public().(*ecdsa.PublicKey)
	if curve && public.Params().BitSize > 384 {
		hash = crypto.SHA512
	} else if curve && public.Params().BitSize > 256 {
		hash = crypto.SHA384
	}
	for _, a := range SignatureMethods {
		if a.Hash == hash && a.curve == curve {
			return a
		}
	}
	panic("xmldsig: SignatureMethods lacks a method that MethodFor chooses")
}

// SignBytes signs data by the method that [MethodFor] gives.
func SignBytes(key crypto.Signer, data []byte) ([]byte, error) {
	if err := keys.CheckStrength(key.Public(), false); err != nil {
		return nil, err
	}
	method := MethodFor(key)
	signature, err := key.Sign(rand.Reader, method.sum(data), method.Hash)
	public, curve := key.Public().(*ecdsa.PublicKey)
	if err != nil || !curve {
		return signature, err
	}
	var parts struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(signature, &parts); err != nil {
		return nil, err
	}
	size := curveBytes(public)
	return append(parts.R.FillBytes(make([]byte, size)), parts.S.FillBytes(make([]byte, size))...), nil
}
