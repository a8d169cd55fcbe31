package server

import (
	"context"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/config"
	downstream "github.com/fedhub/fedhub/internal/downstream/saml"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/policy"
	"github.com/fedhub/fedhub/internal/trust/discovery"
	"github.com/fedhub/fedhub/internal/trust/entity"
	upstream "github.com/fedhub/fedhub/internal/upstream/guest"
)

// addGuestHome lets guests log in at the hub.
func (s *Server) addGuestHome(ctx context.Context, mux *web.Mux) {
	g, name := s.Guests, s.config.Guests.Name
	home := &upstream.Adapter{Guests: g, Flow: s.flow, Party: login.Party{Name: entity.English(name), HelpEmail: s.flow.Site.Brand.HelpEmail, Fixed: true, Standing: policy.Standing{
		Scopes: []attribute.Scope{{Value: g.Scope}}, Sirtfi: s.config.SAML != nil && s.config.SAML.Sirtfi,
		Kept: &policy.Kept{Vouches: guest.Vouched, Entitlements: attribute.Prefix(g.Prefix), Current: g.Current},
	}}}
	s.homes.Others = append(s.homes.Others, discovery.Other{ID: g.Home, Name: name, Domains: []string{g.Scope}, Aside: true, Own: true, Offered: &s.guestsOffered})
	s.flow.Upstreams = append(s.flow.Upstreams, home)
	home.Register(mux)
	s.offerGuests(ctx)
}

// offerGuests notices the first authority, which a command or another node may have made.
func (s *Server) offerGuests(ctx context.Context) {
	var exist bool
	if err := s.Community.Read(ctx, func(t *txn.T) error {
		exist = guest.Exist(t)
		return nil
	}); err == nil { // readiness tells of a database that is down
		s.guestsOffered.Store(exist)
	}
}

// addGuestProvider makes guests an identity provider of their own, on the pattern of the hub's.
func (s *Server) addGuestProvider(mux *web.Mux, p downstream.Provider, signer keys.Pair) {
	c := s.config
	p.Self, p.Signer = self(c, p.Site, c.Guests.Face, config.GuestMetadataPath, entity.CategorySupport), signer
	p.Self.UI.Name, p.Self.UI.InformationURL = entity.English(c.Guests.Name), entity.English(p.Site.Address(guest.PublicPath))
	p.Self.UI.Description = entity.English("Vetted accounts for people whose own institution has no identity provider.")
	p.Scopes, p.Alone = []attribute.Scope{{Value: s.Guests.Scope}}, &downstream.Alone{Name: "guest", Home: s.Guests.Home, Scopes: []string{s.Guests.Scope}}
	p.Register(mux)
}
