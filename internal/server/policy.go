package server

import (
	"cmp"
	"context"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/ldapconn"
	"github.com/fedhub/fedhub/internal/policy"
	"github.com/fedhub/fedhub/internal/policy/aggregate"
	"github.com/fedhub/fedhub/internal/trust/client"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// newPolicy makes the policy of a configuration. All else comes from the one that the hub started with.
func (s *Server) newPolicy(c *config.Config) (*policy.Policy, error) {
	a := &c.Attributes
	p := &policy.Policy{
		Schema: c.Schema, Scopes: convert[string](s.config.Login.Scopes), Keep: time.Duration(a.Keep),
		Own: a.OwnEntitlements, Homes: a.Homes, Access: c.Access, Release: c.Release, Consent: c.Consent,
	}
	if k := s.config.Community; k != nil {
		p.Community, p.Own = &policy.Community{Naming: k.Naming, URL: s.config.URL.String()}, slices.Concat(p.Own, k.Prefixes())
	}
	if s.broker != nil {
		p.Shared = s.Registry.Conversions
	}
	for i := range a.Conversions {
		p.Conversions = append(p.Conversions, a.Conversions[i].Loaded)
	}
	var errs []error
	for i := range a.Sources {
		from := &a.Sources[i]
		source := &policy.Source{
			Name: attribute.Source(from.Name), Label: from.Label, Audience: from.Audience, Homes: from.Homes,
			Attributes: from.Attributes, Scopes: scopes(from.Scopes), Entitlements: from.Entitlements, Exclusive: from.Exclusive,
			Required: from.Required, Reuse: time.Duration(from.Reuse),
		}
		fetcher, key, err := s.newFetcher(from, p)
		if err != nil {
			errs = append(errs, c.At(fmt.Sprintf("attributes.sources[%d].%s", i, key), err))
		}
		source.Client = aggregate.NewClient(fetcher, time.Duration(from.Timeout))
		p.Sources = append(p.Sources, source)
	}
	return p, errors.Join(errs...)
}

func scopes(domains []config.Domain) (all []attribute.Scope) {
	for _, domain := range domains {
		all = append(all, attribute.Scope{Value: string(domain)})
	}
	return all
}

// newFetcher gives, with an error, the key that is at fault.
func (s *Server) newFetcher(c *config.AttributeSource, p *policy.Policy) (f aggregate.Fetcher, key string, err error) {
	var roots *x509.CertPool
	if c.CA != "" {
		if roots, err = keys.LoadRoots(string(c.CA)); err != nil {
			return nil, "ca", err
		}
	}
	switch {
	case c.LDAP != nil:
		l := &aggregate.LDAP{Server: ldapconn.Server{URL: &c.LDAP.URL.URL, Roots: roots, BindDN: c.LDAP.BindDN}, Base: c.LDAP.Base, Filter: c.LDAP.Filter, Many: c.LDAP.Many}
		l.Read = convert[string](append(slices.Clip(c.Attributes), attribute.ExpiryDate))
		for _, set := range p.ForSource(attribute.Source(c.Name)) {
			l.Read = append(l.Read, convert[string](set.Inputs())...)
		}
		l.Read = slices.Compact(slices.Sorted(slices.Values(l.Read)))
		l.Password, err = c.LDAP.Password.Reveal()
		return l, "ldap.password", err
	case c.HTTP != nil && c.HTTP.User != "":
		password, err := c.HTTP.Password.Reveal()
		basic := "Basic " + base64.StdEncoding.EncodeToString([]byte(c.HTTP.User+":"+password))
		return &aggregate.JSON{URL: c.HTTP.URL, Roots: roots, Fields: c.HTTP.Fields, Authorization: basic}, "http.password", err
	case c.HTTP != nil:
		token, err := c.HTTP.Token.Reveal()
		if token != "" {
			token = "Bearer " + token
		}
		return &aggregate.JSON{URL: c.HTTP.URL, Roots: roots, Fields: c.HTTP.Fields, Authorization: token}, "http.token", err
	}
	return &aggregate.Authority{
		EntityID: c.SAML.EntityID, NameID: c.SAML.NameID, Format: saml.Format(cmp.Or(c.SAML.Format, config.URI(saml.FormatUnspecified))), Roots: roots,
		AllowLegacy: s.consumer.Peers[c.SAML.EntityID].AllowLegacy, Unsigned: c.SAML.Unsigned,
		Self: s.consumer.Self.ID, Signer: s.consumer.Signer, Decryption: s.consumer.Decryption, Catalog: s.Catalog,
	}, "", nil
}

// Reload reads the configuration again, and puts its policy in force. If any of it is
// refused, the running policy stays.
func (s *Server) Reload(ctx context.Context) error {
	c, err := config.Load(s.config.Path)
	var next *reloaded
	if err == nil && s.flow != nil {
		next, err = s.prepare(ctx, c)
	}
	if s.reloadRefused.Store(err != nil); err != nil {
		for line := range strings.SplitSeq(err.Error(), "\n") {
			s.log.ErrorContext(ctx, "the reload is refused, and the running policy stays", "error", line)
		}
		return err
	}
	applied := func(key string) bool {
		name, inOIDC := strings.CutPrefix(key, "oidc.")
		return next != nil && (slices.Contains(config.PolicySections, key) || inOIDC && slices.Contains(config.ReloadedOIDC, name))
	}
	if others := slices.DeleteFunc(s.config.Changed(c), applied); len(others) > 0 {
		s.log.WarnContext(ctx, "these changes need a restart", "sections", others)
	}
	if next == nil {
		return nil
	}
	for _, service := range next.review.services {
		if s.flow.Policy.Policy().Access.Guards(service) && !next.policy.Access.Guards(service) {
			s.log.WarnContext(ctx, "a service has lost its last permit, and is now open to everyone who is not denied", "service", service.ID)
		}
	}
	if s.flow.Policy.Enact(next.policy); s.clients != nil {
		s.clients.Enact(next.setup)
	}
	next.review.log(ctx, s.log)
	s.log.InfoContext(ctx, "policy reloaded")
	return nil
}

// reloaded is what a reload puts in force.
type reloaded struct {
	policy *policy.Policy
	setup  *client.Setup
	review *review
}

func (s *Server) prepare(ctx context.Context, c *config.Config) (next *reloaded, err error) {
	for key, differs := range map[string]bool{"saml": (c.SAML == nil) != (s.config.SAML == nil), "oidc": (c.OIDC == nil) != (s.config.OIDC == nil), "cas": (c.CAS == nil) != (s.config.CAS == nil)} {
		if differs {
			return nil, c.At(key, errors.New("switching logins on or off needs a restart"))
		}
	}
	if !slices.Equal(c.OwnEntitlements()[len(c.Attributes.OwnEntitlements):], s.config.OwnEntitlements()[len(s.config.Attributes.OwnEntitlements):]) {
		return nil, c.At("community", errors.New("switching the community on or off, or changing its namespace, needs a restart"))
	}
	next = new(reloaded)
	if next.review, err = reviewPolicy(ctx, c, s.metadata, s.now(), s.DB); err != nil {
		return nil, err
	}
	var ofClients error
	if c.OIDC != nil {
		next.setup, ofClients = loadClients(c)
	}
	next.policy, err = s.newPolicy(c)
	return next, errors.Join(append(next.review.faults, err, ofClients)...)
}
