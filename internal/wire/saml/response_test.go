package saml_test

import (
	"crypto"
	"errors"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

var (
	now      = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	expected = saml.Expectation{Issuer: "https://idp.example", Audience: "https://sp.example", ACS: "https://sp.example/acs", RequestID: "_request", Now: now}
)

// The prefixes of the assertion are declared only on the Response.
const (
	assertionXML = `<a:Assertion ID="_a" Version="2.0" IssueInstant="2030-01-01T12:00:00Z"><a:Issuer>https://idp.example</a:Issuer>` +
		`<a:Subject><a:NameID Format="urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress">alice@example.org.evil.example</a:NameID>` +
		`<a:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer"><a:SubjectConfirmationData InResponseTo="_request" ` +
		`NotOnOrAfter="2030-01-01T12:05:00.123Z" Recipient="https://sp.example/acs"/></a:SubjectConfirmation></a:Subject>` +
		`<a:Conditions NotBefore="2030-01-01T13:00:00+01:00" NotOnOrAfter="2030-01-01T13:00:00Z">` +
		`<a:AudienceRestriction><a:Audience>https://sp.example</a:Audience></a:AudienceRestriction></a:Conditions>` +
		`<a:AuthnStatement AuthnInstant="2030-01-01T11:00:00Z"><a:AuthnContext><a:AuthnContextClassRef>urn:class</a:AuthnContextClassRef></a:AuthnContext></a:AuthnStatement>` +
		`<a:AttributeStatement><a:Attribute Name="mail"><a:AttributeValue>alice@example.org</a:AttributeValue></a:Attribute></a:AttributeStatement></a:Assertion>`
	responseXML = `<p:Response xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:a="urn:oasis:names:tc:SAML:2.0:assertion" ` +
		`Destination="https://sp.example/acs" ID="_r" InResponseTo="_request" IssueInstant="2030-01-01T12:00:00Z" Version="2.0">` +
		`<a:Issuer >https://idp.example</a:Issuer><p:Status><p:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></p:Status>` +
		assertionXML + `</p:Response>`
)

var signatureXML = regexp.MustCompile(`<ds:Signature .*?</ds:Signature>`)

// sign signs the first element of a name, and leaves the rest of the text as it is.
func sign(tb testing.TB, document, name string, pair keys.Pair) string {
	tb.Helper()
	doc, err := xml.Parse([]byte(document))
	testkit.Check(tb, err)
	for e := range doc.Root.Tree() {
		if e.Name.String() == name {
			testkit.Check(tb, xmldsig.Sign(e, 1, pair))
			at := strings.Index(document, "<"+name+" ")
			signature := string(c14n.Bytes(e.Children[1].Element))
			return document[:at] + testkit.Replace(tb, document[at:], "</a:Issuer>", "</a:Issuer>"+signature)
		}
	}
	tb.Fatalf("no %s to sign", name)
	return ""
}

func between(document, name string) string {
	return document[strings.Index(document, "<"+name) : strings.LastIndex(document, "</"+name+">")+len("</"+name+">")]
}

func trusting(pair keys.Pair) xmldsig.Trust {
	return xmldsig.Trust{Keys: []crypto.PublicKey{pair.Key.Public()}}
}

func accept(document string, idp keys.Pair, want saml.Expectation, decryption ...crypto.Signer) (*saml.Assertion, error) {
	response, err := saml.ParseResponse([]byte(document))
	if err != nil {
		return nil, err
	}
	signed, err := response.Verify(trusting(idp), decryption)
	if err != nil {
		return nil, err
	}
	return signed.Accept(want)
}

func TestASignatureOnEitherElementSuffices(t *testing.T) {
	idp := testkit.RSA(t, "idp")
	inner := sign(t, responseXML, "a:Assertion", idp)
	hoisted := testkit.Replace(t, testkit.Replace(t, inner, ` xmlns:ds="`+xmldsig.Namespace+`"`, ""), "<p:Response", `<p:Response xmlns:ds="`+xmldsig.Namespace+`"`)
	for _, document := range []string{inner, hoisted, sign(t, responseXML, "p:Response", idp), sign(t, inner, "p:Response", idp)} {
		a, err := accept(document, idp, expected)
		testkit.Check(t, err)
		if a.Class != "urn:class" || a.Attributes[0].Values[0].Text != "alice@example.org" {
			t.Errorf("read %+v", a)
		}
	}
}

func TestSignedButUnacceptable(t *testing.T) {
	idp := testkit.RSA(t, "idp")
	audience := `<a:AudienceRestriction><a:Audience>https://sp.example</a:Audience></a:AudienceRestriction>`
	confirmation := between(assertionXML, "a:SubjectConfirmation")
	for name, c := range map[string]struct{ old, replacement, want string }{
		"another audience":              {">https://sp.example<", ">https://other.example<", "audience"},
		"an audience with a suffix":     {">https://sp.example<", ">https://sp.example/<", "audience"},
		"no audience":                   {audience, "", "no audience"},
		"an empty restriction":          {audience, audience + "<a:AudienceRestriction/>", "audience"},
		"a second restriction":          {audience, audience + strings.Replace(audience, "sp.", "other.", 1), "audience"},
		"no conditions":                 {between(assertionXML, "a:Conditions"), "", "no Conditions"},
		"an unknown condition":          {audience, audience + "<a:Condition/>", "not understood"},
		"another recipient":             {`Recipient="https://sp.`, `Recipient="https://other.`, "recipient"},
		"another destination":           {`Destination="https://sp.`, `Destination="https://other.`, "destination"},
		"another request":               {`Data InResponseTo="_request"`, `Data InResponseTo="_other"`, "InResponseTo"},
		"an unsolicited assertion":      {`Data InResponseTo="_request"`, `Data`, "InResponseTo"},
		"an unsolicited response":       {`ID="_r" InResponseTo="_request"`, `ID="_r"`, "InResponseTo"},
		"an expired confirmation":       {"12:05:00.123Z", "11:57:00Z", "expired"},
		"a confirmation without an end": {`NotOnOrAfter="2030-01-01T12:05:00.123Z"`, "", "no NotOnOrAfter"},
		"an end in the year 1":          {"2030-01-01T12:05:00.123Z", "0001-01-01T00:00:00Z", "expired"},
		"expired conditions":            {"13:00:00Z", "11:57:00Z", "expired"},
		"future conditions":             {"13:00:00+01:00", "12:03:01Z", "not yet valid"},
		"a future authentication":       {"11:00:00Z", "12:30:00Z", "not yet valid"},
		"an unreadable time":            {"2030-01-01T13:00:00Z", "tomorrow", "not a time"},
		"no bearer":                     {"cm:bearer", "cm:holder-of-key", "no bearer"},
		"no authentication":             {between(assertionXML, "a:AuthnStatement"), "", "no AuthnStatement"},
		"two subjects":                  {"</a:Subject>", "</a:Subject><a:Subject/>", "more than one Subject"},
		"two NameIDs":                   {"</a:NameID>", "</a:NameID><a:NameID>bob</a:NameID>", "more than one NameID"},
		"an element in a NameID":        {".evil.example<", "<x/>.evil.example<", "only text"},
		"issuers that differ":           {"<a:Issuer >https://idp", "<a:Issuer >https://other", "issuer"},
		"another version":               {`"_a" Version="2.0"`, `"_a" Version="3.0"`, "version"},
		"an encrypted attribute":        {"</a:Attribute>", "</a:Attribute><a:EncryptedAttribute/>", "whole assertion"},
		"two half-right confirmations": {confirmation,
			strings.Replace(confirmation, "_request", "_other", 1) + strings.Replace(confirmation, "12:05:00", "10:00:00", 1), "expired"},
	} {
		t.Run(name, func(t *testing.T) {
			for _, signed := range []string{"a:Assertion", "p:Response"} {
				_, err := accept(sign(t, testkit.Replace(t, responseXML, c.old, c.replacement), signed, idp), idp, expected)
				testkit.WantError(t, err, c.want)
			}
		})
	}
	t.Run("another identity provider with the same key", func(t *testing.T) {
		_, err := accept(sign(t, strings.ReplaceAll(responseXML, "idp.example", "tenant.example"), "a:Assertion", idp), idp, expected)
		testkit.WantError(t, err, "the request went to")
	})
	t.Run("a signed response with no destination", func(t *testing.T) {
		_, err := accept(sign(t, testkit.Replace(t, responseXML, `Destination="https://sp.example/acs"`, ""), "p:Response", idp), idp, expected)
		testkit.WantError(t, err, "destination")
	})
}

func TestClocksMayDifferByTheSkewAndNoMore(t *testing.T) {
	idp := testkit.RSA(t, "idp")
	document := sign(t, responseXML, "a:Assertion", idp)
	for offset, want := range map[time.Duration]bool{-181 * time.Second: false, -180 * time.Second: true, 480 * time.Second: true, 481 * time.Second: false} {
		at := expected
		at.Now = now.Add(offset)
		if _, err := accept(document, idp, at); (err == nil) != want {
			t.Errorf("at %v: %v", offset, err)
		}
	}
}

func TestForgeriesAreRefused(t *testing.T) {
	idp, other := testkit.RSA(t, "idp"), testkit.RSA(t, "other")
	inner, outer := sign(t, responseXML, "a:Assertion", idp), sign(t, responseXML, "p:Response", idp)
	genuine, signature := between(inner, "a:Assertion"), signatureXML.FindString(inner)
	sameID := strings.ReplaceAll(assertionXML, "alice", "admin")
	forged := strings.Replace(sameID, `"_a"`, `"_forged"`, 1)
	with := func(assertions string) string { return testkit.Replace(t, responseXML, assertionXML, assertions) }
	into := func(assertion, content string) string {
		return testkit.Replace(t, assertion, "</a:Issuer>", "</a:Issuer>"+content)
	}
	failure := sign(t, testkit.Replace(t, with(""), "Success", "Responder"), "p:Response", idp)
	for name, c := range map[string]struct{ document, want string }{
		"unsigned":                        {responseXML, "unsigned"},
		"signature stripped":              {signatureXML.ReplaceAllString(outer, ""), "unsigned"},
		"wrong key":                       {sign(t, responseXML, "a:Assertion", other), "trusted key"},
		"wrong key outside a good one":    {sign(t, inner, "p:Response", other), "trusted key"},
		"wrong key inside a good one":     {sign(t, sign(t, responseXML, "a:Assertion", other), "p:Response", idp), "trusted key"},
		"altered assertion":               {strings.ReplaceAll(inner, "alice", "admin"), "changed after"},
		"altered response":                {strings.ReplaceAll(outer, "alice", "admin"), "changed after"},
		"a second assertion before":       {with(forged + genuine), "2 assertions"},
		"a second assertion after":        {with(genuine + forged), "2 assertions"},
		"a second, signed assertion":      {with(genuine + between(sign(t, with(forged), "a:Assertion", idp), "a:Assertion")), "2 assertions"},
		"a second, encrypted assertion":   {with(genuine + "<a:EncryptedAssertion/>"), "2 assertions"},
		"duplicate IDs":                   {with(sameID + genuine), "duplicate ID"},
		"an ID on another element":        {with(`<p:Extensions ID="_a"/>` + genuine), "duplicate ID"},
		"wrapped in Extensions":           {with("<p:Extensions>" + genuine + "</p:Extensions>" + forged), "2 assertions"},
		"only in Extensions":              {with("<p:Extensions>" + genuine + "</p:Extensions>"), "not directly inside"},
		"wrapped in the forgery":          {with(into(forged, genuine)), "2 assertions"},
		"wrapped in Advice":               {with(into(forged, "<a:Advice>"+genuine+"</a:Advice>")), "unsigned"},
		"signature moved to the forgery":  {with(into(forged, signature+"<a:Advice>"+assertionXML+"</a:Advice>")), "refers to"},
		"signature copied with the ID":    {with(into(sameID, signature)), "changed after"},
		"wrapped in the signature":        {with(into(forged, strings.Replace(signature, "</ds:Signature>", "<ds:Object>"+assertionXML+"</ds:Object></ds:Signature>", 1))), "2 assertions"},
		"signature moved to the response": {into(strings.Replace(inner, signature, "", 1), signature), "refers to"},
		"a signed failure as cover":       {testkit.Replace(t, with("<p:Extensions>"+failure+"</p:Extensions>"+forged), `ID="_r"`, `ID="_new"`), "unsigned"},
		"a failure with an assertion":     {testkit.Replace(t, inner, "Success", "Responder"), `"Responder"`},
		"no assertion":                    {sign(t, with(""), "p:Response", idp), "no assertion"},
		"a foreign namespace":             {testkit.Replace(t, inner, "2.0:protocol", "1.0:protocol"), "expected a SAML 2.0 Response"},
		"DOCTYPE":                         {`<!DOCTYPE r [<!ATTLIST a:NameID Format CDATA "x">]>` + inner, "DOCTYPE"},
		"too large":                       {inner + strings.Repeat(" ", saml.MaxMessage), "limit of 1 MiB"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := accept(c.document, idp, expected)
			testkit.WantError(t, err, c.want)
		})
	}
}

