package saml

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// QueryKind is the name of a query's element.
type QueryKind string

// The queries of SAML Core §3.3.2.
const (
	AuthnQuery         QueryKind = "AuthnQuery"
	AttributeQuery     QueryKind = "AttributeQuery"
	AuthzDecisionQuery QueryKind = "AuthzDecisionQuery"
)

// Query asks about a subject, over the SOAP binding.
type Query struct {
	Kind         QueryKind
	ID           string
	V1           bool   // it is in SAML 1.1
	Version      string // read only
	IssueInstant time.Time
	Issuer       string
	Destination  string
	Subject      NameID

	Attributes []Attribute // none means all
	Resource   string
	Actions    []Action
	// SessionIndex and Context, if set, narrow an AuthnQuery.
	SessionIndex string
	Context      *RequestedContext

	// OverTLS tells that its sender was known by the key of the connection. Read only.
	OverTLS bool
}

// Action is something that can be done to a resource.
type Action struct{ Namespace, Name string }

// ActionsReadWrite is the namespace that the schema's default stands for.
const ActionsReadWrite = "urn:oasis:names:tc:SAML:1.0:action:rwedc-negation"

func addActions(e *xml.Element, ns xml.Namespace, actions []Action) *xml.Element {
	for _, action := range actions {
		e.Add(ns.Leaf("Action", action.Name).Set("Namespace", action.Namespace))
	}
	return e
}

// Marshal writes the query in its envelope, signed if given a key.
func (q *Query) Marshal(signer *keys.Pair) ([]byte, error) {
	e, index := q.element(), afterIssuer
	if q.V1 {
		e, index = q.element1(), 0
	}
	if signer != nil {
		if err := xmldsig.Sign(e, index, *signer, soapPrefixes...); err != nil {
			return nil, err
		}
	}
	return Envelop(c14n.Bytes(e)), nil
}

func (q *Query) element() *xml.Element {
	e := newMessage(samlp.New(string(q.Kind)), q.ID, q.Issuer, q.IssueInstant).Set("Destination", q.Destination).Set("Resource", q.Resource).
		Set("SessionIndex", q.SessionIndex).Add(saml.New("Subject").Add(q.Subject.element()), q.Context.element())
	for _, attribute := range q.Attributes {
		e.Add(attribute.Element())
	}
	return addActions(e, saml, q.Actions)
}

// ReceivedQuery is a query whose sender is not yet established.
type ReceivedQuery struct {
	// Issuer is who claims to have sent it, and so whose keys to verify it with.
	// It is empty if a query in SAML 1.1 does not say.
	Issuer string
	V1     bool
	doc    *xml.Document
}

// ReadQuery parses a SOAP envelope that holds a protocol message.
func ReadQuery(data []byte) (*ReceivedQuery, error) {
	doc, err := openEnvelope(data)
	if err != nil {
		return nil, err
	}
	if root := doc.Root; root.Is(samlp1.URI, "Request") {
		return &ReceivedQuery{Issuer: issuer1(root), V1: true, doc: doc}, nil
	} else if root.Name.Space != NamespaceProtocol {
		return nil, fmt.Errorf("expected a SAML query, but the message is <%s> in the namespace %.100q", &root.Name, root.Name.Space)
	}
	var r Reader
	issuer := r.issuer(r.one(doc.Root, saml, "Issuer"))
	return &ReceivedQuery{Issuer: issuer, doc: doc}, r.Err
}

// ClaimedKey gives the key that its signature says it is made with, or nil. That only tells whose keys to verify it with.
func (q *ReceivedQuery) ClaimedKey() crypto.PublicKey {
	info := xmldsig.ReadKeyInfo(q.doc.Root.First(xmldsig.Namespace, "Signature").First(xmldsig.Namespace, "KeyInfo"))
	if info == nil {
		return nil
	}
	key, _, _ := info.Decode() // one that cannot be read is nobody's
	return key
}

// Verify requires a trusted signature, or a trusted key as the TLS client's. A signature that
// is there must verify either way. A query that is authentic but unsound comes with a
// [*StatusError], and holds what is needed to answer it.
func (q *ReceivedQuery) Verify(trust xmldsig.Trust, client crypto.PublicKey) (*Query, error) {
	e, overTLS := q.doc.Root, trust.Holds(client)
	switch verified, err := xmldsig.Verify(q.doc, e, trust); {
	case err == nil:
		e = verified.Element()
	case !errors.Is(err, xmldsig.ErrUnsigned):
		return nil, err
	case !overTLS:
		return nil, fmt.Errorf("%w, and it did not come with a client certificate from the sender's metadata", err)
	}
	query := &Query{Kind: QueryKind(e.Name.Local), ID: e.Attr("ID"), Version: e.Attr("Version"), Destination: e.Attr("Destination"), OverTLS: overTLS}
	read := query.read
	if q.V1 {
		query.V1, query.ID, query.Version, query.Destination, read = true, e.Attr("RequestID"), versionOf1(e), "", query.read1
	}
	if query.ID == "" || len(query.ID) > maxIDLength || !xml.IsNCName("_"+query.ID) {
		return nil, errors.New("the query has no usable ID")
	}
	if err := read(e); err != nil {
		return query, MalformedMessage.Status(err.Error())
	}
	return query, nil
}

// Supported reports whether it is in exactly the version that its form suggests.
func (q *Query) Supported() bool {
	return q.V1 && q.Version == version1 || !q.V1 && q.Version == version
}

// The answer would have to match it. It is also where a password could travel, which must never pass through a proxy.
var errConfirmation = errors.New("a SubjectConfirmation is not supported in a query")

func (q *Query) read(e *xml.Element) error {
	var r Reader
	r.required(e, "Version", "IssueInstant")
	q.IssueInstant, q.Issuer = r.Time(e, "IssueInstant"), r.issuer(r.one(e, saml, "Issuer"))
	if q.Kind != AttributeQuery && q.Kind != AuthzDecisionQuery && q.Kind != AuthnQuery {
		return r.Err
	}
	subject := r.one(e, saml, "Subject")
	if subject.First(NamespaceAssertion, "EncryptedID") != nil {
		r.Fail(errors.New("an EncryptedID is not supported"))
	}
	if subject.First(NamespaceAssertion, "SubjectConfirmation") != nil {
		r.Fail(errConfirmation)
	}
	if name := r.nameID(r.one(subject, saml, "NameID")); name != nil {
		q.Subject = *name
	}
	for attribute := range e.All(NamespaceAssertion, "Attribute") {
		q.Attributes = append(q.Attributes, r.Attribute(attribute))
	}
	q.Resource, q.Actions = xml.Trim(e.Attr("Resource")), r.actions(e, saml)
	q.SessionIndex, q.Context = e.Attr("SessionIndex"), r.context(e)
	return r.Err
}

func (r *Reader) actions(e *xml.Element, ns xml.Namespace) (actions []Action) {
	for action := range e.All(ns.URI, "Action") {
		actions = append(actions, Action{cmp.Or(action.Attr("Namespace"), ActionsReadWrite), r.text(action)})
	}
	return actions
}
