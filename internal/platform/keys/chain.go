package keys

import (
	"crypto/x509"
	"fmt"
	"slices"
)

// LoadCertificates reads a file of one or more.
func LoadCertificates(path string) (all []*x509.Certificate, err error) {
	blocks, err := readBlocks(path)
	for _, block := range blocks {
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("%s is not a file of certificates: %w", path, err)
		}
		all = append(all, certificate)
	}
	return all, err
}

// LoadRoots reads the certificate authorities that vouch for a TLS server.
func LoadRoots(path string) (*x509.CertPool, error) {
	all, err := LoadCertificates(path)
	if err != nil {
		return nil, err
	}
	return Pool(all...), nil
}

// Pool makes one of some certificates.
func Pool(all ...*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, certificate := range all {
		pool.AddCert(certificate)
	}
	return pool
}

// ParseCRLs reads one or more revocation lists, as [Blocks] does.
func ParseCRLs(name string, data []byte) (all []*x509.RevocationList, err error) {
	if list, err := x509.ParseRevocationList(data); err == nil { // they can be large, and most are DER
		return append(all, list), nil
	}
	blocks, err := Blocks(name, data)
	for _, block := range blocks {
		list, err := x509.ParseRevocationList(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("%s is not a CRL of version 2: %w", name, err)
		}
		all = append(all, list)
	}
	return all, err
}

// Issued reports whether one certificate has signed another.
func Issued(issuer, c *x509.Certificate) bool {
	return slices.Equal(c.RawIssuer, issuer.RawSubject) && c.CheckSignatureFrom(issuer) == nil
}

// Lists reports whether a certificate is on a list of its issuer.
func Lists(list *x509.RevocationList, c *x509.Certificate) bool {
	return slices.ContainsFunc(list.RevokedCertificateEntries, func(e x509.RevocationListEntry) bool { return e.SerialNumber.Cmp(c.SerialNumber) == 0 })
}
