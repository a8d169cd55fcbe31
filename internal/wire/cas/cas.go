// Package cas turns the messages of the CAS protocol, versions 2 and 3, into values and back.
package cas

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

var (
	cas   = xml.Namespace{Prefix: "cas", URI: "http://www.yale.edu/tp/cas"}
	samlp = xml.Namespace{Prefix: "samlp", URI: saml.NamespaceProtocol}
)

// Success is the answer for a good ticket.
type Success struct {
	User       string      `json:"user"`
	Attributes []Attribute `json:"attributes,omitempty"`
}

// Attribute is a name with its values.
type Attribute struct {
	Name   string   `json:"name"`
	Values []string `json:"values"`
	// Structured tells that it had a value which is not text.
	Structured bool `json:"-"`
}

// Code says why a ticket is refused (§2.5.3).
type Code string

// The codes.
const (
	InvalidRequest    Code = "INVALID_REQUEST"
	InvalidTicketSpec Code = "INVALID_TICKET_SPEC"
	InvalidTicket     Code = "INVALID_TICKET"
	InvalidService    Code = "INVALID_SERVICE"
	UnauthorizedProxy Code = "UNAUTHORIZED_SERVICE_PROXY"
	InternalError     Code = "INTERNAL_ERROR"
)

// FailureError is the answer for any other.
type FailureError struct {
	Code        Code   `json:"code"`
	Description string `json:"description"`
}

func (f *FailureError) Error() string { return fmt.Sprintf("the ticket is refused with %.50q", f.Code) }

// Response has one of the two.
type Response struct {
	Success *Success
	Failure *FailureError
}

// XML writes it. An attribute whose name no element can have is left out.
func (r Response) XML() []byte {
	root := cas.New("serviceResponse")
	if r.Success == nil {
		return c14n.Bytes(root.Add(cas.New("authenticationFailure").Set("code", string(r.Failure.Code)).AddText(r.Failure.Description)))
	}
	attributes := cas.New("attributes")
	for _, a := range r.Success.Attributes {
		for i := 0; i < len(a.Values) && xml.IsNCName(a.Name); i++ {
			attributes.Add(cas.Leaf(a.Name, a.Values[i]))
		}
	}
	return c14n.Bytes(root.Add(cas.New("authenticationSuccess").Add(cas.Leaf("user", r.Success.User), attributes)))
}

// JSON writes it in that format of version 3.
func (r Response) JSON() []byte {
	type success struct {
		User       string              `json:"user"`
		Attributes map[string][]string `json:"attributes"`
	}
	var body struct {
		Response struct {
			Success *success      `json:"authenticationSuccess,omitempty"`
			Failure *FailureError `json:"authenticationFailure,omitempty"`
		} `json:"serviceResponse"`
	}
	if body.Response.Failure = r.Failure; r.Success != nil {
		body.Response.Success = &success{r.Success.User, make(map[string][]string)}
		for _, a := range r.Success.Attributes {
			body.Response.Success.Attributes[a.Name] = a.Values
		}
	}
	text, _ := json.Marshal(body) // strings always marshal
	return text
}

// Read reads a response in XML. A refusal is a [*FailureError].
func Read(data []byte) (*Success, error) {
	doc, err := xml.Parse(bytes.TrimSpace(data)) // templates put blank lines before the declaration
	if err != nil {
		return nil, err
	}
	parts := slices.Collect(doc.Root.Elements())
	switch {
	case !doc.Root.Is(cas.URI, "serviceResponse") || len(parts) != 1:
		return nil, errors.New("it is not a CAS serviceResponse with one outcome")
	case parts[0].Is(cas.URI, "authenticationFailure"):
		return nil, &FailureError{Code: Code(parts[0].Attr("code"))}
	case !parts[0].Is(cas.URI, "authenticationSuccess"):
		return nil, errors.New("it is neither a success nor a failure")
	case parts[0].First(cas.URI, "proxies").First(cas.URI, "proxy") != nil:
		return nil, errors.New("the ticket is another service's proxy ticket")
	}
	user, err := parts[0].One(cas.URI, "user")
	if err != nil {
		return nil, err
	} else if user.Text() == "" || structured(user) {
		return nil, errors.New("its user is not a name")
	}
	attributes, err := parts[0].Optional(cas.URI, "attributes")
	success := &Success{User: userName(user)}
	for e := range attributes.Elements() {
		a := Attribute{Name: e.Name.Local, Structured: structured(e)}
		if !a.Structured && e.Text() != "" {
			a.Values = []string{e.Text()}
		}
		success.Attributes = append(success.Attributes, a)
	}
	return success, err
}

// userName trims spaces and tabs alone. A line break may be what tells one account from another.
func userName(user *xml.Element) string {
	var text strings.Builder
	for i := range user.Children {
		if child := &user.Children[i]; child.Kind == xml.Text {
			text.WriteString(child.Chars.String())
		}
	}
	return strings.Trim(text.String(), " \t")
}

func structured(e *xml.Element) bool { return len(slices.Collect(e.Elements())) > 0 }

// ParamLogout is the form field of a single logout.
const ParamLogout = "logoutRequest"

// Logout writes the request to end the session that a ticket began (Appendix C).
func Logout(ticket string, now time.Time) []byte {
	name := xml.Namespace{Prefix: "saml", URI: saml.NamespaceAssertion}.Leaf("NameID", "@NOT_USED@")
	return c14n.Bytes(samlp.New("LogoutRequest").Set("ID", saml.NewID()).Set("Version", "2.0").Set("IssueInstant", saml.FormatTime(now)).
		Add(name, samlp.Leaf("SessionIndex", ticket)))
}

// ReadLogout gives the ticket of one.
func ReadLogout(data []byte) (ticket string, err error) {
	doc, err := xml.Parse(bytes.TrimSpace(data))
	if err != nil {
		return "", err
	}
	if ticket = doc.Root.First(samlp.URI, "SessionIndex").Text(); ticket == "" || !doc.Root.Is(samlp.URI, "LogoutRequest") {
		return "", errors.New("it is not a LogoutRequest with a SessionIndex")
	}
	return ticket, nil
}
