package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// Bounds on the size of a key.
const (
	MinRSABits    = 2048
	LegacyRSABits = 1024
	maxRSABits    = 16384 // a larger one would only make verification slow
	minCurveBits  = 256
)

// ErrLegacy marks a refusal that the allow-legacy setting would lift.
var ErrLegacy = errors.New("refused unless legacy cryptography is allowed")

// FromCertificate takes the public key out of a DER certificate and reads nothing else. In
// SAML a certificate is only a container, and many real ones are expired, are of version 1
// or have a negative serial number, which crypto/x509 refuses.
func FromCertificate(der []byte) (crypto.PublicKey, error) {
	input := cryptobyte.String(der)
	var cert, tbs, info cryptobyte.String
	ok := input.ReadASN1(&cert, asn1.SEQUENCE) && cert.ReadASN1(&tbs, asn1.SEQUENCE) &&
		tbs.SkipOptionalASN1(asn1.Tag(0).Constructed().ContextSpecific()) && tbs.SkipASN1(asn1.INTEGER)
	for range 4 { // signature algorithm, issuer, validity, subject
		ok = ok && tbs.SkipASN1(asn1.SEQUENCE)
	}
	if !ok || !tbs.ReadASN1Element(&info, asn1.SEQUENCE) {
		return nil, errors.New("not an X.509 certificate")
	}
	return x509.ParsePKIXPublicKey(info)
}

// CheckStrength refuses a key of an unsupported kind or size.
func CheckStrength(key crypto.PublicKey, allowLegacy bool) error {
	switch key := key.(type) {
	case *rsa.PublicKey:
		switch bits := key.N.BitLen(); {
		case bits < LegacyRSABits || bits > maxRSABits:
			return fmt.Errorf("an RSA key of %d bits is not supported", bits)
		case bits < MinRSABits && !allowLegacy:
			return fmt.Errorf("an RSA key of %d bits is %w", bits, ErrLegacy)
		}
	case *ecdsa.PublicKey:
		if bits := key.Params().BitSize; bits < minCurveBits {
			return fmt.Errorf("an elliptic-curve key of %d bits is not supported", bits)
		}
	default:
		return errors.New("only RSA and ECDSA keys are supported")
	}
	return nil
}

// LoadPublic reads the keys in files of certificates or public keys, in PEM or DER.
func LoadPublic(paths ...string) ([]crypto.PublicKey, error) {
	var found []crypto.PublicKey
	for _, path := range paths {
		blocks, err := readBlocks(path)
		if err != nil {
			return nil, err
		}
		before := len(found)
		for _, block := range blocks {
			parse := FromCertificate
			if block.Type == "PUBLIC KEY" {
				parse = func(der []byte) (crypto.PublicKey, error) { return x509.ParsePKIXPublicKey(der) }
			} else if !isCertificate(block) {
				continue
			}
			key, err := parse(block.Bytes)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", path, err)
			}
			found = append(found, key)
		}
		if len(found) == before {
			return nil, fmt.Errorf("%s holds a %s, not a certificate", path, blocks[0].Type)
		}
	}
	return found, nil
}

func isCertificate(block *pem.Block) bool { return block.Type == "CERTIFICATE" || block.Type == "" }
