package saml

import (
	"bytes"
	"compress/flate"
	"crypto"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strings"
	"sync"

	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Names of the bindings' parameters.
const (
	ParamRequest    = "SAMLRequest"
	ParamResponse   = "SAMLResponse"
	ParamRelayState = "RelayState"
	paramAlgorithm  = "SigAlg"
	paramSignature  = "Signature"
)

// MaxForm bounds the body of a POST: the largest message, in base64 with room for escapes.
const MaxForm = 2 * MaxMessage

// maxRelayState is far above the standard's 80 bytes, which many services exceed.
const maxRelayState = 4096

// Envelope is a message as a binding delivered it.
type Envelope struct {
	XML        []byte
	RelayState string
	redirect   *querySignature // set by the HTTP-Redirect binding when it is signed
}

type querySignature struct {
	signed    []byte
	algorithm string
	value     []byte
}

// DecodePOST reads the HTTP-POST binding's form.
func DecodePOST(form url.Values, param string) (Envelope, error) {
	if err := checkParameters(form, param); err != nil {
		return Envelope{}, err
	}
	data, err := decodeParameter(form, param)
	if len(data) > MaxMessage {
		return Envelope{}, ErrTooLarge
	}
	// Some libraries compress a request in this binding too.
	if param == ParamRequest && !bytes.HasPrefix(data, []byte("<")) {
		if inflated, failure := inflate(data); failure == nil || errors.Is(failure, ErrTooLarge) {
			data, err = inflated, failure
		}
	}
	return Envelope{XML: data, RelayState: form.Get(ParamRelayState)}, err
}

// DecodeRedirect reads the HTTP-Redirect binding's query.
func DecodeRedirect(rawQuery, param string) (Envelope, error) {
	// The signature covers the values as they were escaped (SAML Bindings §3.4.4.1). One pass
	// makes both forms, so that what is verified is what is used.
	raw, values := url.Values{}, url.Values{}
	for pair := range strings.SplitSeq(rawQuery, "&") {
		switch name, escaped, _ := strings.Cut(pair, "="); name {
		case param, ParamRelayState, paramAlgorithm, paramSignature:
			value, err := url.QueryUnescape(escaped)
			if err != nil {
				return Envelope{}, fmt.Errorf("the parameter %s is not properly escaped", name)
			}
			raw.Add(name, escaped)
			values.Add(name, value)
		}
	}
	if err := checkParameters(values, param); err != nil {
		return Envelope{}, err
	}
	deflated, err := decodeParameter(values, param)
	if err != nil {
		return Envelope{}, err
	}
	envelope := Envelope{RelayState: values.Get(ParamRelayState)}
	if envelope.XML, err = inflate(deflated); err != nil {
		return Envelope{}, err
	}
	if values.Has(paramSignature) {
		envelope.redirect = &querySignature{signed: []byte(signedQuery(raw, param)), algorithm: values.Get(paramAlgorithm)}
		envelope.redirect.value, err = decodeParameter(values, paramSignature)
	}
	return envelope, err
}

func checkParameters(values url.Values, param string) error {
	for _, name := range []string{param, ParamRelayState, paramAlgorithm, paramSignature} {
		if len(values[name]) > 1 {
			return fmt.Errorf("the parameter %s is given twice", name)
		}
	}
	switch {
	case values.Get(param) == "":
		return fmt.Errorf("the parameter %s is missing", param)
	case len(values.Get(ParamRelayState)) > maxRelayState:
		return fmt.Errorf("the RelayState is over the limit of %d bytes", maxRelayState)
	}
	return nil
}

func decodeParameter(values url.Values, name string) ([]byte, error) {
	data, err := xml.DecodeBase64(values.Get(name))
	if err != nil {
		return nil, fmt.Errorf("the parameter %s is not valid base64", name)
	}
	return data, nil
}

func inflate(deflated []byte) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(deflated)), MaxMessage+1))
	if err != nil {
		return nil, errors.New("the message is not compressed with DEFLATE, as the HTTP-Redirect binding requires")
	}
	if len(data) > MaxMessage {
		return nil, ErrTooLarge
	}
	return data, nil
}

// signedQuery joins values that are already escaped, in the order that is signed.
func signedQuery(escaped url.Values, param string) string {
	var pairs []string
	for _, name := range []string{param, ParamRelayState, paramAlgorithm} {
		if escaped.Has(name) {
			pairs = append(pairs, name+"="+escaped.Get(name))
		}
	}
	return strings.Join(pairs, "&")
}

// A compressor is about a megabyte, too much to allocate for each message.
var compressors = sync.Pool{New: func() any {
	w, _ := flate.NewWriter(nil, flate.BestSpeed) // fails only for an invalid level
	return w
}}

// RedirectURL encodes a message for the HTTP-Redirect binding. It signs if given a key.
func RedirectURL(endpoint, param string, message []byte, relayState string, key crypto.Signer) (string, error) {
	var deflated bytes.Buffer
	w := compressors.Get().(*flate.Writer)
	defer compressors.Put(w)
	w.Reset(&deflated)
	if _, err := w.Write(message); err != nil {
		return "", err
	}
	if err := w.Close(); err != nil {
		return "", err
	}
	escaped := url.Values{param: {url.QueryEscape(base64.StdEncoding.EncodeToString(deflated.Bytes()))}}
	if relayState != "" {
		escaped.Set(ParamRelayState, url.QueryEscape(relayState))
	}
	if key != nil {
		escaped.Set(paramAlgorithm, url.QueryEscape(xmldsig.MethodFor(key).URI))
	}
	query := signedQuery(escaped, param)
	if key != nil {
		signature, err := xmldsig.SignBytes(key, []byte(query))
		if err != nil {
			return "", err
		}
		query += "&" + paramSignature + "=" + url.QueryEscape(base64.StdEncoding.EncodeToString(signature))
	}
	endpoint, _, _ = strings.Cut(endpoint, "#")
	if strings.Contains(endpoint, "?") {
		return endpoint + "&" + query, nil
	}
	return endpoint + "?" + query, nil
}

// POSTForm encodes a message for the HTTP-POST binding.
func POSTForm(param string, message []byte, relayState string) url.Values {
	form := url.Values{param: {base64.StdEncoding.EncodeToString(message)}}
	if relayState != "" {
		form.Set(ParamRelayState, relayState)
	}
	return form
}
