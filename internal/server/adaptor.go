package server

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/config"
	downstream "github.com/fedhub/fedhub/internal/downstream/saml"
	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/bridge"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/client"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/source"
	upstream "github.com/fedhub/fedhub/internal/upstream/saml"
)

// ownIDs gives the entityIDs of the hub as an identity provider and as a service.
func ownIDs(c *config.Config) (idp, sp string) {
	return cmp.Or(string(c.SAML.IdP.EntityID), c.URL.String()+downstream.MetadataPath), cmp.Or(string(c.SAML.SP.EntityID), c.URL.String()+upstream.MetadataPath)
}

func saml1Peers(c *config.Config) (all []string) {
	for _, p := range cmp.Or(c.SAML, new(config.SAML)).Peers {
		if p.SAML1 {
			all = append(all, p.EntityID)
		}
	}
	return all
}

func optIn(c *config.OptIn) bridge.OptIn {
	if c == nil {
		return bridge.OptIn{}
	}
	return bridge.OptIn{Entities: c.Entities, Category: string(c.Category)}
}

// ownScopes gives the hub's, and those of the homes in its configuration.
func ownScopes(c *config.Config) []attribute.Scope {
	all := scopes(c.Login.Scopes)
	for _, id := range configuredHomes(c) {
		all = append(all, describeConfigured(c, id).IdP.Scopes...)
	}
	return all
}

// addAdaptor follows the other federations, and publishes the faces. It comes after the catalog and the publisher.
func (m *metadata) addAdaptor(c *config.Config, now func() time.Time) error {
	a, own, homes := c.Adaptor, m.files.component, configuredHomes(c)
	isOwn := attribute.Reach(ownScopes(c))
	outer := bridge.NewOuter(&bridge.Outer{
		MDS: string(a.MDS), HTTP: outbound.Trusting(nil), Verifier: own.verifier, Own: c.URL.String() + "/", Log: m.log, Now: now,
		Inside: func(id string) bool {
			return m.catalog.Snapshot(now()).Entry(id) != nil || slices.Contains(homes, id) || strings.HasPrefix(id, client.OwnPrefix)
		},
		Reserved: func(domain string) bool {
			return isOwn(domain) || m.catalog.Snapshot(now()).Reaches(domain)
		},
	})
	for i, f := range a.Federations {
		following := &source.Following{
			Policy: source.Policy{MaxValidity: f.MaxValidity.Limit()}, Dir: filepath.Join(m.dir, "sources", "adaptor+"+string(f.Name)), Spool: &feed.Spool{Dir: m.dir},
			Interval: time.Duration(a.Refresh), Timeout: 2 * time.Minute, Watch: m.watch,
		}
		var ends []time.Time
		following.Trust, ends = m.files.trust(f.Certs, false)
		followed, err := outer.Follow(bridge.Terms{Name: string(f.Name), Registrars: convert[string](f.Registrars), Strip: removals(a.Strip)}, following)
		if err != nil {
			return c.At(fmt.Sprintf("adaptor.federations[%d]", i), err)
		}
		followed.PinEnds = ends
	}
	idp, sp := ownIDs(c)
	settings := bridge.Settings{
		URL: c.URL.String(), Component: own.pair, Rights: own.Rights, Signer: m.files.signing, Decryption: m.files.encryption,
		Homes: optIn(a.Homes), Services: optIn(a.Services), Select: newSelector(a.Select), Profile: a.Profile, Registrar: string(a.Registrar), Sirtfi: c.SAML.Sirtfi,
		Request: a.Request, OnePerson: c.Community != nil, Schema: c.Schema, MirrorTo: a.MirrorTo, Own: []string{idp, sp}, SAML1: saml1Peers(c),
		Local: func(_ context.Context, id string) (*entity.Entity, error) { return describeConfigured(c, id), nil },
	}
	if c.PKI.URL != nil {
		settings.BackChannel = c.PKI.URL.String()
	}
	m.adaptor = bridge.New(settings, m.catalog, outer, now)
	if m.addFaces(c, config.FacesFeed, a.Push); a.MirrorTo != nil {
		m.addFaces(c, config.MirrorsFeed, nil)
	}
	return nil
}

func (m *metadata) addFaces(c *config.Config, name config.Name, push *config.Push) {
	faces := &bridge.Faces{Adaptor: m.adaptor, Mirrors: name == config.MirrorsFeed, Spool: &feed.Spool{Dir: m.dir}, Log: m.log}
	publisher := *m.publisher
	publisher.Catalog = &catalog.Catalog{Sources: []*catalog.Source{{Name: string(name), Provider: faces}}}
	m.faces = append(m.faces, publisher.Catalog)
	m.addFeed(c, &publisher, config.NewFeed(name, push))
}

// others gives the catalogs beside the hub's own, with what feeds one before it.
func (m *metadata) others() []*catalog.Catalog {
	if m.adaptor == nil {
		return []*catalog.Catalog{m.published}
	}
	return append([]*catalog.Catalog{m.published, &m.adaptor.Outer.Catalog}, m.faces...)
}

// addAdaptor puts the faces into the flow. It comes after the SAML adapters are made, and before they add their routes.
func (s *Server) addAdaptor(mux *web.Mux) {
	a := s.metadata.adaptor
	a.Local, s.homes.Abroad, s.flow.Exposed = s.describe, a.Outer, a.Exposed
	s.consumer.Adaptor, s.consumer.Prober = a, s.prober(fence(s.config))
	if s.config.Adaptor.Homes != nil {
		s.faces = &downstream.Faces{Hub: s.provider.Back, Adaptor: a}
		s.faces.Register(mux, &s.components)
	}
}
