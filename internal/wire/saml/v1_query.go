package saml

import (
	"errors"

	"github.com/fedhub/fedhub/internal/wire/xml"
)

// queries1 are the names of the queries in SAML 1.1.
var queries1 = map[QueryKind]string{AttributeQuery: "AttributeQuery", AuthzDecisionQuery: "AuthorizationDecisionQuery", AuthnQuery: "AuthenticationQuery"}

// issuer1 follows Shibboleth, which names the sender of an AttributeQuery as its Resource. No other query says who asks.
func issuer1(request *xml.Element) string {
	return xml.Trim(request.First(samlp1.URI, queries1[AttributeQuery]).Attr("Resource"))
}

func (q *Query) element1() *xml.Element {
	e := samlp1.New(queries1[q.Kind]).Set("Resource", q.Resource).Add(q.Subject.subject1())
	if q.Kind == AttributeQuery {
		e.Set("Resource", q.Issuer)
	}
	for _, attribute := range q.Attributes {
		e.Add(Attribute{Name: attribute.Name}.element1("AttributeDesignator"))
	}
	return newMessage1(samlp1.New("Request"), "RequestID", q.ID, q.IssueInstant).Add(addActions(e, saml1, q.Actions))
}

func (q *Query) read1(request *xml.Element) error {
	var r Reader
	r.required(request, "MajorVersion", "MinorVersion", "IssueInstant")
	q.IssueInstant, q.Issuer = r.Time(request, "IssueInstant"), issuer1(request)
	var e *xml.Element
	for kind, name := range queries1 {
		if found := r.optional(request, samlp1, name); found != nil && e != nil {
			r.Fail(errors.New("the request holds several queries"))
		} else if found != nil {
			e, q.Kind = found, kind
		}
	}
	if e == nil {
		return r.Err
	}
	subject := r.one(e, saml1, "Subject")
	if subject.First(saml1.URI, "SubjectConfirmation") != nil {
		r.Fail(errConfirmation)
	}
	if name := r.name1(subject); name != nil {
		q.Subject = *name
	}
	for designator := range e.All(saml1.URI, "AttributeDesignator") {
		q.Attributes = append(q.Attributes, r.attribute1(designator))
	}
	if method := e.Attr("AuthenticationMethod"); method != "" {
		q.Context = &RequestedContext{"exact", []string{method}}
	}
	if q.Kind == AuthzDecisionQuery {
		q.Resource, q.Actions = xml.Trim(e.Attr("Resource")), r.actions(e, saml1)
	}
	return r.Err
}
