package aggregate

import (
	"bytes"
	"context"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Authority sends an AttributeQuery to a SAML attribute authority from the catalog.
type Authority struct {
	EntityID    string
	NameID      attribute.Template
	Format      saml.Format
	AllowLegacy bool
	// Unsigned leaves it to TLS to show who asks.
	Unsigned bool
	// Roots vouch for its TLS certificate, unless the key of that is in its metadata. Nil means the system's.
	Roots *x509.CertPool

	Self               string // the entityID of the hub as a service provider
	Signer, Decryption keys.Pair
	Catalog            *catalog.Catalog
}

// Keys implements [Fetcher].
func (a *Authority) Keys() []attribute.Name { return a.NameID.Names }

// Query implements [Fetcher].
func (a *Authority) Query(person attribute.Set) string {
	return fmt.Sprintf("%q %q %q", a.EntityID, a.Format, a.NameID.Fill(person.First))
}

// Fetch implements [Fetcher].
func (a *Authority) Fetch(ctx context.Context, person attribute.Set, now time.Time) (Answer, error) {
	e, err := a.Catalog.Peer(a.EntityID, entity.RoleAA, now)
	if err != nil {
		return Answer{}, err
	}
	endpoints := entity.WithBinding(e.AA.Services, saml.BindingSOAP)
	i := slices.IndexFunc(endpoints, func(e entity.Endpoint) bool { return new(web.SecureURL).UnmarshalText([]byte(e.Location)) == nil })
	if i < 0 {
		return Answer{}, errors.New("its metadata has no AttributeService for SOAP over https")
	}
	query := &saml.Query{
		Kind: saml.AttributeQuery, ID: saml.NewID(), IssueInstant: now, Issuer: a.Self, Destination: endpoints[i].Location,
		Subject: saml.NameID{Value: a.NameID.Fill(person.First), Format: a.Format},
	}
	trust := e.AA.Trust(a.AllowLegacy)
	received, err := a.send(ctx, query, trust)
	if err != nil {
		return Answer{}, err
	}
	assertion, err := received.Accept(query, a.EntityID, trust, []crypto.Signer{a.Decryption.Key}, now)
	var status *saml.StatusError
	switch {
	case errors.As(err, &status) && status.Detail == saml.UnknownPrincipal:
		return Answer{Unknown: true}, nil
	case status != nil: // its message may name the person
		return Answer{}, &saml.StatusError{Code: status.Code, Detail: status.Detail}
	case err != nil:
		return Answer{}, err
	}
	answer := Answer{Until: assertion.NotOnOrAfter}
	if assertion.OneTimeUse {
		answer.Until = now
	}
	if assertion.Proxy != nil {
		return Answer{}, errors.New("its assertion has a ProxyRestriction, which the hub cannot pass on")
	}
	for _, sent := range assertion.Attributes {
		answer.Sent = append(answer.Sent, attribute.Sent(sent.Name, sent.Texts(), sent.Structured))
	}
	return answer, nil
}

func (a *Authority) send(ctx context.Context, query *saml.Query, trust xmldsig.Trust) (*saml.Answer, error) {
	signer := &a.Signer
	if a.Unsigned {
		signer = nil
	}
	message, err := query.Marshal(signer)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, query.Destination, bytes.NewReader(message))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", saml.SOAPMediaType)
	request.Header.Set("SOAPAction", saml.SOAPAction)
	request.Close = true // the next query is checked against the metadata of its own time
	got, err := exchange(newHTTPClient(a.tlsConfig(request.URL, trust)), request)
	if err != nil {
		return nil, err
	}
	if got.status != http.StatusOK {
		return nil, got.unexpected()
	}
	return saml.ParseAnswer(got.body)
}

// tlsConfig offers the hub's signing key as the client's, as the back channel has it.
func (a *Authority) tlsConfig(address *url.URL, trust xmldsig.Trust) *tls.Config {
	own := a.Signer.TLS()
	return &tls.Config{
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own, nil },
		InsecureSkipVerify:   true, //nolint:gosec // VerifyConnection does it
		VerifyConnection: func(state tls.ConnectionState) error {
			leaf := state.PeerCertificates[0]
			if trust.Holds(leaf.PublicKey) {
				return nil
			}
			options := x509.VerifyOptions{DNSName: address.Hostname(), Roots: a.Roots, Intermediates: x509.NewCertPool()}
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
