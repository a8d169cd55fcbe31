package grid

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"slices"
)

var (
	oidProxyInfo  = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 1, 14}
	oidInheritAll = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 21, 1}
)

// ProxyInfo is the extension that makes a certificate a proxy (RFC 3820 §3.8). pathLength is how many more may follow it.
func ProxyInfo(pathLength int) (pkix.Extension, error) {
	type policy struct{ Language asn1.ObjectIdentifier }
	value, err := asn1.Marshal(struct {
		PathLength int
		Policy     policy
	}{pathLength, policy{oidInheritAll}})
	return pkix.Extension{Id: oidProxyInfo, Critical: true, Value: value}, err
}

// IsProxy reports whether a certificate has that extension.
func IsProxy(c *x509.Certificate) bool {
	return slices.ContainsFunc(c.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(oidProxyInfo) })
}
