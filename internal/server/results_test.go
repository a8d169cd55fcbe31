package server_test

import (
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/bridge"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// outcome gives an error's result and codes as the manual's table has them, and its interfaces.
func outcome(err error) (row, interfaces string) {
	status := &saml.StatusError{Code: saml.Success, Result: "Accepted"}
	if err != nil && !errors.As(err, &status) {
		return err.Error(), ""
	}
	return strings.ReplaceAll(fmt.Sprint(status.Result, " ", status.Code, " ", status.Detail), "urn:oasis:names:tc:SAML:2.0:status:", ""), strings.Join(status.Interfaces, " ")
}

func TestEachResultHasTheStatusThatTheManualGives(t *testing.T) {
	b := newBorder(t)
	r, wiki := b.resource, b.wiki
	b.home.publish(optIn(&b.home.south.Entity))
	handle := *b.logIn(wiki).NameID
	ask := func(edit func(*saml.Query)) error {
		q := wiki.newQuery(handle, edit)
		response := wiki.send(q, &wiki.key, nil)
		testkit.WantSchemaValid(t, []byte(regexp.MustCompile(`</?soap:[^>]*>`).ReplaceAllString(response.Body.String(), "")))
		_, err := wiki.read(q, response)
		return err
	}
	request := func(edit func(*saml.AuthnRequest)) error {
		b.newBrowser()
		_, err := wiki.verify(wiki.begin(edit))
		return err
	}
	altered := func(old, replacement string) error {
		q := wiki.newQuery(handle)
		message, err := q.Marshal(nil)
		testkit.Check(t, err)
		_, err = wiki.read(q, r.post(queryPaths[q.Kind], []byte(strings.ReplaceAll(string(message), old, replacement)), &wiki.key, ""))
		return err
	}
	atFace := func(as *testkit.Certified, face, qualifier string) error {
		return b.askFace(as.Pair, face, "attributes", &saml.Query{Kind: saml.AttributeQuery, Subject: saml.NameID{Value: "x", NameQualifier: qualifier}})
	}
	own, southFace := b.components[r], b.home.face(bridge.Home, b.home.south.ID)
	lesser := testkit.Certify(t, b.ca, "lesser", func(c *x509.Certificate) { c.URIs, c.IPAddresses = own.URIs, own.IPAddresses })
	type trial struct {
		err        error
		interfaces string
	}
	trials := map[string][]trial{
		"Accepted": {{err: ask(func(*saml.Query) {})}},
		"ConnectTo": {
			{altered("AttributeQuery", "AuthnQuery"), r.url + "/saml/idp/authentications"},
			{atFace(own, b.northFace(), southFace), b.backChannel + bridge.Home.Path(bridge.Key(b.home.south.ID), "attributes")},
		},
		"RedirectUserTo": {
			{ask(r.validating(func(q *saml.Query) { q.Subject.Value = "nobody" })), r.url + "/saml/idp/sso"},
			{request(func(r *saml.AuthnRequest) { r.Passive, r.ForceAuthn = true, true }), r.url + "/saml/idp/sso"},
		},
		"InsufficientData":   {{err: request(func(r *saml.AuthnRequest) { r.Passive = true })}},
		"InvalidCredentials": {{err: atFace(lesser, b.northFace(), "")}, {err: atFace(b.certify("other", "", "attributes"), b.northFace(), "")}},
		"UnknownHomeSite": {
			{err: request(func(r *saml.AuthnRequest) { r.Scoping.IDPs = []string{"urn:nowhere"} })},
			{err: atFace(own, b.home.face(bridge.Home, "urn:nowhere"), "")}, {err: atFace(own, b.northFace(), "urn:nowhere")},
		},
		"TrustError":       {{err: ask(func(q *saml.Query) { q.Destination = "https://other.example/" })}},
		"MalformedMessage": {{err: altered("IssueInstant", "Issued")}, {err: ask(r.about("no URI", "read"))}},
		"ExpiredMessage": {
			{err: ask(func(q *saml.Query) { q.IssueInstant = q.IssueInstant.Add(-time.Hour) })},
			{err: request(func(r *saml.AuthnRequest) { r.IssueInstant = r.IssueInstant.Add(time.Hour) })},
		},
		"IncompatibleVersions": {{err: altered(`Version="2.0"`, `Version="3.0"`)}},
	}
	rows := regexp.MustCompile("(?m)^\\| `(\\w+)` \\| `(\\w+)` \\| (?:`(\\w+)` )?\\|").FindAllStringSubmatch(string(testkit.Read(t, "../../docs/results.md")), -1)
	testkit.Equal(t, len(rows), len(trials))
	for _, row := range rows {
		testkit.Equal(t, len(trials[row[1]]) > 0, true)
		for _, trial := range trials[row[1]] {
			got, interfaces := outcome(trial.err)
			testkit.Equal(t, got+" "+interfaces, strings.Join(row[1:], " ")+" "+trial.interfaces)
		}
	}

	// Where the sender is not known, the result is in a SOAP fault.
	unknown, forged := wiki.newQuery(handle, func(q *saml.Query) { q.Issuer = "urn:unknown" }), wiki.newQuery(handle)
	for want, response := range map[string]*httptest.ResponseRecorder{
		`403 Name="InvalidCredentials"`:                  wiki.send(unknown, &wiki.key, nil),
		`403 Name="Fault" Reason="TrustError"`:           wiki.send(forged, &b.portal.key, nil),
		`500 Name="Fault" Reason="MalformedMessage"`:     r.post(queryPaths[saml.AttributeQuery], []byte("<a>"), nil, ""),
		`500 Name="Fault" Reason="IncompatibleVersions"`: wiki.send(wiki.newQuery(handle, func(q *saml.Query) { q.V1 = true }), &wiki.key, nil),
	} {
		testkit.Equal(t, fmt.Sprint(response.Code, " ", regexp.MustCompile(`Name="[^>]*"`).FindString(response.Body.String())), want)
	}
	testkit.WantError(t, atFace(&testkit.Certified{Pair: wiki.key}, b.northFace(), ""), "403 Forbidden: the message is a SOAP fault with the code \"soap:Client\" (InvalidCredentials)")
	testkit.Equal(t, b.home.post(bridge.Home.Path(bridge.Key(b.north.ID), "attributes"), nil, &own.Pair, "").Code, http.StatusNotFound) // at the public listener
}

func TestAComponentAsksOnlyWhatItHasTheRightTo(t *testing.T) {
	b := newBorder(t)
	own := b.components[b.resource]
	template := *own.Certificate
	template.RawSubject, template.Subject.OrganizationalUnit, template.SerialNumber = nil, []string{"attributes"}, nil
	der, err := x509.CreateCertificate(rand.Reader, &template, b.ca.Certificate, own.Key.Public(), b.ca.Key)
	testkit.Check(t, err)
	for operation, c := range map[string]struct {
		kind saml.QueryKind
		want string
	}{
		"attributes": {saml.AttributeQuery, "UnknownPrincipal"}, "decisions": {saml.AuthzDecisionQuery, `lacks the right \"authorisation\"`}, "authentications": {saml.AuthnQuery, `lacks the right \"authentication\"`},
	} {
		err := b.askFace(keys.Pair{Key: own.Key, Certificate: der}, b.northFace(), operation, &saml.Query{Kind: c.kind, Subject: saml.NameID{Value: "x"}})
		testkit.WantError(t, err, c.want)
	}
}
