package certs_test

import (
	"crypto"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"slices"
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/credential/certs"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
)

func request(tb testing.TB, key crypto.Signer) []byte {
	tb.Helper()
	der, err := x509.CreateCertificateRequest(rand.Reader, new(x509.CertificateRequest), key)
	testkit.Check(tb, err)
	return der
}

func armoured(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func TestRequests(t *testing.T) {
	pair := testkit.RSA(t, "person")
	der := request(t, pair.Key)
	text := armoured("CERTIFICATE REQUEST", der)
	for _, good := range []string{text, string(der), base64.StdEncoding.EncodeToString(der), "\ufeff" + strings.ReplaceAll(armoured("NEW CERTIFICATE REQUEST", der), "\n", "\r\n"), "Subject: x\n" + text} {
		key, err := certs.ParseRequest([]byte(good))
		testkit.Check(t, err)
		testkit.Equal(t, key.Request(), text)
		testkit.Equal(t, keys.Same(key.Public(), pair.Key.Public()), true)
	}
	short, err := rsa.GenerateKey(rand.Reader, 1024)
	testkit.Check(t, err)
	private, err := keys.PrivatePEM(pair.Key)
	testkit.Check(t, err)
	forged := slices.Clone(der)
	forged[len(forged)-1] ^= 1
	for bad, want := range map[string]string{
		"": "no certificate request", text[:200]: "cut short", text + text: "several", text + string(private): "private key", string(pair.CertificatePEM()): `"CERTIFICATE", not`,
		string(forged): "not signed by its own key", string(request(t, short)): "this has 1024", string(request(t, testkit.ECDSA(t, elliptic.P224()).Key)): "224 bits",
		string(request(t, ed25519.NewKeyFromSeed(make([]byte, 32)))): "only RSA and ECDSA",
	} {
		_, err := certs.ParseRequest([]byte(bad))
		testkit.WantError(t, err, want)
	}
}

func FuzzParseRequest(f *testing.F) {
	der := request(f, testkit.FixedKey(f).Key)
	f.Add(der)
	f.Add([]byte(armoured("CERTIFICATE REQUEST", der)))
	f.Fuzz(func(t *testing.T, data []byte) {
		if key, err := certs.ParseRequest(data); err == nil && !keys.Same(key.Public(), testkit.FixedKey(t).Key.Public()) {
			t.Errorf("a request for a key that has not signed it: %q", data)
		}
	})
}
