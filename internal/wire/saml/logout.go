package saml

import (
	"errors"
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Logout is a LogoutRequest or, if it has InResponseTo, a LogoutResponse (SAML Core §3.7).
type Logout struct {
	ID, Issuer, Destination string
	IssueInstant            time.Time

	NotOnOrAfter   time.Time
	NameID         *NameID // nil if it is encrypted
	SessionIndexes []string

	InResponseTo string
	Code, Detail Code

	Signed bool // read only
}

// Param gives the parameter that carries it through a browser.
func (l *Logout) Param() string {
	if l.InResponseTo != "" {
		return ParamResponse
	}
	return ParamRequest
}

// Marshal writes the message for a binding, which decides where the signature goes.
func (l *Logout) Marshal(binding Binding, signer keys.Pair) ([]byte, error) {
	var e *xml.Element
	if l.InResponseTo == "" {
		e = newMessage(samlp.New("LogoutRequest"), l.ID, l.Issuer, l.IssueInstant).Set("NotOnOrAfter", FormatTime(l.NotOnOrAfter)).Add(l.NameID.element())
		addTexts(e, samlp, "SessionIndex", l.SessionIndexes)
	} else {
		e = newMessage(samlp.New("LogoutResponse"), l.ID, l.Issuer, l.IssueInstant).Set("InResponseTo", l.InResponseTo).Add((&StatusError{Code: l.Code, Detail: l.Detail}).element())
	}
	e.Set("Destination", l.Destination)
	switch binding {
	case BindingRedirect:
		return c14n.Bytes(e), nil
	case BindingSOAP:
		err := xmldsig.Sign(e, afterIssuer, signer, soapPrefixes...)
		return Envelop(c14n.Bytes(e)), err
	default:
		err := xmldsig.Sign(e, afterIssuer, signer)
		return c14n.Bytes(e), err
	}
}

// ReceivedLogout is a logout message whose sender is not yet established.
type ReceivedLogout struct {
	// Issuer is who claims to have sent it, and so whose keys to verify it with.
	Issuer   string
	doc      *xml.Document
	redirect *querySignature
	bySOAP   bool
}

var logoutElements = map[string]string{ParamRequest: "LogoutRequest", ParamResponse: "LogoutResponse"}

// ReadLogout parses a request or a response, as param says, that came through a browser.
func ReadLogout(envelope Envelope, param string) (*ReceivedLogout, error) {
	doc, err := parseMessage(envelope.XML, logoutElements[param])
	if err != nil {
		return nil, err
	}
	var r Reader
	issuer := r.issuer(r.one(doc.Root, saml, "Issuer"))
	return &ReceivedLogout{Issuer: issuer, doc: doc, redirect: envelope.redirect}, r.Err
}

// ReadSOAPLogout is [ReadLogout] for a SOAP envelope.
func ReadSOAPLogout(data []byte, param string) (*ReceivedLogout, error) {
	doc, err := openEnvelope(data)
	if err == nil {
		err = expect(doc, logoutElements[param])
	}
	if err != nil {
		return nil, err
	}
	var r Reader
	issuer := r.issuer(r.one(doc.Root, saml, "Issuer"))
	return &ReceivedLogout{Issuer: issuer, doc: doc, bySOAP: true}, r.Err
}

// Verify checks every signature that the message has, and that it was meant for the endpoint that received it.
func (q *ReceivedLogout) Verify(trust xmldsig.Trust, endpoint string) (*Logout, error) {
	e, signed, err := verifyMessage(q.doc, q.redirect, trust)
	if err != nil {
		return nil, err
	}
	var r Reader
	r.required(e, "ID", "IssueInstant")
	l := &Logout{
		ID: e.Attr("ID"), Issuer: r.issuer(r.one(e, saml, "Issuer")), Destination: e.Attr("Destination"), IssueInstant: r.Time(e, "IssueInstant"), Signed: signed,
	}
	if v := e.Attr("Version"); v != version {
		r.Fail(fmt.Errorf("the message's version is %.20q, not 2.0", v))
	}
	if len(l.ID) > maxIDLength || !xml.IsNCName("_"+l.ID) {
		r.Fail(errors.New("the message has no usable ID"))
	}
	if e.Name.Local == logoutElements[ParamResponse] {
		r.required(e, "InResponseTo")
		code := r.one(r.one(e, samlp, "Status"), samlp, "StatusCode")
		l.InResponseTo, l.Code, l.Detail = e.Attr("InResponseTo"), Code(code.Attr("Value")), Code(code.First(NamespaceProtocol, "StatusCode").Attr("Value"))
	} else {
		l.NotOnOrAfter, l.SessionIndexes = r.Time(e, "NotOnOrAfter"), r.texts(e, samlp, "SessionIndex")
		if e.First(NamespaceAssertion, "EncryptedID") == nil {
			l.NameID = r.nameID(r.one(e, saml, "NameID"))
		}
	}
	if r.Fail(checkDestination(l.Destination, endpoint, signed && !q.bySOAP)); r.Err != nil {
		return nil, r.Err
	}
	return l, nil
}
