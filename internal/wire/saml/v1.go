package saml

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/wire/xml"
)

// SAML 1.1 as Shibboleth 1.3 profiles it. Its messages are read into the values of SAML 2.0, and written from them.

// The names by which metadata says that a role speaks it.
const (
	Protocol1          = "urn:oasis:names:tc:SAML:1.1:protocol"
	ProtocolShibboleth = "urn:mace:shibboleth:1.0"

	BindingShibboleth Binding = "urn:mace:shibboleth:1.0:profiles:AuthnRequest"
	BindingPOST1      Binding = "urn:oasis:names:tc:SAML:1.0:profiles:browser-post"
	BindingSOAP1      Binding = "urn:oasis:names:tc:SAML:1.0:bindings:SOAP-binding"

	// FormatHandle is its transient name.
	FormatHandle Format = "urn:mace:shibboleth:1.0:nameIdentifier"
)

// Methods of authentication, which stand where SAML 2.0 has a class.
const (
	MethodPassword    = "urn:oasis:names:tc:SAML:1.0:am:password"
	MethodUnspecified = "urn:oasis:names:tc:SAML:1.0:am:unspecified"
)

// ParamTarget is its RelayState.
const ParamTarget = "TARGET"

const (
	version1            = "1.1"
	bearer1             = "urn:oasis:names:tc:SAML:1.0:cm:bearer"
	attributeNamespace1 = "urn:mace:shibboleth:1.0:attributeNamespace:uri"
)

var (
	saml1  = xml.Namespace{Prefix: "saml", URI: "urn:oasis:names:tc:SAML:1.0:assertion"}
	samlp1 = xml.Namespace{Prefix: "samlp", URI: "urn:oasis:names:tc:SAML:1.0:protocol"}
)

func versionOf1(e *xml.Element) string { return e.Attr("MajorVersion") + "." + e.Attr("MinorVersion") }

func newMessage1(e *xml.Element, idName, id string, at time.Time) *xml.Element {
	return e.Set(idName, id).Set("MajorVersion", "1").Set("MinorVersion", "1").Set("IssueInstant", FormatTime(at))
}

// Request1 is Shibboleth's request for a login. It is never signed, and has no ID.
type Request1 struct {
	Service, ACS, Target string
	Time                 time.Time // zero if it does not say
}

// ReadRequest1 reads one from a URL's query.
func ReadRequest1(rawQuery string) (Request1, error) {
	query, err := url.ParseQuery(rawQuery)
	if err != nil {
		return Request1{}, errors.New("the query is not properly escaped")
	}
	for _, name := range []string{"providerId", "shire", "target", "time"} {
		if len(query[name]) > 1 {
			return Request1{}, fmt.Errorf("the parameter %s is given twice", name)
		} else if query.Get(name) == "" && name != "time" {
			return Request1{}, fmt.Errorf("the parameter %s is missing", name)
		}
	}
	request := Request1{Service: query.Get("providerId"), ACS: query.Get("shire"), Target: query.Get("target")}
	if len(request.Target) > maxRelayState {
		return Request1{}, fmt.Errorf("the target is over the limit of %d bytes", maxRelayState)
	}
	if query.Has("time") {
		seconds, err := strconv.ParseInt(query.Get("time"), 10, 40)
		if err != nil {
			return Request1{}, errors.New("the parameter time is not a number of seconds")
		}
		request.Time = time.Unix(seconds, 0)
	}
	return request, nil
}

// Query writes it.
func (r Request1) Query() url.Values {
	return url.Values{"providerId": {r.Service}, "shire": {r.ACS}, "target": {r.Target}, "time": {strconv.FormatInt(r.Time.Unix(), 10)}}
}

// POSTForm1 encodes a response for the Browser/POST profile.
func POSTForm1(param string, response []byte, target string) url.Values {
	form := POSTForm(param, response, "")
	form.Set(ParamTarget, target)
	return form
}

// status1 is [Reader.status]. Its codes are QNames, and are given as their namesakes in SAML 2.0.
func (r *Reader) status1(response *xml.Element) *StatusError {
	status := r.one(response, samlp1, "Status")
	top := r.one(status, samlp1, "StatusCode")
	if code1(top) == Success {
		return nil
	}
	s := &StatusError{Code: code1(top), Detail: code1(top.First(samlp1.URI, "StatusCode")), Message: status.First(samlp1.URI, "StatusMessage").Text()}
	s.Result, s.Interfaces = readResult(status.First(samlp1.URI, "StatusDetail"))
	return s
}

func code1(e *xml.Element) Code {
	if e == nil {
		return ""
	}
	value := xml.Trim(e.Attr("Value"))
	prefix, local, prefixed := strings.Cut(value, ":")
	if !prefixed {
		prefix, local = "", value
	}
	var scope xml.Scope
	for _, ns := range e.InScope() {
		scope.Bind(ns)
	}
	if scope.Lookup(prefix) == samlp1.URI {
		return Code(statusPrefix + local)
	}
	return Code("{" + scope.Lookup(prefix) + "}" + local)
}

// element1 leaves out the second-level codes that SAML 1.1 lacks.
func (s *StatusError) element1() *xml.Element {
	code := func(c Code) *xml.Element {
		return samlp1.New("StatusCode").Set("Value", samlp1.Prefix+":"+strings.TrimPrefix(string(c), statusPrefix))
	}
	top := code(s.Code)
	if s.Detail == RequestDenied {
		top.Add(code(s.Detail))
	}
	return samlp1.New("Status").Add(top, samlp1.Leaf("StatusMessage", s.Message), s.Result.in(samlp1.New("StatusDetail"), s.Interfaces))
}

func (r *Reader) name1(subject *xml.Element) *NameID {
	e := r.one(subject, saml1, "NameIdentifier")
	if e == nil {
		return nil
	}
	return &NameID{Value: r.text(e), Format: Format(e.Attr("Format")), NameQualifier: e.Attr("NameQualifier")}
}

func (n *NameID) subject1() *xml.Element {
	return saml1.New("Subject").Add(saml1.New("NameIdentifier").AddText(n.Value).Set("Format", string(n.Format)).Set("NameQualifier", n.NameQualifier))
}

func (a Attribute) element1(name string) *xml.Element {
	e := saml1.New(name).Set("AttributeName", a.Name).Set("AttributeNamespace", cmp.Or(a.NameFormat, attributeNamespace1))
	for _, value := range a.Values {
		switch at := strings.LastIndex(value.Text, "@"); {
		case value.NameID != nil:
			e.Add(saml1.New("AttributeValue").Add(value.NameID.element().UsePrefix(xml.Namespace{Prefix: "saml2", URI: NamespaceAssertion})))
		case a.Scoped && at > 0:
			e.Add(saml1.Leaf("AttributeValue", value.Text[:at]).Set("Scope", value.Text[at+1:]))
		default:
			e.Add(saml1.Leaf("AttributeValue", value.Text))
		}
	}
	return e
}

func (r *Reader) attribute1(e *xml.Element) Attribute {
	a := Attribute{Name: xml.Trim(e.Attr("AttributeName")), NameFormat: e.Attr("AttributeNamespace")}
	r.values(&a, e, saml1)
	return a
}
