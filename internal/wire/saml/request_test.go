package saml_test

import (
	"encoding/base64"
	"net/url"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

const sso = "https://idp.example/sso"

var fullRequest = saml.AuthnRequest{
	ID: "_q", Version: "2.0", IssueInstant: now, Issuer: "https://sp.example", Destination: sso,
	ACSURL: "https://sp.example/acs?a=1&b=2", ProtocolBinding: saml.BindingPOST, AttributeSetIndex: new(0), ForceAuthn: true, Passive: true,
	NameIDPolicy: &saml.NameIDPolicy{Format: saml.FormatPersistent, AllowCreate: true},
	Context:      &saml.RequestedContext{Comparison: "minimum", Classes: []string{"urn:a", "urn:b"}},
	Scoping:      saml.Scoping{ProxyCount: new(0), IDPs: []string{"urn:idp"}, RequesterIDs: []string{"urn:origin"}},
}

func redirectQuery(tb testing.TB, message []byte, pair keys.Pair) string {
	tb.Helper()
	location, err := saml.RedirectURL(sso+"?tenant=1", saml.ParamRequest, message, "state /é", pair.Key)
	testkit.Check(tb, err)
	_, query, _ := strings.Cut(location, "?")
	return query
}

func marshal(tb testing.TB, signer *keys.Pair) []byte {
	tb.Helper()
	message, err := fullRequest.Marshal(signer)
	testkit.Check(tb, err)
	return message
}

func verifyRequest(envelope saml.Envelope, sp keys.Pair, mustBeSigned bool) (*saml.AuthnRequest, error) {
	request, err := saml.ReadRequest(envelope)
	if err != nil {
		return nil, err
	}
	return request.Verify(trusting(sp), mustBeSigned, sso)
}

func verifyRedirect(query string, sp keys.Pair, mustBeSigned bool) (*saml.AuthnRequest, error) {
	envelope, err := saml.DecodeRedirect(query, saml.ParamRequest)
	if err != nil {
		return nil, err
	}
	return verifyRequest(envelope, sp, mustBeSigned)
}

func TestRequestsSurviveBothBindings(t *testing.T) {
	sp := testkit.RSA(t, "sp")
	posted, err := saml.DecodePOST(saml.POSTForm(saml.ParamRequest, marshal(t, &sp), "state /é"), saml.ParamRequest)
	testkit.Check(t, err)
	redirected, err := saml.DecodeRedirect(redirectQuery(t, marshal(t, nil), sp), saml.ParamRequest)
	testkit.Check(t, err)
	query, err := url.ParseQuery(redirectQuery(t, posted.XML, keys.Pair{}))
	testkit.Check(t, err)
	deflated, err := saml.DecodePOST(query, saml.ParamRequest)
	testkit.Check(t, err)
	for _, envelope := range []saml.Envelope{posted, redirected, deflated} {
		got, err := verifyRequest(envelope, sp, true)
		if err != nil || !reflect.DeepEqual(*got, fullRequest) || envelope.RelayState != "state /é" {
			t.Errorf("got %+v with %q, %v", got, envelope.RelayState, err)
		}
		_, err = verifyRequest(envelope, testkit.RSA(t, "other"), false)
		testkit.WantError(t, err, "trusted key")
	}
	testkit.WantSchemaValid(t, posted.XML)
}

func TestARedirectIsVerifiedOverItsRawQuery(t *testing.T) {
	sp := testkit.RSA(t, "sp")
	query, _, _ := strings.Cut(strings.TrimPrefix(redirectQuery(t, marshal(t, nil), sp), "tenant=1&"), "&Signature=")
	query = regexp.MustCompile(`%[0-9A-F]{2}`).ReplaceAllStringFunc(query, strings.ToLower)
	signature, err := xmldsig.SignBytes(sp.Key, []byte(query))
	testkit.Check(t, err)
	_, err = verifyRedirect("Signature="+url.QueryEscape(base64.StdEncoding.EncodeToString(signature))+"&"+query, sp, true)
	testkit.Check(t, err)
}

func TestBadRedirectsAreRefused(t *testing.T) {
	sp := testkit.RSA(t, "sp")
	good := redirectQuery(t, marshal(t, nil), sp)
	edited := func(old, replacement string) string {
		return redirectQuery(t, []byte(testkit.Replace(t, string(marshal(t, nil)), old, replacement)), sp)
	}
	unsigned, _, _ := strings.Cut(good, "&Signature=")
	for want, query := range map[string]string{
		"must sign its requests":  unsigned,
		"trusted key":             testkit.Replace(t, good, "RelayState=state", "RelayState=other"),
		"given twice":             good + "&RelayState=other",
		"SHA-1":                   testkit.Replace(t, good, "2001%2F04%2Fxmldsig-more%23rsa-sha256", "2000%2F09%2Fxmldsig%23rsa-sha1"),
		"is missing":              "RelayState=x",
		"not valid base64":        "SAMLRequest=!!",
		"not properly escaped":    "SAMLRequest=%zz",
		"DEFLATE":                 "SAMLRequest=////",
		"RelayState is over":      testkit.Replace(t, good, "RelayState=", "RelayState="+strings.Repeat("x", 4096)),
		"limit of 1 MiB":          redirectQuery(t, make([]byte, 64<<20), sp),
		`destination is "urn:x"`:  edited(sso, "urn:x"),
		`destination is ""`:       edited(`Destination="`+sso+`"`, ""),
		"neither true nor false":  edited(`ForceAuthn="true"`, `ForceAuthn="yes"`),
		"not a whole number":      edited(`ProxyCount="0"`, `ProxyCount="-1"`),
		"more than one Scoping":   edited("</samlp:Scoping>", "</samlp:Scoping><samlp:Scoping/>"),
		"a DOCTYPE is not allowe": edited("<samlp:AuthnRequest", "<!DOCTYPE a><samlp:AuthnRequest"),
	} {
		_, err := verifyRedirect(query, sp, true)
		testkit.WantError(t, err, want)
	}
}

func TestTimesAndDurations(t *testing.T) {
	for _, text := range []string{"2030-01-01T12:00:00Z", "2030-01-01T12:00:00.0000001Z", "2030-01-01T07:00:00-05:00", " 2030-01-01T12:00:00 "} {
		if got, err := saml.ParseTime(text); err != nil || saml.FormatTime(got) != "2030-01-01T12:00:00Z" {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]time.Duration{"PT5H": 5 * time.Hour, "P0Y0M1D": 24 * time.Hour, "P1MT1M1.5S": 720*time.Hour + 61500*time.Millisecond} {
		if got, err := saml.ParseDuration(text); err != nil || got != want {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "P", "P1DT", "5H", "-P1D", "P1H"} {
		_, err := saml.ParseDuration(text)
		testkit.WantError(t, err, "not a duration")
	}
}

// A request that passes as signed is the one that was signed, by either binding.
func FuzzRequest(f *testing.F) {
	sp := testkit.FixedKey(f)
	f.Add(redirectQuery(f, marshal(f, nil), sp))
	f.Add(string(marshal(f, &sp)))
	f.Add(string(marshal(f, nil)))
	f.Fuzz(func(t *testing.T, input string) {
		if got, err := verifyRedirect(input, sp, true); err == nil && !reflect.DeepEqual(*got, fullRequest) {
			t.Fatalf("accepted %+v", got)
		}
		if got, err := verifyRequest(saml.Envelope{XML: []byte(input)}, sp, true); err == nil && !reflect.DeepEqual(*got, fullRequest) {
			t.Fatalf("accepted %+v", got)
		}
		if got, err := verifyRequest(saml.Envelope{XML: []byte(input)}, sp, false); err == nil && got.Destination != "" && got.Destination != sso {
			t.Fatalf("accepted %+v", got)
		}
	})
}
