package saml_test

import (
	"crypto"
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

// sample1 has the shape of Shibboleth 1.3's, with the attributes in an assertion of their own.
const (
	subject1  = `<NameIdentifier Format="urn:mace:shibboleth:1.0:nameIdentifier">_handle</NameIdentifier>`
	bearer1   = `<SubjectConfirmation><ConfirmationMethod>urn:oasis:names:tc:SAML:1.0:cm:bearer</ConfirmationMethod></SubjectConfirmation>`
	audience1 = `<AudienceRestrictionCondition><Audience>urn:federation</Audience><Audience>urn:sp</Audience></AudienceRestrictionCondition>`
	login1    = `<Assertion AssertionID="_a" Issuer="urn:idp" IssueInstant="2030-01-01T12:00:00Z" MajorVersion="1" MinorVersion="1">` +
		`<Conditions NotBefore="2030-01-01T12:00:00Z" NotOnOrAfter="2030-01-01T13:00:00Z">` + audience1 + `</Conditions>` +
		`<AuthenticationStatement AuthenticationInstant="2030-01-01T11:59:00Z" AuthenticationMethod="urn:method"><Subject>` + subject1 + bearer1 + `</Subject></AuthenticationStatement></Assertion>`
	sample1 = `<p:Response xmlns:p="urn:oasis:names:tc:SAML:1.0:protocol" xmlns="urn:oasis:names:tc:SAML:1.0:assertion" ResponseID="_r" IssueInstant="2030-01-01T12:00:00Z"` +
		` MajorVersion="1" MinorVersion="1" Recipient="https://sp.example/acs"><p:Status><p:StatusCode Value="p:Success"/></p:Status>` + login1 +
		`<Assertion AssertionID="_b" MajorVersion="1" MinorVersion="1" IssueInstant="2030-01-01T12:00:00Z" Issuer="urn:idp"><AttributeStatement><Subject>` + subject1 + `</Subject>` +
		`<Attribute AttributeName="urn:eppn" AttributeNamespace="urn:ns"><AttributeValue Scope="example.org">ali<!-- -->ce</AttributeValue></Attribute></AttributeStatement></Assertion></p:Response>`
)

func signed1(tb testing.TB, text string, pair keys.Pair) string {
	tb.Helper()
	doc, err := xml.Parse([]byte(text))
	testkit.Check(tb, err)
	testkit.Check(tb, xmldsig.Sign(doc.Root, 0, pair))
	return string(c14n.Bytes(doc.Root))
}

func accept1(text string, pair keys.Pair, now time.Time) (*saml.Assertion, error) {
	response, err := saml.ParseResponse1([]byte(text))
	if err != nil {
		return nil, err
	}
	return response.Accept(trusting(pair), saml.Expectation{Issuer: "urn:idp", Audience: "urn:sp", ACS: "https://sp.example/acs", Now: now}, testkit.Epoch)
}

func TestASAML1ResponseMustHoldInEveryPart(t *testing.T) {
	pair := testkit.FixedKey(t)
	good := signed1(t, sample1, pair)
	a, err := accept1(good, pair, testkit.Epoch)
	testkit.Check(t, err)
	testkit.Equal(t, a.ID+" "+a.NameID.Value+" "+a.Class+" "+a.Attributes[0].Values[0].Text, "_a _handle urn:method alice@example.org")

	for _, c := range [][3]string{
		{`/acs"`, `/other"`, "recipient"}, {`Issuer="urn:idp"`, `Issuer="urn:other"`, "different issuers"}, {"urn:idp", "urn:other", "the issuer is"},
		{">urn:sp<", ">urn:other<", "audience"}, {audience1, "", "an audience"}, {"cm:bearer", "cm:artifact", "bearer"}, {` NotOnOrAfter="2030-01-01T13:00:00Z"`, "", "NotOnOrAfter"},
		{"<AttributeStatement>", "<Conditions><AudienceRestrictionCondition><Audience>urn:other</Audience></AudienceRestrictionCondition></Conditions><AttributeStatement>", "audience"},
		{"<AttributeStatement>", `<Conditions NotOnOrAfter="2030-01-01T11:00:00Z"/><AttributeStatement>`, "expired"},
		{"</Conditions>", "<Condition/></Conditions>", "not understood"}, {"_handle", "_other", "different subjects"},
		{login1, login1 + strings.Replace(login1, "_a", "_c", 1), "several AuthenticationStatements"}, {login1, "", "no AuthenticationStatement"},
		{`"_b"`, `"_r"`, "duplicate ID"}, {`MinorVersion="1"`, `MinorVersion="0"`, "not 1.1"}, {"p:Success", "p:Responder", `"Responder"`}, {"p:Success", "Success", "}Success"},
		{"T12:00:00Z", "T11:00:00Z", "older than our request"}, {"11:59:00", "12:30:00", "not yet valid"},
	} {
		count := 1
		if c[0] == "urn:idp" || c[0] == "T12:00:00Z" {
			count = -1
		}
		_, err := accept1(signed1(t, strings.Replace(sample1, c[0], c[1], count), pair), pair, testkit.Epoch)
		testkit.WantError(t, err, c[2])
	}

	_, err = accept1(good, pair, testkit.Epoch.Add(9*time.Minute))
	testkit.WantError(t, err, "expired")
	wrapper := strings.Replace(sample1, "_r", "_outer", 1)
	signature := good[strings.Index(good, "<ds:Signature") : strings.Index(good, "</ds:Signature>")+len("</ds:Signature>")]
	for text, want := range map[string]string{
		sample1: "no signature", signed1(t, sample1, testkit.RSA(t, "other")): "any trusted key", strings.Replace(good, "alice", "root", 1): "changed after",
		strings.Replace(sample1, login1, signed1(t, strings.Replace(login1, " ", ` xmlns="urn:oasis:names:tc:SAML:1.0:assertion" `, 1), pair), 1): "no signature",
		strings.NewReplacer(`"_a"`, `"_c"`, `"_b"`, `"_d"`, "<p:Status>", signature+"<p:Status>"+good).Replace(wrapper):                           "not to the element",
		`<!DOCTYPE a>` + good: "DOCTYPE",
	} {
		_, err := accept1(text, pair, testkit.Epoch)
		testkit.WantError(t, err, want)
	}
}

func TestAnUnsignedAnswerCountsOnlyFromAKeyInMetadata(t *testing.T) {
	pair := testkit.FixedKey(t)
	for _, v1 := range []bool{false, true} {
		query := &saml.Query{Kind: saml.AttributeQuery, V1: v1, ID: "_q", Issuer: "urn:sp", Subject: saml.NameID{Value: "x"}}
		reply := saml.Reply{Issuer: "urn:aa", Audience: query.Issuer, RequestID: query.ID, Now: testkit.Epoch, Signer: pair, V1: v1}
		a := reply.NewAnswer(query.Subject)
		a.Attributes = []saml.Attribute{saml.NewAttribute("urn:a", "", "b")}
		response, err := reply.Success(a, nil)
		testkit.Check(t, err)
		unsigned := saml.Envelop(regexp.MustCompile(`<\w+:Signature .*?</\w+:Signature>`).ReplaceAll(response, nil))
		for server, counts := range map[crypto.PublicKey]bool{nil: false, testkit.RSA(t, "other").Key.Public(): false, pair.Key.Public(): true} {
			answer, err := saml.ParseAnswer(unsigned)
			testkit.Check(t, err)
			answer.Server = server
			_, err = answer.Accept(query, "urn:aa", trusting(pair), nil, testkit.Epoch)
			testkit.Equal(t, err == nil, counts)
			_, err = answer.Accept(&saml.Query{V1: v1, ID: "_other"}, "urn:aa", trusting(pair), nil, testkit.Epoch)
			testkit.Equal(t, err == nil, false)
		}
	}
}

func FuzzResponse1(f *testing.F) {
	pair := testkit.FixedKey(f)
	good := signed1(f, sample1, pair)
	want, err := accept1(good, pair, testkit.Epoch)
	testkit.Check(f, err)
	f.Add(good)
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := accept1(text, pair, testkit.Epoch); err == nil && !reflect.DeepEqual(got, want) {
			t.Fatalf("accepted %+v", got)
		}
		if received, err := saml.ReadQuery(saml.Envelop([]byte(strings.ReplaceAll(text, "p:Response", "p:Request")))); err == nil {
			received.ClaimedKey()
			_, _ = received.Verify(trusting(pair), pair.Key.Public())
		}
	})
}
