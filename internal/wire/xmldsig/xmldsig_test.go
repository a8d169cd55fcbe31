package xmldsig_test

import (
	"bytes"
	"crypto"
	"crypto/elliptic"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

const (
	opening = `<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" xmlns:xs="urn:unused" xml:lang="en" ID="root">`
	content = "\n<e a=\"1&#13;\" ID=\"inner\">text&#13;<!-- comment --></e></EntitiesDescriptor>"

	exclusive = "http://www.w3.org/2001/10/xml-exc-c14n#"
	inclusive = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	more      = "http://www.w3.org/2001/04/xmldsig-more#"
	sha256    = "http://www.w3.org/2001/04/xmlenc#sha256"
)

func trusting(pairs ...keys.Pair) (trust xmldsig.Trust) {
	for _, pair := range pairs {
		trust.Keys = append(trust.Keys, pair.Key.Public())
	}
	return trust
}

func verifyTree(document []byte, trust xmldsig.Trust) (xmldsig.Verified, error) {
	doc, err := xml.Parse(document)
	if err != nil {
		return xmldsig.Verified{}, err
	}
	return xmldsig.Verify(doc, doc.Root, trust)
}

func verifyStream(document []byte, trust xmldsig.Trust) error {
	stream, err := xmldsig.NewStream(xml.NewTokenizer(bytes.NewReader(document)), trust)
	for err == nil {
		_, err = stream.Next()
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// verdict checks that both verifiers accept, or that both refuse with want.
func verdict(t *testing.T, document string, trust xmldsig.Trust, want string) {
	t.Helper()
	_, fromTree := verifyTree([]byte(document), trust)
	for _, err := range []error{fromTree, verifyStream([]byte(document), trust)} {
		if want != "" {
			testkit.WantError(t, err, want)
		} else if err != nil {
			t.Errorf("refused: %v\n%s", err, document)
		}
	}
}

func signed(tb testing.TB, pair keys.Pair) string {
	tb.Helper()
	doc, err := xml.Parse([]byte(opening + content))
	testkit.Check(tb, err)
	testkit.Check(tb, xmldsig.Sign(doc.Root, 0, pair))
	return string(c14n.Bytes(doc.Root))
}

func TestXmlsecVerifiesWhatWeSign(t *testing.T) {
	_, other := testkit.Save(t, testkit.RSA(t, "other"))
	for _, pair := range []keys.Pair{testkit.RSA(t, "signer"), testkit.ECDSA(t, elliptic.P256()), testkit.ECDSA(t, elliptic.P384()), testkit.ECDSA(t, elliptic.P521())} {
		digest := xmldsig.NewDigest()
		digest.Write([]byte(testkit.Output(t, []byte(opening+strings.Replace(content, "<!-- comment -->", "", 1)), "xmllint", "--exc-c14n", "-")))
		signature, err := xmldsig.SignDigest("root", digest, pair)
		testkit.Check(t, err)
		_, cert := testkit.Save(t, pair)
		for _, document := range []string{signed(t, pair), opening + string(c14n.Bytes(signature)) + content} {
			verdict(t, document, trusting(pair), "")
			testkit.Check(t, testkit.XMLSecVerify(t, []byte(document), cert))
			if testkit.XMLSecVerify(t, []byte(document), other) == nil {
				t.Error("xmlsec1 accepts another key, so it proves nothing")
			}
		}
	}
}

type template struct{ canonical, method, uri, transform, digest string }

func (s template) sign(t *testing.T, pair keys.Pair) string {
	t.Helper()
	key, _ := testkit.Save(t, pair)
	document := fmt.Sprintf(`<?before?><!-- before -->%s <?inside?><Signature xmlns=%q><SignedInfo><!-- in SignedInfo -->`+
		`<CanonicalizationMethod Algorithm=%q/><SignatureMethod Algorithm=%q/><Reference URI=%q><Transforms>`+
		`<Transform Algorithm="%[2]senveloped-signature"/>%[6]s</Transforms><DigestMethod Algorithm=%q/><DigestValue/></Reference>`+
		`</SignedInfo><SignatureValue/></Signature>%s<?after?>`,
		opening, xmldsig.Namespace, s.canonical, s.method, s.uri, s.transform, s.digest, content)
	return testkit.Output(t, []byte(document), "xmlsec1", slices.Concat([]string{"--sign", "--privkey-pem", key}, testkit.XMLSecIDs(), []string{"-"})...)
}

func transform(uri string) string { return fmt.Sprintf("<Transform Algorithm=%q/>", uri) }

func TestWeVerifyWhatXmlsecSigns(t *testing.T) {
	rsa := testkit.RSA(t, "signer")
	check := func(s template, pair keys.Pair) {
		document := s.sign(t, pair)
		verdict(t, document, trusting(testkit.RSA(t, "other"), pair), "")
		verdict(t, testkit.Replace(t, document, "text", "test"), trusting(pair), "changed after it was signed")
		if s.uri == "" {
			verdict(t, testkit.Replace(t, document, "<?after?>", ""), trusting(pair), "changed after it was signed")
		}
	}
	listed := `<Transform Algorithm="` + exclusive + `"><InclusiveNamespaces xmlns="` + exclusive + `" PrefixList="xs #default"/></Transform>`
	for _, canonical := range []string{exclusive, exclusive + "WithComments", inclusive, inclusive + "#WithComments"} {
		for _, step := range []string{transform(canonical), listed, ""} {
			check(template{canonical, more + "rsa-sha256", "#root", step, sha256}, rsa)
			check(template{canonical, more + "rsa-sha256", "", step, sha256}, rsa)
		}
	}
	for hash, digest := range map[string]string{"sha256": sha256, "sha384": more + "sha384", "sha512": "http://www.w3.org/2001/04/xmlenc#sha512"} {
		check(template{exclusive, more + "rsa-" + hash, "#root", transform(exclusive), digest}, rsa)
		for _, curve := range []elliptic.Curve{elliptic.P256(), elliptic.P384()} {
			check(template{exclusive, more + "ecdsa-" + hash, "#root", transform(exclusive), digest}, testkit.ECDSA(t, curve))
		}
	}
}

func TestLegacyCryptographyNeedsPermission(t *testing.T) {
	strong := testkit.RSA(t, "signer")
	weak, err := keys.Generate("weak", keys.LegacyRSABits, time.Now())
	testkit.Check(t, err)
	for _, c := range []struct {
		method, digest string
		pair           keys.Pair
		want           string
	}{
		{xmldsig.Namespace + "rsa-sha1", sha256, strong, "SHA-1"},
		{more + "rsa-sha256", xmldsig.Namespace + "sha1", strong, "SHA-1"},
		{more + "rsa-sha256", sha256, weak, "1024 bits"},
	} {
		document := template{exclusive, c.method, "#root", transform(exclusive), c.digest}.sign(t, c.pair)
		verdict(t, document, trusting(c.pair), c.want)
		verdict(t, document, xmldsig.Trust{Keys: []crypto.PublicKey{c.pair.Key.Public()}, AllowLegacy: true}, "")
	}
}

func TestSignaturesOutsideTheProfileAreRefused(t *testing.T) {
	pair := testkit.RSA(t, "signer")
	good := signed(t, pair)
	signature := regexp.MustCompile(`(?s)<ds:Signature .*</ds:Signature>`).FindString(good)
	swelling := `<w xmlns:a="` + strings.Repeat("u", 1000) + `">` + strings.Repeat("<a:b/>", 20_000) + "</w>"
	reference := regexp.MustCompile(`<ds:Reference .*</ds:Reference>`).FindString(good)
	for name, c := range map[string]struct{ old, replacement, want string }{
		"unsigned":             {signature, "", "no signature"},
		"changed text":         {"text", "tex t", "changed after"},
		"changed root":         {`xml:lang="en"`, `xml:lang="de"`, "changed after"},
		"added element":        {"</EntitiesDescriptor>", "<e/></EntitiesDescriptor>", "changed after"},
		"added instruction":    {"text", "te<?x?>xt", "changed after"},
		"two signatures":       {signature, signature + signature, "more than one Signature"},
		"two references":       {reference, reference + reference, "must hold exactly"},
		"an Object":            {"</ds:Signature>", "<ds:Object/></ds:Signature>", "must hold exactly"},
		"another element":      {`URI="#root"`, `URI="#inner"`, "refers to"},
		"a remote document":    {`URI="#root"`, `URI="file:///nowhere"`, "refers to"},
		"no URI":               {` URI="#root"`, ``, "refers to"},
		"duplicate ID":         {`ID="inner"`, `ID="root"`, "duplicate ID"},
		"XSLT":                 {`Transform Algorithm="` + exclusive, `Transform Algorithm="http://www.w3.org/TR/1999/REC-xslt-19991116`, "unsupported transform"},
		"XPath":                {xmldsig.Namespace + "enveloped-signature", "http://www.w3.org/TR/1999/REC-xpath-19991116", "transforms must be"},
		"HMAC":                 {"rsa-sha256", "hmac-sha256", "unsupported algorithm"},
		"MD5":                  {sha256, more + "md5", "unsupported algorithm"},
		"changed digest":       {"<ds:DigestValue>", "<ds:DigestValue>AAAA", "trusted key"},
		"a swollen SignedInfo": {"</ds:SignatureMethod>", swelling + "</ds:SignatureMethod>", "too many elements"},
		"swollen content":      {"text", swelling, "repeated past the limit"},
		"cut short":            {"</EntitiesDescriptor>", "", "cut short"},
	} {
		t.Run(name, func(t *testing.T) { verdict(t, testkit.Replace(t, good, c.old, c.replacement), trusting(pair), c.want) })
	}
	t.Run("the document's own key is not trusted", func(t *testing.T) {
		verdict(t, good, trusting(testkit.RSA(t, "other")), "trusted key")
		verdict(t, good, trusting(), "trusted key")
	})
	t.Run("wrapped in a new root", func(t *testing.T) {
		wrapped := `<EntitiesDescriptor ID="new">` + signature + strings.Replace(good, signature, "", 1) + `</EntitiesDescriptor>`
		verdict(t, wrapped, trusting(pair), "refers to")
	})
}

func TestWhatTheSignatureDoesNotCoverIsNotHandedOn(t *testing.T) {
	pair := testkit.RSA(t, "signer")
	document := []byte(testkit.Replace(t, signed(t, pair), "<ds:X509Data>", "<smuggled/><ds:X509Data>"))
	verified, err := verifyTree(document, trusting(pair))
	testkit.Check(t, err)
	if bytes.Contains(c14n.Bytes(verified.Element()), []byte("smuggled")) {
		t.Error("the verified element holds unsigned content")
	}
	stream, err := xmldsig.NewStream(xml.NewTokenizer(bytes.NewReader(document)), trusting(pair))
	testkit.Check(t, err)
	for token, err := stream.Next(); err == nil; token, err = stream.Next() {
		if token.Name.Local == "smuggled" {
			t.Error("the stream yields unsigned content")
		}
	}
}

func TestCorpusSignatureValuesOfXMLSignature11(t *testing.T) {
	for _, path := range testkit.Corpus(t, "vectors/xmldsig11-oracle/*-p[0-9]*.xml") {
		doc, err := xml.Parse(testkit.Read(t, path))
		testkit.Check(t, err)
		info := doc.Root.First(xmldsig.Namespace, "SignedInfo")
		var data bytes.Buffer
		testkit.Check(t, c14n.Element(&data, info, c14n.Method{Inclusive: true}))
		value, err := doc.Root.First(xmldsig.Namespace, "SignatureValue").Base64()
		testkit.Check(t, err)
		key, _, err := xmldsig.ReadKeyInfo(doc.Root.First(xmldsig.Namespace, "KeyInfo")).Decode()
		testkit.Check(t, err)
		trust := xmldsig.Trust{Keys: []crypto.PublicKey{key}, AllowLegacy: true}
		if err := trust.VerifyBytes(info.First(xmldsig.Namespace, "SignatureMethod").Attr("Algorithm"), data.Bytes(), value); err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
}

// Whatever verifies is the content that was signed, and the stream is never laxer than the tree.
func FuzzVerify(f *testing.F) {
	pair := testkit.FixedKey(f)
	f.Add([]byte(signed(f, pair)))
	doc, err := xml.Parse([]byte(opening + content))
	testkit.Check(f, err)
	want := c14n.Bytes(doc.Root)
	f.Fuzz(func(t *testing.T, data []byte) {
		verified, err := verifyTree(data, trusting(pair))
		if err == nil && !bytes.Equal(c14n.Bytes(verified.Element()), want) {
			t.Fatalf("verified other content: %s", c14n.Bytes(verified.Element()))
		}
		if verifyStream(data, trusting(pair)) == nil && err != nil && !errors.Is(err, xmldsig.ErrDuplicateID) {
			t.Fatalf("the stream accepts what the tree refuses: %v", err)
		}
	})
}
