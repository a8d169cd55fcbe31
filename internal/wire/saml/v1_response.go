package saml

import (
	"errors"
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// mostAssertions1 bounds the signatures that one response can have verified.
const mostAssertions1 = 4

// Response1 is a received Response of SAML 1.1, whose sender is not yet established.
type Response1 struct{ doc *xml.Document }

// ParseResponse1 parses one.
func ParseResponse1(data []byte) (*Response1, error) {
	doc, err := parse(data)
	if err != nil {
		return nil, err
	} else if root := doc.Root; !root.Is(samlp1.URI, "Response") {
		return nil, fmt.Errorf("expected a SAML 1.1 Response, but the document is <%s> in the namespace %.100q", &root.Name, root.Name.Space)
	}
	return &Response1{doc}, nil
}

// open requires a trusted signature on the whole response, unless the connection vouches for it, and refuses any
// other that fails. A response that reports a failure gives a [*StatusError] with its element.
func (p *Response1) open(trust xmldsig.Trust, overTLS bool) (*xml.Element, *Assertion, error) {
	e := p.doc.Root
	if verified, err := xmldsig.Verify(p.doc, e, trust); err == nil {
		e = verified.Element()
	} else if !overTLS || !errors.Is(err, xmldsig.ErrUnsigned) {
		return nil, nil, fmt.Errorf("the response: %w", err)
	}
	var r Reader
	r.required(e, "ResponseID", "IssueInstant")
	if v := versionOf1(e); v != version1 {
		r.Fail(fmt.Errorf("the response's version is %.20q, not 1.1", v))
	}
	if status := r.status1(e); r.Err == nil && status != nil {
		return e, nil, status
	}
	a, count := new(Assertion), 0
	for assertion := range e.All(saml1.URI, "Assertion") {
		if count++; count > mostAssertions1 {
			return nil, nil, fmt.Errorf("the response is over the limit of %d assertions", mostAssertions1)
		} else if _, err := xmldsig.Verify(p.doc, assertion, trust); err != nil && !errors.Is(err, xmldsig.ErrUnsigned) {
			return nil, nil, fmt.Errorf("the assertion: %w", err)
		}
		a.merge1(&r, assertion)
	}
	if r.Err != nil {
		return nil, nil, r.Err
	}
	return e, a, nil
}

// Accept applies the rules of the Browser/POST profile, but for replay. Nothing in such a response names
// the request, so it must have been made since that was sent, and just now. want.RequestID is not used.
func (p *Response1) Accept(trust xmldsig.Trust, want Expectation, sent time.Time) (*Assertion, error) {
	e, a, err := p.open(trust, false)
	switch {
	case e == nil:
		return nil, err
	case e.Attr("Recipient") != want.ACS:
		return nil, fmt.Errorf("the response's recipient is %.200q, not %q", e.Attr("Recipient"), want.ACS)
	case err != nil:
		return nil, err
	case a.AuthnInstant.IsZero():
		return nil, errors.New("the response has no AuthenticationStatement, so it does not say that anyone logged in")
	case a.Issuer != want.Issuer:
		return nil, fmt.Errorf("the issuer is %.200q, but the request went to %q", a.Issuer, want.Issuer)
	case len(a.Bearers) == 0:
		return nil, errors.New("a login's assertion needs a bearer SubjectConfirmation, an audience and a NotOnOrAfter")
	case a.IssueInstant.Before(sent.Add(-ClockSkew)):
		return nil, errors.New("the assertion is older than our request")
	}
	if err := a.checkAudience(want.Audience); err != nil {
		return nil, err
	} else if err := checkPeriod(want.Now, a.IssueInstant, a.IssueInstant.Add(assertionLifetime)); err != nil {
		return nil, err
	} else if err := a.confirm(want.Now, func(Bearer) error { return nil }); err != nil {
		return nil, err
	}
	return a, nil
}

// answers is [Answer.Accept].
func (p *Response1) answers(query *Query, authority string, trust xmldsig.Trust, overTLS bool, now time.Time) (*Assertion, error) {
	e, a, err := p.open(trust, overTLS)
	switch {
	case e == nil:
		return nil, err
	case e.Attr("InResponseTo") != query.ID:
		return nil, errors.New("the response's InResponseTo does not name our query")
	case err != nil:
		return nil, err
	case a.Issuer == "":
		return &Assertion{Issuer: authority}, nil
	}
	if err := a.answers(query, authority, now); err != nil {
		return nil, err
	}
	return a, nil
}

func (r Reply) success1(a *Assertion) ([]byte, error) {
	content := a.element1()
	if err := xmldsig.Sign(content, len(content.Children), r.Signer); err != nil {
		return nil, err
	}
	return r.respond(r.succeeded(), content)
}

func (r Reply) respond1(status *StatusError, content *xml.Element) ([]byte, error) {
	e := newMessage1(samlp1.New("Response"), "ResponseID", NewID(), r.Now).Set("Recipient", r.ACS).Set("InResponseTo", r.RequestID).Add(status.element1(), content)
	if err := xmldsig.Sign(e, 0, r.Signer); err != nil {
		return nil, err
	}
	return c14n.Bytes(e), nil
}
