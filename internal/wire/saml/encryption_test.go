package saml_test

import (
	"bytes"
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
	"github.com/fedhub/fedhub/internal/wire/xmlenc"
)

const (
	enc10 = xmlenc.Namespace
	enc11 = "http://www.w3.org/2009/xmlenc11#"
)

func cipherData(value string) string {
	return "<e:CipherData><e:CipherValue>" + base64.StdEncoding.EncodeToString([]byte(value)) + "</e:CipherValue></e:CipherData>"
}

// encryptedXML has AES-128-CBC, with the key beside the data.
func encryptedXML(wrappedKey, ciphertext string) string {
	return `<a:EncryptedAssertion xmlns:e="` + enc10 + `"><e:EncryptedData><e:EncryptionMethod Algorithm="` + enc10 + `aes128-cbc"/>` +
		cipherData(ciphertext) + `</e:EncryptedData><e:EncryptedKey><e:EncryptionMethod Algorithm="` + enc10 + `rsa-oaep-mgf1p"/>` +
		cipherData(wrappedKey) + `</e:EncryptedKey></a:EncryptedAssertion>`
}

// encryptCBC makes a response around plaintext with the standard library alone. damage may change the ciphertext.
func encryptCBC(t *testing.T, plaintext string, to keys.Pair, oaep rsa.OAEPOptions, damage func([]byte)) string {
	t.Helper()
	secret := []byte("0123456789abcdef")
	padding := aes.BlockSize - len(plaintext)%aes.BlockSize
	// Only the last byte of the padding has a meaning (XML Encryption §5.2.1).
	data := append(make([]byte, aes.BlockSize), plaintext...)
	data = append(append(data, bytes.Repeat([]byte{0xAA}, padding-1)...), byte(padding))
	block, err := aes.NewCipher(secret)
	testkit.Check(t, err)
	cipher.NewCBCEncrypter(block, data[:aes.BlockSize]).CryptBlocks(data[aes.BlockSize:], data[aes.BlockSize:])
	if damage != nil {
		damage(data)
	}
	wrapped, err := rsa.EncryptOAEPWithOptions(rand.Reader, to.Key.Public().(*rsa.PublicKey), secret, &oaep)
	testkit.Check(t, err)
	return testkit.Replace(t, responseXML, assertionXML, encryptedXML(string(wrapped), string(data)))
}

var plainOAEP = rsa.OAEPOptions{Hash: crypto.SHA1}

func TestDigestAndMaskOfOAEPAreReadSeparately(t *testing.T) {
	idp, sp := testkit.RSA(t, "idp"), testkit.RSA(t, "sp")
	assertion := between(sign(t, responseXML, "a:Assertion", idp), "a:Assertion")
	digest := `<DigestMethod xmlns="` + xmldsig.Namespace + `" Algorithm="` + enc10 + `sha256"/>`
	mask := `<MGF xmlns="` + enc11 + `" Algorithm="` + enc11 + `mgf1sha256"/>`
	for _, c := range []struct {
		uri, parameters string
		options         rsa.OAEPOptions
	}{
		{enc10 + "rsa-oaep-mgf1p", "", plainOAEP},
		{enc10 + "rsa-oaep-mgf1p", digest, rsa.OAEPOptions{Hash: crypto.SHA256, MGFHash: crypto.SHA1}},
		{enc11 + "rsa-oaep", digest, rsa.OAEPOptions{Hash: crypto.SHA256, MGFHash: crypto.SHA1}},
		{enc11 + "rsa-oaep", digest + mask, rsa.OAEPOptions{Hash: crypto.SHA256, MGFHash: crypto.SHA256}},
		{enc11 + "rsa-oaep", mask + "<e:OAEPparams>YQ==</e:OAEPparams>", rsa.OAEPOptions{Hash: crypto.SHA1, MGFHash: crypto.SHA256, Label: []byte("a")}},
	} {
		document := testkit.Replace(t, encryptCBC(t, assertion, sp, c.options, nil), enc10+`rsa-oaep-mgf1p"/>`, c.uri+`">`+c.parameters+"</e:EncryptionMethod>")
		if _, err := accept(document, idp, expected, testkit.RSA(t, "other").Key, sp.Key); err != nil {
			t.Errorf("%s %s: %v", c.uri, c.parameters, err)
		}
	}
}

