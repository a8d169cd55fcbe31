package saml

import (
	"fmt"
	"strings"

	"github.com/fedhub/fedhub/internal/wire/xml"
)

// Code is a status code of SAML Core §3.2.2.2.
type Code string

const statusPrefix = "urn:oasis:names:tc:SAML:2.0:status:"

// Top-level codes.
const (
	Success         Code = statusPrefix + "Success"
	Requester       Code = statusPrefix + "Requester"
	Responder       Code = statusPrefix + "Responder"
	VersionMismatch Code = statusPrefix + "VersionMismatch"
)

// Second-level codes.
const (
	AuthnFailed         Code = statusPrefix + "AuthnFailed"
	InvalidNameIDPolicy Code = statusPrefix + "InvalidNameIDPolicy"
	NoAuthnContext      Code = statusPrefix + "NoAuthnContext"
	NoAvailableIDP      Code = statusPrefix + "NoAvailableIDP"
	NoPassive           Code = statusPrefix + "NoPassive"
	NoSupportedIDP      Code = statusPrefix + "NoSupportedIDP"
	PartialLogout       Code = statusPrefix + "PartialLogout"
	ProxyCountExceeded  Code = statusPrefix + "ProxyCountExceeded"
	RequestDenied       Code = statusPrefix + "RequestDenied"
	RequestUnsupported  Code = statusPrefix + "RequestUnsupported"
	UnknownPrincipal    Code = statusPrefix + "UnknownPrincipal"
	UnsupportedBinding  Code = statusPrefix + "UnsupportedBinding"
)

// StatusError is a Status other than success.
type StatusError struct {
	Code, Detail Code
	Message      string
	// Result, if set, says more, and Interfaces are where it refers to.
	Result     Result
	Interfaces []string
}

func (s *StatusError) Error() string {
	text := fmt.Sprintf("the status is %.100q", strings.TrimPrefix(string(s.Code), statusPrefix))
	if s.Detail != "" {
		text += fmt.Sprintf(", %.100q", strings.TrimPrefix(string(s.Detail), statusPrefix))
	}
	if s.Result != "" {
		text += " (" + string(s.Result) + ")"
	}
	if s.Message != "" {
		text += fmt.Sprintf(": %.300q", s.Message)
	}
	return text
}

// status reads a response's Status, and gives nil for success.
func (r *Reader) status(response *xml.Element) *StatusError {
	status := r.one(response, samlp, "Status")
	code := r.one(status, samlp, "StatusCode")
	if Code(code.Attr("Value")) == Success {
		return nil
	}
	s := &StatusError{
		Code:    Code(code.Attr("Value")),
		Detail:  Code(code.First(NamespaceProtocol, "StatusCode").Attr("Value")),
		Message: status.First(NamespaceProtocol, "StatusMessage").Text(),
	}
	s.Result, s.Interfaces = readResult(status.First(NamespaceProtocol, "StatusDetail"))
	return s
}

func (s *StatusError) element() *xml.Element {
	top := samlp.New("StatusCode").Set("Value", string(s.Code))
	if s.Detail != "" {
		top.Add(samlp.New("StatusCode").Set("Value", string(s.Detail)))
	}
	return samlp.New("Status").Add(top, samlp.Leaf("StatusMessage", s.Message), s.Result.in(samlp.New("StatusDetail"), s.Interfaces))
}
