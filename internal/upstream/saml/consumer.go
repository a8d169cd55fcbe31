// Package saml is the hub's SAML 2.0 service provider: its face towards home organisations.
package saml

import (
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/login/slo"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xmlenc"
)

// Routes.
const (
	MetadataPath = "/saml/sp/metadata"
	ACSPath      = "/saml/sp/acs"
	LogoutPath   = "/saml/sp/slo"
)

// Peer holds the exceptions made for one home.
type Peer struct {
	AllowLegacy    bool
	SignedRequests bool // are sent, whatever its metadata says
	OmitScoping    bool
	NoLogout       bool
}

// Consumer implements [login.Upstream].
type Consumer struct {
	// Self is what the hub's metadata says of it, apart from roles.
	Self       entity.Entity
	Requested  []*attribute.Definition
	Signer     keys.Pair
	Decryption keys.Pair
	Peers      map[string]Peer
	Catalog    *catalog.Catalog
	Flow       *login.Flow
	Site       *web.Site
	Now        func() time.Time
	Fence      *outbound.Fence

	logout *slo.Face
}

// Protocol implements [login.Upstream].
func (c *Consumer) Protocol() login.Protocol { return "saml2" }

// Register adds the consumer's routes.
func (c *Consumer) Register(mux *web.Mux) {
	c.logout = &slo.Face{Channel: "saml2-home", Self: c.Self.ID, Path: LogoutPath, Home: true, Peer: c.logoutPeer, Signer: c.Signer, Fence: c.Fence, Desk: c.Flow.Logout}
	c.Flow.Logout.Adapters[c.logout.Channel] = c.logout
	c.logout.Register(mux, c.Flow.Limited)
	mux.Handle("GET "+MetadataPath, web.Document(entity.MediaType, c.metadata().Document()))
	mux.Handle("POST "+ACSPath, c.Site.Handle(c.receive))
}

func (c *Consumer) metadata() *entity.Entity {
	self := c.Self
	self.Attributes = append(slices.Clip(self.Attributes), saml.NewAttribute(entity.SubjectIDRequired, "", "any"))
	set := entity.AttributeSet{Indexed: entity.Indexed{Index: new(0)}, Name: self.UI.Name}
	for _, d := range c.Requested {
		set.Requested = append(set.Requested, entity.RequestedAttribute{
			Attribute: saml.NewAttribute(d.URI, string(d.Name)),
			// Many homes release only what is marked so. These are the Research and Scholarship minimum.
			Required: d.Name == attribute.PrincipalName || d.Name == attribute.Mail || d.Name == attribute.DisplayName,
		})
	}
	self.SP = &entity.SP{
		Descriptor: entity.Descriptor{
			UI: self.UI, Logout: c.logout.Endpoints(),
			Keys: []entity.Key{
				entity.NewKey(entity.Signing, c.Signer.Certificate),
				entity.NewKey(entity.Encryption, c.Decryption.Certificate, xmlenc.Advertised()...),
			},
		},
		ACS:           []entity.Endpoint{{Indexed: entity.Indexed{Index: new(0)}, Binding: saml.BindingPOST, Location: c.Site.Address(ACSPath)}},
		AttributeSets: []entity.AttributeSet{set},
	}
	return &self
}

func (c *Consumer) home(id string) (*entity.Entity, error) {
	return c.Catalog.Peer(id, entity.RoleIdP, c.Now())
}

func (c *Consumer) logoutPeer(_ context.Context, id string) (slo.Peer, error) {
	home, err := c.home(id)
	if err != nil {
		return slo.Peer{}, err
	}
	return slo.Peer{Descriptor: &home.IdP.Descriptor, Name: home.Name(home.IdP.UI), AllowLegacy: c.Peers[id].AllowLegacy, NoLogout: c.Peers[id].NoLogout}, nil
}

// Home implements [login.Upstream].
func (c *Consumer) Home(id string) (login.Party, error) {
	home, err := c.home(id)
	if err != nil {
		return login.Party{}, err
	}
	party := login.PartyOf(home, &home.IdP.Descriptor)
	// The service that a home knows is the hub.
	party.Scopes, party.HelpURL = home.IdP.Scopes, strings.ReplaceAll(party.HelpURL, "ERRORURL_RP", url.QueryEscape(c.Self.ID))
	party.Sirtfi = home.Has(entity.Certification, entity.Sirtfi)
	return party, nil
}
