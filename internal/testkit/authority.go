package testkit

import (
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"math/big"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
)

// Certified is a key with its certificate, parsed.
type Certified struct {
	keys.Pair
	*x509.Certificate
}

// AsCA is an edit for [Certify].
func AsCA(c *x509.Certificate) { c.IsCA, c.KeyUsage = true, x509.KeyUsageCertSign|x509.KeyUsageCRLSign }

// Certify makes a certificate that lasts for a year around the clock's start. With no issuer it signs itself.
func Certify(tb testing.TB, issuer *Certified, name string, edits ...func(*x509.Certificate)) *Certified {
	tb.Helper()
	key := ECDSA(tb, elliptic.P256()).Key
	template := &x509.Certificate{
		Subject: pkix.Name{Organization: []string{"Grid"}, CommonName: name}, BasicConstraintsValid: true, NotBefore: Epoch.AddDate(-1, 0, 0), NotAfter: Epoch.AddDate(1, 0, 0),
	}
	for _, edit := range edits {
		edit(template)
	}
	if issuer == nil {
		issuer = &Certified{keys.Pair{Key: key}, template}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Certificate, key.Public(), issuer.Key)
	Check(tb, err)
	parsed, err := x509.ParseCertificate(der)
	Check(tb, err)
	return &Certified{keys.Pair{Key: key, Certificate: der}, parsed}
}

// CRL signs a list that lasts for a day from a time.
func (c *Certified) CRL(tb testing.TB, at time.Time, extensions []pkix.Extension, revoked ...*Certified) []byte {
	tb.Helper()
	list := &x509.RevocationList{Number: big.NewInt(at.Unix()), ThisUpdate: at, NextUpdate: at.AddDate(0, 0, 1), ExtraExtensions: extensions}
	for _, one := range revoked {
		list.RevokedCertificateEntries = append(list.RevokedCertificateEntries, x509.RevocationListEntry{SerialNumber: one.SerialNumber, RevocationTime: at})
	}
	der, err := x509.CreateRevocationList(rand.Reader, list, c.Certificate, c.Key)
	Check(tb, err)
	return der
}
