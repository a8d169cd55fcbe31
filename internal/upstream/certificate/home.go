package certificate

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/trust/client"
	"github.com/fedhub/fedhub/internal/wire/grid"
)

// class is SAML's for a client certificate.
const class = "urn:oasis:names:tc:SAML:2.0:ac:classes:TLSClient"

// ID gives a home's, as rules have it.
func ID(name string) string { return client.OwnPrefix + "x509-home:" + name }

// Home is one or more certificate authorities whose people log in.
type Home struct {
	Name, Label string
	// Anchors are trusted as they are. Intermediates only complete the chains that browsers send.
	Anchors, Intermediates []*x509.Certificate
	// Subjects, if there are any, are the names that a person's must be below.
	Subjects  []grid.Name
	Domains   []string
	Assurance []string
	CRLs      []*Source
}

// Trust sorts certificates into anchors, and those that another of them has issued. It comes after CRLs are set.
func (h *Home) Trust(all []*x509.Certificate) error {
	for _, source := range h.CRLs {
		source.issuers = all
	}
	for _, c := range all {
		if !c.IsCA {
			return fmt.Errorf("%s is not a certificate authority", c.Subject)
		}
		if slices.ContainsFunc(all, func(above *x509.Certificate) bool {
			return !keys.Same(above.PublicKey, c.PublicKey) && keys.Issued(above, c)
		}) {
			h.Intermediates = append(h.Intermediates, c)
		} else {
			h.Anchors = append(h.Anchors, c)
		}
	}
	return nil
}

func checkLeaf(leaf *x509.Certificate) error {
	switch {
	case grid.IsProxy(leaf):
		return errors.New("it is a proxy, which others may hold; use the certificate that it was made from")
	case leaf.IsCA || len(leaf.DNSNames)+len(leaf.IPAddresses) > 0:
		return errors.New("it is an authority's or a host's, not a person's")
	case leaf.KeyUsage != 0 && leaf.KeyUsage&x509.KeyUsageDigitalSignature == 0:
		return errors.New("its key is not for signatures")
	}
	return keys.CheckSound(leaf.PublicKey)
}

// verify takes the certificates of a handshake, which has proven the key of the first.
func (h *Home) verify(ctx context.Context, sent []*x509.Certificate, now time.Time) (*login.Authentication, error) {
	leaf := sent[0]
	if err := checkLeaf(leaf); err != nil {
		return nil, err
	}
	chains, err := leaf.Verify(x509.VerifyOptions{
		Roots: keys.Pool(h.Anchors...), Intermediates: keys.Pool(slices.Concat(h.Intermediates, sent[1:])...),
		CurrentTime: now, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	if errors.As(err, new(x509.UnknownAuthorityError)) {
		return nil, fmt.Errorf("its issuer, %.200q, is not trusted here", leaf.Issuer)
	} else if err != nil {
		return nil, err
	}
	// An intermediate that was issued anew has two chains, of which one may be revoked.
	for _, chain := range chains {
		if fault := h.checkChain(ctx, chain, now); fault == nil {
			return h.describe(chain, now)
		} else if err == nil {
			err = fault
		}
	}
	return nil, err
}

func (h *Home) checkChain(ctx context.Context, chain []*x509.Certificate, now time.Time) error {
	for i := 1; i < len(chain); i++ {
		if err := keys.CheckSound(chain[i].PublicKey); err != nil {
			return fmt.Errorf("the authority %.200q: %w", chain[i].Subject, err)
		} else if err := h.checkRevocation(ctx, chain[i-1], chain[i], now); err != nil {
			return err
		}
	}
	return nil
}

// describe knows a person by every name in the chain, so that no authority can speak for another's people, and a renewal changes nothing.
func (h *Home) describe(chain []*x509.Certificate, now time.Time) (*login.Authentication, error) {
	var names []string
	for _, c := range chain {
		name, err := grid.ReadName(c.RawSubject)
		if err != nil {
			return nil, err
		} else if c == chain[0] && h.Subjects != nil && !slices.ContainsFunc(h.Subjects, name.Within) {
			return nil, fmt.Errorf("its subject is outside those that %s may speak for", h.Label)
		}
		names = append(names, name.String())
	}
	leaf := chain[0]
	a := &login.Authentication{
		Home: ID(h.Name), Instant: now, Class: class, Until: leaf.NotAfter,
		Identifiers: []people.Identifier{{Kind: people.Subject, Value: secret.Hash(names...)}},
		Sent: []attribute.Statement{
			{Name: string(attribute.Mail), Values: leaf.EmailAddresses}, {Name: string(attribute.Assurance), Values: h.Assurance},
			{Name: "voPersonCertificateDN", Values: []string{leaf.Subject.String()}}, {Name: "voPersonCertificateIssuerDN", Values: []string{leaf.Issuer.String()}},
			{Name: string(attribute.DisplayName), Values: []string{cmp.Or(leaf.Subject.CommonName, leaf.Subject.String())}},
		},
	}
	return a, nil
}