func TestACommentDoesNotShortenANameID(t *testing.T) {
	idp := testkit.RSA(t, "idp")
	for _, cut := range []string{"<!---->", "<![CDATA[]]>"} {
		a, err := accept(testkit.Replace(t, sign(t, responseXML, "a:Assertion", idp), ".org.evil", ".org"+cut+".evil"), idp, expected)
		testkit.Check(t, err)
		if a.NameID.Value != "alice@example.org.evil.example" {
			t.Errorf("the NameID is %q", a.NameID.Value)
		}
	}
}

func TestAttributeValuesInAllTheirForms(t *testing.T) {
	idp := testkit.RSA(t, "idp")
	values := `<a:AttributeValue/><a:AttributeValue> text </a:AttributeValue><a:AttributeValue Scope="example.org">staff</a:AttributeValue>` +
		`<a:AttributeValue> <a:NameID NameQualifier="idp" SPNameQualifier="sp">id</a:NameID> </a:AttributeValue><a:AttributeValue>a<x>b</x></a:AttributeValue>`
	a, err := accept(sign(t, testkit.Replace(t, responseXML, between(assertionXML, "a:AttributeValue"), values), "a:Assertion", idp), idp, expected)
	testkit.Check(t, err)
	want := append(saml.Texts("text", "staff@example.org"), saml.Value{Text: "id", NameID: &saml.NameID{Value: "id", NameQualifier: "idp", SPNameQualifier: "sp"}})
	if got := a.Attributes[0].Values; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func reply(pair keys.Pair) saml.Reply {
	return saml.Reply{Issuer: expected.Issuer, Audience: expected.Audience, ACS: expected.ACS, RequestID: expected.RequestID, Now: now, Signer: pair}
}

func TestOurRepliesReadBackAndSatisfyOtherSoftware(t *testing.T) {
	idp := testkit.RSA(t, "idp")
	a := reply(idp).NewAssertion()
	a.NameID, a.Class, a.Authorities = &saml.NameID{Value: "x", Format: saml.FormatTransient}, "urn:class", []string{"urn:home"}
	a.OneTimeUse, a.Proxy = true, &saml.ProxyRestriction{Count: new(1), Audiences: []string{"urn:next"}}
	a.Attributes = []saml.Attribute{{Name: "name", Values: saml.Texts("O'Neil <b>&amp;\r\n李")}}
	success, err := reply(idp).Success(a, nil)
	testkit.Check(t, err)
	if got, err := accept(string(success), idp, expected); err != nil || !reflect.DeepEqual(got, a) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, a)
	}
	status := &saml.StatusError{Code: saml.Responder, Detail: saml.NoPassive, Message: "why"}
	failure, err := reply(idp).Failure(status)
	testkit.Check(t, err)
	var got *saml.StatusError
	if _, err := accept(string(failure), idp, expected); !errors.As(err, &got) || got.Error() != status.Error() {
		t.Errorf("got %v", err)
	}

	_, cert := testkit.Save(t, idp)
	testkit.Check(t, testkit.XMLSecVerify(t, success, cert, "--node-xpath", "//*[local-name()='Assertion']/*[local-name()='Signature']"))
	for _, document := range [][]byte{success, failure} {
		testkit.Check(t, testkit.XMLSecVerify(t, document, cert))
		testkit.WantSchemaValid(t, document)
	}
}

// No change to a signed response may yield any assertion but the one that was signed.
func FuzzResponse(f *testing.F) {
	idp := testkit.FixedKey(f)
	inner := sign(f, responseXML, "a:Assertion", idp)
	want, err := accept(inner, idp, expected)
	testkit.Check(f, err)
	f.Add(inner)
	f.Add(sign(f, responseXML, "p:Response", idp))
	f.Add(testkit.Replace(f, responseXML, assertionXML, encryptedXML("", "")))
	f.Fuzz(func(t *testing.T, document string) {
		if got, err := accept(document, idp, expected, idp.Key); err == nil && !reflect.DeepEqual(got, want) {
			t.Fatalf("accepted %+v", got)
		}
		// Signed anew, the mutation reaches the code behind the signature check.
		doc, err := xml.Parse([]byte(document))
		if err != nil || xmldsig.Sign(doc.Root, 0, idp) != nil {
			return
		}
		if got, err := accept(string(c14n.Bytes(doc.Root)), idp, expected); err == nil && (got.Issuer != expected.Issuer || len(got.Audiences) == 0) {
			t.Fatalf("accepted %+v", got)
		}
	})
}
