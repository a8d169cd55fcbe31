// Package keys makes, stores and reads keys and the certificates that carry them.
//
// A [Pair] is one of our own keys. A peer's key is a plain crypto.PublicKey, from
// [FromCertificate] or [LoadPublic].
package keys

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"
)

// DefaultRSABits is the size of the keys that Fedhub makes.
const DefaultRSABits = 3072

// Pair is a private key with the certificate that publishes its public half.
type Pair struct {
	Key         crypto.Signer
	Certificate []byte // DER
}

// Generate makes an RSA key with a self-signed certificate.
func Generate(name string, bits int, now time.Time) (Pair, error) {
	key, err := rsa.GenerateKey(rand.Reader, bits)
	if err != nil {
		return Pair{}, err
	}
	return SelfSign(key, name, now)
}

// SelfSign wraps a key in a certificate. It is long-lived because peers trust the key from
// metadata, while a few of them fail when its container expires.
func SelfSign(key crypto.Signer, name string, now time.Time) (Pair, error) {
	const maxCommonName = 64
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: name[:min(len(name), maxCommonName)]},
		NotBefore: now.Add(-time.Hour),
		NotAfter:  now.AddDate(15, 0, 0),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	return Pair{Key: key, Certificate: der}, err
}

// CertificatePEM gives the certificate as a file holds it.
func (p Pair) CertificatePEM() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: p.Certificate})
}

// Fingerprint names the certificate by its hash, as a URI (RFC 6920).
func (p Pair) Fingerprint() string {
	sum := sha256.Sum256(p.Certificate)
	return "ni:///sha-256;" + base64.RawURLEncoding.EncodeToString(sum[:])
}

// Save writes the pair to two files, the key readable by its owner alone. It never overwrites.
func (p Pair) Save(keyPath, certPath string) error {
	key, err := PrivatePEM(p.Key)
	if err != nil {
		return err
	}
	if err := WriteNew(keyPath, key, 0o600); err != nil {
		return err
	}
	return WriteNew(certPath, p.CertificatePEM(), 0o644)
}

// PrivatePEM gives a key as a file holds it.
func PrivatePEM(key crypto.Signer) ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
}

// WriteNew writes a file that does not exist yet.
func WriteNew(path string, data []byte, mode os.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Sync(), file.Close())
}

// LoadPair reads a key and its certificate, and checks that they belong together.
func LoadPair(keyPath, certPath string) (Pair, error) {
	key, err := LoadPrivate(keyPath)
	if err != nil {
		return Pair{}, err
	}
	if err := CheckStrength(key.Public(), true); err != nil {
		return Pair{}, fmt.Errorf("%s: %w", keyPath, err)
	}
	if CheckStrength(key.Public(), false) != nil {
		return Pair{}, fmt.Errorf("%s: an RSA key of our own needs at least %d bits", keyPath, MinRSABits)
	}
	blocks, err := readBlocks(certPath)
	if err != nil {
		return Pair{}, err
	}
	i := slices.IndexFunc(blocks, isCertificate)
	if i < 0 {
		return Pair{}, fmt.Errorf("%s holds a %s, not a certificate", certPath, blocks[0].Type)
	}
	public, err := FromCertificate(blocks[i].Bytes)
	if err != nil {
		return Pair{}, fmt.Errorf("%s: %w", certPath, err)
	}
	if !Same(key.Public(), public) {
		return Pair{}, fmt.Errorf("the certificate %s is not for the key %s", certPath, keyPath)
	}
	return Pair{Key: key, Certificate: blocks[i].Bytes}, nil
}

// ErrPassphrase reports a key that is encrypted.
var ErrPassphrase = errors.New("is protected by a passphrase")

// LoadPrivate reads an unencrypted private key in PKCS #8, PKCS #1 or SEC 1 form.
func LoadPrivate(path string) (crypto.Signer, error) {
	blocks, err := readBlocks(path)
	if err != nil {
		return nil, err
	}
	for _, block := range blocks {
		if strings.HasPrefix(block.Type, "ENCRYPTED") || block.Headers["DEK-Info"] != "" {
			return nil, fmt.Errorf("%s %w; take that off with `openssl pkey`", path, ErrPassphrase)
		}
		if key, err := x509.ParsePKCS8PrivateKey(block.Bytes); err == nil {
			if signer, ok := key.(crypto.Signer); ok {
				return signer, nil
			}
		}
		if key, err := x509.ParsePKCS1PrivateKey(block.Bytes); err == nil {
			return key, nil
		}
		if key, err := x509.ParseECPrivateKey(block.Bytes); err == nil {
			return key, nil
		}
	}
	return nil, fmt.Errorf("%s holds no RSA or ECDSA private key", path)
}

// TLS gives the pair for use in a TLS handshake.
func (p Pair) TLS() tls.Certificate {
	return tls.Certificate{Certificate: [][]byte{p.Certificate}, PrivateKey: p.Key}
}
