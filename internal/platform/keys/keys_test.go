package keys_test

import (
	"bytes"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
)

func TestOnlyTheKeyOfACertificateCounts(t *testing.T) {
	pair := testkit.RSA(t, "signer")
	expired, err := keys.SelfSign(pair.Key, "old", time.Now().AddDate(-30, 0, 0))
	testkit.Check(t, err)
	version := []byte{0xA0, 3, 2, 1, 2}
	at := bytes.Index(pair.Certificate, version)

	negative := bytes.Clone(pair.Certificate)
	negative[at+len(version)+2] = 0x81
	if _, err := x509.ParseCertificate(negative); err == nil {
		t.Fatal("the sample's serial number is not negative")
	}
	version1 := bytes.Replace(pair.Certificate, version, nil, 1)
	for _, length := range []int{2, 6} { // of the certificate, and of its signed part
		n := int(version1[length])<<8 + int(version1[length+1]) - len(version)
		version1[length], version1[length+1] = byte(n>>8), byte(n)
	}
	for name, der := range map[string][]byte{"expired": expired.Certificate, "negative serial": negative, "version 1": version1} {
		if key, err := keys.FromCertificate(der); err != nil || !pair.Key.Public().(*rsa.PublicKey).Equal(key) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestCertificateFilesAsPeopleSaveThem(t *testing.T) {
	pair := testkit.RSA(t, "signer")
	text := string(pair.CertificatePEM())
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	testkit.Check(t, err)
	for name, content := range map[string]string{
		"CRLF and a mark": "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n"),
		"UTF-16":          wide,
		"indented":        "Our signer:\n  " + strings.ReplaceAll(text, "\n", "\n  "),
		"bare base64":     base64.StdEncoding.EncodeToString(pair.Certificate) + "\n",
		"DER":             string(pair.Certificate),
	} {
		found, err := keys.LoadPublic(testkit.Write(t, t.TempDir(), "c", content))
		if err != nil || len(found) != 1 || !pair.Key.Public().(*rsa.PublicKey).Equal(found[0]) {
			t.Errorf("%s: %v", name, err)
		}
	}
	_, err = keys.LoadPublic(testkit.Write(t, t.TempDir(), "c", text+text[:200]))
	testkit.WantError(t, err, "cut short")
}

func TestPairsAreSavedPrivatelyAndCheckedOnLoading(t *testing.T) {
	pair := testkit.RSA(t, "signer")
	key, cert := testkit.Save(t, pair)
	if info, err := os.Stat(key); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the key's mode: %v, %v", info, err)
	}
	testkit.WantError(t, testkit.RSA(t, "other").Save(key, cert), "exists")
	_, err := keys.LoadPair(key, cert)
	testkit.Check(t, err)

	_, otherCert := testkit.Save(t, testkit.RSA(t, "other"))
	_, err = keys.LoadPair(key, otherCert)
	testkit.WantError(t, err, "is not for the key")
	_, err = keys.LoadPair(cert, key)
	testkit.WantError(t, err, "holds no RSA or ECDSA private key")
	_, err = keys.LoadPublic(key)
	testkit.WantError(t, err, "holds a PRIVATE KEY")

	weak, err := keys.Generate("weak", keys.LegacyRSABits, time.Now())
	testkit.Check(t, err)
	_, err = keys.LoadPair(testkit.Save(t, weak))
	testkit.WantError(t, err, "at least 2048 bits")
}
