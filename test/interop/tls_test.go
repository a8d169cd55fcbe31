//go:build interop

package interop

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
)

// loopback is a certificate for 127.0.0.1, which is its own authority.
var loopback = sync.OnceValue(func() keys.Pair {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		panic(err)
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "loopback"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		panic(err)
	}
	return keys.Pair{Key: key, Certificate: certificate}
})

// writeTLS puts it into a folder as tls.key and tls.crt, and gives the path of the second.
func writeTLS(t *testing.T, dir string) string {
	t.Helper()
	testkit.Check(t, loopback().Save(filepath.Join(dir, "tls.key"), filepath.Join(dir, "tls.crt")))
	testkit.Check(t, os.Chmod(filepath.Join(dir, "tls.key"), 0o644))
	return filepath.Join(dir, "tls.crt")
}

func trustingLoopback() http.RoundTripper {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(loopback().CertificatePEM())
	return &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}
}

func newTLSBrowser(t *testing.T) *testkit.Browser {
	t.Helper()
	browser := testkit.NewBrowser(t)
	browser.Transport = trustingLoopback()
	return browser
}
