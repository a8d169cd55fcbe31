// Package soap sends SAML messages to an entity over the SOAP binding.
package soap

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Endpoint finds the first that takes a SOAP binding over a secure connection.
func Endpoint(endpoints []entity.Endpoint, binding saml.Binding) (address string, found bool) {
	for _, e := range entity.WithBinding(endpoints, binding) {
		if web.IsSecure(e.Location) {
			return e.Location, true
		}
	}
	return "", false
}

// Caller talks to one entity.
type Caller struct {
	// Own is offered as the TLS client's key, as the back channel has it.
	Own keys.Pair
	// The server's TLS key must be in Trust, or else be vouched for by Roots. Nil means the system's.
	Trust xmldsig.Trust
	Roots *x509.CertPool
	Fence *outbound.Fence
	// Check, if set, takes the place of Roots: the key must be in Trust, and its certificate must pass.
	Check func(*x509.Certificate) error
}

// Ask sends a query, and gives the answer for the caller to accept.
func (c Caller) Ask(ctx context.Context, address string, query *saml.Query, signer *keys.Pair) (*saml.Answer, error) {
	message, err := query.Marshal(signer)
	if err != nil {
		return nil, err
	}
	reply, err := c.send(ctx, address, message)
	if err != nil {
		return nil, err
	}
	answer, err := saml.ParseAnswer(reply.Body)
	switch {
	case reply.Status != http.StatusOK && errors.As(err, new(*saml.FaultError)):
		return nil, fmt.Errorf("%w: %w", reply.Unexpected(), err)
	case reply.Status != http.StatusOK:
		return nil, reply.Unexpected()
	case err != nil:
		return nil, err
	}
	answer.Server = reply.ServerKey
	return answer, nil
}

// Call sends an envelope, and gives the one that comes back.
func (c Caller) Call(ctx context.Context, address string, envelope []byte) ([]byte, error) {
	reply, err := c.send(ctx, address, envelope)
	if err == nil && reply.Status != http.StatusOK {
		err = reply.Unexpected()
	}
	return reply.Body, err
}

func (c Caller) send(ctx context.Context, address string, envelope []byte) (outbound.Reply, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(envelope))
	if err != nil {
		return outbound.Reply{}, err
	} else if c.Check != nil && request.URL.Scheme != "https" {
		return outbound.Reply{}, errors.New("its endpoint is not https, as mutual TLS needs")
	}
	request.Header.Set("Content-Type", saml.SOAPMediaType)
	request.Header.Set("SOAPAction", saml.SOAPAction)
	request.Close = true // the next call is checked against the metadata of its own time
	return outbound.Do(outbound.NewClient(c.tlsConfig(request.URL.Hostname()), c.Fence), request)
}

func (c Caller) tlsConfig(host string) *tls.Config {
	own := c.Own.TLS()
	return &tls.Config{
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own, nil },
		InsecureSkipVerify:   true, //nolint:gosec // VerifyConnection does it
		VerifyConnection: func(state tls.ConnectionState) error {
			leaf := state.PeerCertificates[0]
			switch known := c.Trust.Holds(leaf.PublicKey); {
			case c.Check != nil && known:
				return c.Check(leaf)
			case c.Check != nil:
				return errors.New("its TLS key is not in its metadata")
			case known:
				return nil
			}
			options := x509.VerifyOptions{DNSName: host, Roots: c.Roots, Intermediates: x509.NewCertPool()}
			for _, certificate := range state.PeerCertificates[1:] {
				options.Intermediates.AddCert(certificate)
			}
			if _, err := leaf.Verify(options); err != nil {
				return fmt.Errorf("its TLS key is not in its metadata, and %w", err)
			}
			return nil
		},
	}
}
