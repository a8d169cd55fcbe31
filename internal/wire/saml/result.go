package saml

import (
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// Result is an outcome other than success, in the words of the eduGAIN architecture (§3.2).
// SAML's codes cannot tell them all apart, so a status also names its result in its StatusDetail.
type Result string

// The results. The last four are the reasons of the result Fault.
const (
	ConnectTo          Result = "ConnectTo"
	RedirectUserTo     Result = "RedirectUserTo"
	InsufficientData   Result = "InsufficientData"
	InvalidCredentials Result = "InvalidCredentials"
	UnknownHomeSite    Result = "UnknownHomeSite"

	TrustError           Result = "TrustError"
	MalformedMessage     Result = "MalformedMessage"
	ExpiredMessage       Result = "ExpiredMessage"
	IncompatibleVersions Result = "IncompatibleVersions"
)

// results is the table in docs/results.md.
var results = map[Result]struct {
	code, detail Code
	fault        bool
}{
	ConnectTo:            {code: Requester, detail: RequestUnsupported},
	RedirectUserTo:       {code: Responder, detail: NoPassive},
	InsufficientData:     {code: Responder, detail: NoPassive},
	InvalidCredentials:   {code: Requester, detail: RequestDenied},
	UnknownHomeSite:      {code: Responder, detail: NoSupportedIDP},
	TrustError:           {code: Requester, detail: RequestDenied, fault: true},
	MalformedMessage:     {code: Requester, fault: true},
	ExpiredMessage:       {code: Requester, detail: RequestDenied, fault: true},
	IncompatibleVersions: {code: VersionMismatch, fault: true},
}

// Status gives the status that carries a result. interfaces are where a referral leads.
func (r Result) Status(message string, interfaces ...string) *StatusError {
	return &StatusError{Code: results[r].code, Detail: results[r].detail, Message: message, Result: r, Interfaces: interfaces}
}

var resultSpace = xml.Namespace{Prefix: "fedhub", URI: "urn:fedhub:results"}

// in wraps the result for a StatusDetail or a SOAP detail. It gives nil for none.
func (r Result) in(holder *xml.Element, interfaces []string) *xml.Element {
	if r == "" {
		return nil
	}
	e := resultSpace.New("Result").Set("Name", string(r))
	if results[r].fault {
		e.Set("Name", "Fault").Set("Reason", string(r))
	}
	return holder.Add(addTexts(e, resultSpace, "Interface", interfaces))
}

func readResult(holder *xml.Element) (result Result, interfaces []string) {
	e := holder.First(resultSpace.URI, "Result")
	if result = Result(e.Attr("Name")); result == "Fault" {
		result = Result(e.Attr("Reason"))
	}
	if _, known := results[result]; !known {
		return "", nil
	}
	return result, new(Reader).texts(e, resultSpace, "Interface")
}
