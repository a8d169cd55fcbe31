package saml

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/wire/xml"
)

// element1 writes the assertion in SAML 1.1, unsigned. That has no way to restrict proxying, and no session.
func (a *Assertion) element1() *xml.Element {
	conditions := saml1.New("Conditions").Set("NotBefore", FormatTime(a.NotBefore)).Set("NotOnOrAfter", FormatTime(a.NotOnOrAfter))
	for _, audiences := range a.Audiences {
		conditions.Add(addTexts(saml1.New("AudienceRestrictionCondition"), saml1, "Audience", audiences))
	}
	if a.OneTimeUse {
		conditions.Add(saml1.New("DoNotCacheCondition"))
	}
	subject := func() *xml.Element {
		if len(a.Bearers) == 0 {
			return a.NameID.subject1()
		}
		return a.NameID.subject1().Add(saml1.New("SubjectConfirmation").Add(saml1.Leaf("ConfirmationMethod", bearer1)))
	}
	e := newMessage1(saml1.New("Assertion"), "AssertionID", a.ID, a.IssueInstant).Set("Issuer", a.Issuer).Add(conditions)
	if !a.AuthnInstant.IsZero() {
		e.Add(saml1.New("AuthenticationStatement").Set("AuthenticationMethod", a.Class).Set("AuthenticationInstant", FormatTime(a.AuthnInstant)).Add(subject()))
	}
	if d := a.Decision; d != nil {
		e.Add(addActions(saml1.New("AuthorizationDecisionStatement").Set("Resource", d.Resource).Set("Decision", d.Verdict).Add(subject()), saml1, d.Actions))
	}
	if len(a.Attributes) > 0 {
		statement := saml1.New("AttributeStatement").Add(subject())
		for _, attribute := range a.Attributes {
			statement.Add(attribute.element1("Attribute"))
		}
		e.Add(statement)
	}
	return e
}

// merge1 adds one of a response's assertions to the others: Shibboleth 1.3 sends the attributes in one of their own.
// All must be from one issuer and about one subject, and all their conditions hold for the whole.
func (a *Assertion) merge1(r *Reader, e *xml.Element) {
	r.required(e, "AssertionID", "Issuer", "IssueInstant")
	if v := versionOf1(e); v != version1 {
		r.Fail(fmt.Errorf("the assertion's version is %.20q, not 1.1", v))
	}
	if a.Issuer != "" && a.Issuer != e.Attr("Issuer") {
		r.Fail(errors.New("the assertions are from different issuers"))
	}
	a.Issuer, a.IssueInstant = e.Attr("Issuer"), later(a.IssueInstant, r.Time(e, "IssueInstant"))
	audiences := len(a.Audiences)
	a.conditions1(r, r.optional(e, saml1, "Conditions"))
	for statement := range e.Elements() {
		switch {
		case statement.Is(saml1.URI, "AuthenticationStatement"):
			if !a.AuthnInstant.IsZero() {
				r.Fail(errors.New("the response has several AuthenticationStatements"))
			}
			r.required(statement, "AuthenticationInstant", "AuthenticationMethod")
			a.ID, a.AuthnInstant, a.Class = e.Attr("AssertionID"), r.Time(statement, "AuthenticationInstant"), statement.Attr("AuthenticationMethod")
			methods := r.texts(r.optional(r.one(statement, saml1, "Subject"), saml1, "SubjectConfirmation"), saml1, "ConfirmationMethod")
			if slices.Contains(methods, bearer1) && len(a.Audiences) > audiences && !a.NotOnOrAfter.IsZero() {
				a.Bearers = []Bearer{{}}
			}
		case statement.Is(saml1.URI, "AttributeStatement"):
			for attribute := range statement.All(saml1.URI, "Attribute") {
				a.Attributes = append(a.Attributes, r.attribute1(attribute))
			}
		case statement.Is(saml1.URI, "AuthorizationDecisionStatement"):
			if a.Decision != nil {
				r.Fail(errors.New("the response has several AuthorizationDecisionStatements"))
			}
			a.Decision = &Decision{statement.Attr("Resource"), statement.Attr("Decision"), r.actions(statement, saml1)}
		default:
			continue
		}
		if name := r.name1(r.one(statement, saml1, "Subject")); a.NameID == nil {
			a.NameID = name
		} else if name != nil && *name != *a.NameID {
			r.Fail(errors.New("the statements are about different subjects"))
		}
	}
}

func (a *Assertion) conditions1(r *Reader, conditions *xml.Element) {
	a.NotBefore = later(a.NotBefore, r.Time(conditions, "NotBefore"))
	if end := r.Time(conditions, "NotOnOrAfter"); !end.IsZero() && (a.NotOnOrAfter.IsZero() || end.Before(a.NotOnOrAfter)) {
		a.NotOnOrAfter = end
	}
	for c := range conditions.Elements() {
		switch {
		case c.Is(saml1.URI, "AudienceRestrictionCondition"):
			a.Audiences = append(a.Audiences, r.texts(c, saml1, "Audience"))
		case c.Is(saml1.URI, "DoNotCacheCondition"):
			a.OneTimeUse = true
		default:
			r.Fail(fmt.Errorf("the assertion has a condition that is not understood: %s", c.Name.Local))
		}
	}
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