func TestEveryRefusalOfMalleableCiphertextIsTheSame(t *testing.T) {
	idp, sp := testkit.RSA(t, "idp"), testkit.RSA(t, "sp")
	signed := func(document string, pair keys.Pair) string {
		return between(sign(t, document, "a:Assertion", pair), "a:Assertion")
	}
	good := signed(responseXML, idp)
	documents := map[string]string{
		"another recipient's key": encryptCBC(t, good, testkit.RSA(t, "other"), plainOAEP, nil),
		"bad padding":             encryptCBC(t, good, sp, plainOAEP, func(c []byte) { c[len(c)-17] ^= 0x80 }),
		"not XML":                 encryptCBC(t, good, sp, plainOAEP, func(c []byte) { c[0] ^= 1 }),
		"altered":                 encryptCBC(t, strings.ReplaceAll(good, "alice", "admin"), sp, plainOAEP, nil),
		"unsigned":                encryptCBC(t, assertionXML, sp, plainOAEP, nil),
		"wrong signer":            encryptCBC(t, signed(responseXML, sp), sp, plainOAEP, nil),
		"two assertions":          encryptCBC(t, good+good, sp, plainOAEP, nil),
		"another request":         encryptCBC(t, signed(strings.ReplaceAll(responseXML, "_request", "_other"), idp), sp, plainOAEP, nil),
	}
	var concealed *saml.ConcealedError
	for name, unsigned := range documents {
		for _, document := range []string{unsigned, sign(t, unsigned, "p:Response", idp)} {
			if name == "unsigned" && document != unsigned {
				continue
			}
			if _, err := accept(document, idp, expected, sp.Key); !errors.As(err, &concealed) || err.Error() != new(saml.ConcealedError).Error() {
				t.Fatalf("%s: %v", name, err)
			}
		}
	}
	if _, err := accept(documents["another request"], idp, expected, sp.Key); errors.As(err, &concealed) {
		testkit.WantError(t, concealed.Reveal(), "InResponseTo")
	}
}

func TestBrokenCiphersAreRefusedByName(t *testing.T) {
	idp, sp := testkit.RSA(t, "idp"), testkit.RSA(t, "sp")
	document := encryptCBC(t, assertionXML, sp, plainOAEP, nil)
	for _, c := range [][3]string{
		{"aes128-cbc", "tripledes-cbc", "Triple DES, which is refused unless"},
		{"aes128-cbc", "kw-aes128", "kw-aes128\" is not supported"},
		{"rsa-oaep-mgf1p", "rsa-1_5", "rsa-1_5\" is not supported"},
		{between(between(document, "e:EncryptedData"), "e:CipherValue"), `<e:CipherReference URI="file:///nowhere"/>`, "never followed"},
		{between(document, "e:EncryptedKey"), strings.Repeat(between(document, "e:EncryptedKey"), 5), "1 to 4"},
	} {
		_, err := accept(testkit.Replace(t, document, c[0], c[1]), idp, expected, sp.Key)
		testkit.WantError(t, err, c[2])
	}
}

func TestEncryptionAgainstXmlsec(t *testing.T) {
	idp, sp := testkit.RSA(t, "idp"), testkit.RSA(t, "sp")
	key, cert := testkit.Save(t, sp)
	for _, c := range []struct{ listed, used, session string }{
		{"", enc11 + "aes256-gcm", "aes-256"},
		{enc10 + "aes256-cbc " + enc11 + "aes128-gcm", enc11 + "aes128-gcm", "aes-128"},
		{enc10 + "tripledes-cbc " + enc10 + "aes128-cbc", enc10 + "aes128-cbc", "aes-128"},
	} {
		a := reply(idp).NewAssertion()
		a.Class = "urn:secret"
		ours, err := reply(idp).Success(a, &xmlenc.Recipient{Key: sp.Key.Public().(*rsa.PublicKey), Certificate: sp.Certificate, Methods: strings.Fields(c.listed)})
		testkit.Check(t, err)
		if bytes.Contains(ours, []byte(a.Class)) || !bytes.Contains(ours, []byte(c.used)) {
			t.Errorf("not encrypted with %s: %s", c.used, ours)
		}
		testkit.WantSchemaValid(t, ours)
		if plain := testkit.Output(t, ours, "xmlsec1", "--decrypt", "--privkey-pem", key, "-"); !strings.Contains(plain, a.Class) {
			t.Errorf("xmlsec1 read %s", plain)
		}

		signed := sign(t, responseXML, "a:Assertion", idp)
		assertion := between(signed, "a:Assertion")
		input := testkit.Write(t, t.TempDir(), "response.xml", strings.Replace(signed, assertion, "<a:EncryptedAssertion>"+assertion+"</a:EncryptedAssertion>", 1))
		template := fmt.Sprintf(`<e:EncryptedData xmlns:e=%q Type="%[1]sElement"><e:EncryptionMethod Algorithm=%q/><KeyInfo xmlns=%q><e:EncryptedKey>`+
			`<e:EncryptionMethod Algorithm="%[1]srsa-oaep-mgf1p"/>%[4]s</e:EncryptedKey></KeyInfo>%[4]s</e:EncryptedData>`, enc10, c.used, xmldsig.Namespace, cipherData(""))
		theirs := testkit.Output(t, []byte(template), "xmlsec1", "--encrypt", "--pubkey-cert-pem", cert, "--session-key", c.session,
			"--xml-data", input, "--node-name", saml.NamespaceAssertion+":Assertion", "-")
		if _, err := accept(theirs, idp, expected, sp.Key); err != nil || strings.Contains(theirs, "alice") {
			t.Errorf("%s from xmlsec1: %v", c.used, err)
		}
	}
}
