package cli

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

type inspectCommand struct {
	File   string   `arg:"" help:"A Response as XML, as base64 or as the body of its POST; - for standard input."`
	Cert   []string `required:"" sep:"none" placeholder:"CERT" help:"The identity provider's certificate. May be repeated."`
	Key    []string `sep:"none" placeholder:"KEY" help:"A private key to decrypt with. May be repeated."`
	Reveal bool     `help:"Show why an assertion encrypted in CBC mode is refused, which the sender must not learn."`
	atFlag
	legacyFlag
	jsonFlag
}

type inspection struct {
	Issuer       string              `json:"issuer"`
	NameID       string              `json:"name_id"`
	NameIDFormat saml.Format         `json:"name_id_format"`
	Attributes   map[string][]string `json:"attributes"` // by their names as sent
	Audiences    []string            `json:"audiences"`
	Recipient    string              `json:"recipient"`
	InResponseTo string              `json:"in_response_to"`
	ValidUntil   string              `json:"valid_until"`
	AuthnInstant string              `json:"authn_instant"`
	AuthnContext string              `json:"authn_context"`
	Signed       []string            `json:"signed"`
	Encrypted    bool                `json:"encrypted"`
}

func (c *inspectCommand) Run(s *Streams) error {
	trust, err := c.trust(c.Cert)
	if err != nil {
		return err
	}
	decryption := make([]crypto.Signer, len(c.Key))
	for i, path := range c.Key {
		if decryption[i], err = keys.LoadPrivate(path); err != nil {
			return err
		}
	}
	name := pathName(c.File)
	content, err := s.open(name)
	if err != nil {
		return err
	}
	defer content.Close()
	var signed *saml.SignedAssertion
	var assertion *saml.Assertion
	response, err := readResponse(content)
	if err == nil {
		signed, err = response.Verify(*trust, decryption)
	}
	if concealed := new(saml.ConcealedError); c.Reveal && errors.As(err, &concealed) {
		err = concealed.Reveal()
	}
	if err == nil {
		assertion, err = signed.Inspect(c.now())
	}
	if err != nil {
		return hinted{fmt.Errorf("%s: %w", name, err)}
	}
	if assertion.AuthnInstant.IsZero() {
		s.say("warning: a login would refuse this assertion, because it has no AuthnStatement")
	}
	result := inspect(signed, assertion)
	return report(s, c.jsonFlag, result, result.table(assertion))
}

// readResponse takes the forms in which people capture a response.
func readResponse(r io.Reader) (*saml.Response, error) {
	const most = 2 * saml.MaxForm // in UTF-16
	data, err := io.ReadAll(io.LimitReader(r, most+1))
	if err != nil {
		return nil, err
	} else if len(data) > most {
		return nil, saml.ErrTooLarge
	}
	if bytes.ContainsRune(data, '<') || len(bytes.TrimSpace(data)) == 0 {
		return saml.ParseResponse(data)
	}
	text, _, err := transform.String(unicode.BOMOverride(transform.Nop), string(data))
	if err != nil {
		return nil, err
	}
	if _, rest, isForm := strings.Cut(text, saml.ParamResponse+"="); isForm {
		text, _, _ = strings.Cut(rest, "&")
	}
	if text, err = url.PathUnescape(text); err == nil {
		data, err = xml.DecodeBase64(text)
	}
	if err != nil {
		return nil, errors.New("this is neither XML nor base64")
	}
	return saml.ParseResponse(data)
}

func inspect(signed *saml.SignedAssertion, a *saml.Assertion) inspection {
	bearer := a.Bearers[0]
	result := inspection{
		Issuer: a.Issuer, Attributes: make(map[string][]string), Audiences: list(slices.Concat(a.Audiences...)),
		Recipient: bearer.Recipient, InResponseTo: bearer.InResponseTo,
		ValidUntil:   saml.FormatTime(entity.Earlier(a.NotOnOrAfter, bearer.NotOnOrAfter)),
		AuthnInstant: saml.FormatTime(a.AuthnInstant), AuthnContext: a.Class, Encrypted: signed.Encrypted,
	}
	if a.NameID != nil {
		result.NameID, result.NameIDFormat = a.NameID.Value, a.NameID.Format
	}
	if signed.ResponseSigned {
		result.Signed = append(result.Signed, "response")
	}
	if signed.AssertionSigned {
		result.Signed = append(result.Signed, "assertion")
	}
	for _, sent := range a.Attributes {
		values := list(result.Attributes[sent.Name])
		for _, value := range sent.Values {
			values = append(values, value.Text)
		}
		result.Attributes[sent.Name] = values
	}
	return result
}

func (i inspection) table(a *saml.Assertion) table {
	protection := "signed " + strings.Join(i.Signed, " and ")
	if i.Encrypted {
		protection += ", encrypted"
	}
	rows := slices.DeleteFunc(table{
		{"Issuer", i.Issuer}, {"Protection", protection}, {"NameID", i.NameID}, {"NameID format", string(i.NameIDFormat)},
		{"Audience", strings.Join(i.Audiences, " ")}, {"Recipient", i.Recipient}, {"In response to", i.InResponseTo},
		{"Valid until", i.ValidUntil}, {"Authenticated", i.AuthnInstant}, {"Context", i.AuthnContext},
	}, func(row []string) bool { return row[1] == "" })
	if len(a.Attributes) > 0 {
		rows.add()
	}
	for _, sent := range a.Attributes {
		name := sent.Name
		if d := attribute.Standard.Lookup(name); d != nil {
			name = string(d.Name)
		}
		for _, value := range sent.Values {
			rows.add(name, value.Text)
		}
	}
	return rows
}
