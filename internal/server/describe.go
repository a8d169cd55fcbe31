package server

import (
	"cmp"
	"context"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/trust/client"
	"github.com/fedhub/fedhub/internal/trust/entity"
	certhome "github.com/fedhub/fedhub/internal/upstream/certificate"
	"github.com/fedhub/fedhub/internal/upstream/local"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// describe is for a home or a service that has no SAML metadata. It gives nil for any other ID.
func (s *Server) describe(ctx context.Context, id string) (*entity.Entity, error) {
	if e := describeConfigured(s.config, id); e != nil || s.clients == nil || !client.IsID(id) {
		return e, nil
	} else if known, err := s.clients.Has(ctx, id); !known {
		return nil, err
	}
	party, err := s.openID.Service(ctx, id)
	if err != nil {
		return nil, err
	}
	request, err := s.openID.Request(ctx, id, nil, nil)
	if err != nil { // it logs nobody in
		return nil, ctx.Err()
	}
	e := localEntity(s.config, id, entity.Category, config.Listing{
		Label: party.Name.In().Value, PrivacyURL: config.WebURL(party.PrivacyURL.In().Value), Categories: convert[attribute.Category](party.Categories),
	})
	return asService(e, s.config.Schema, request.Attributes), nil
}

// configuredHomes lists the homes that have no SAML metadata.
func configuredHomes(c *config.Config) (all []string) {
	if c.Guests != nil {
		all = append(all, string(c.Guests.EntityID))
	}
	for _, home := range c.Homes {
		all = append(all, home.Issuer)
	}
	for _, home := range cmp.Or(c.X509Login, new(config.X509Login)).Homes {
		all = append(all, certhome.ID(string(home.Name)))
	}
	for _, home := range c.LocalHomes {
		all = append(all, local.ID(string(home.Name)))
	}
	return all
}

func describeConfigured(c *config.Config, id string) *entity.Entity {
	home := func(l config.Listing, domains ...config.Domain) *entity.Entity {
		e := localEntity(c, id, entity.CategorySupport, l)
		e.IdP = &entity.IdP{Descriptor: entity.Descriptor{UI: e.UI}, Scopes: scopes(domains)}
		return e
	}
	if g := c.Guests; g != nil && string(g.EntityID) == id {
		return home(config.Listing{Label: g.Name, Categories: convert[attribute.Category](g.Categories)}, g.Scope)
	}
	for _, h := range c.Homes {
		if h.Issuer == id {
			return home(config.Listing{Label: h.Label}, h.Domains...)
		}
	}
	for _, h := range cmp.Or(c.X509Login, new(config.X509Login)).Homes {
		if certhome.ID(string(h.Name)) == id {
			return home(config.Listing{Label: h.Label}, h.Domains...)
		}
	}
	for _, h := range c.LocalHomes {
		if local.ID(string(h.Name)) == id {
			return home(h.Listing, h.Domains...)
		}
	}
	for i, service := range casServices(c) {
		if service.ID == id {
			return asService(localEntity(c, id, entity.Category, c.CAS.Services[i].Listing), c.Schema, service.Requests())
		}
	}
	return nil
}

// localEntity has the hub's organisation and contacts, since its operator runs such a party.
func localEntity(c *config.Config, id, categoryName string, l config.Listing) *entity.Entity {
	e := operated(c, categoryName, convert[string](l.Categories))
	e.ID, e.UI = id, entity.UI{
		Name: entity.English(l.Label), Description: entity.English(l.Description),
		InformationURL: entity.English(string(l.InformationURL)), PrivacyURL: entity.English(string(l.PrivacyURL)),
	}
	return &e
}

func asService(e *entity.Entity, schema *attribute.Schema, requests []attribute.Request) *entity.Entity {
	set := entity.AttributeSet{Indexed: entity.Indexed{Index: new(0)}, Name: e.UI.Name}
	for _, r := range requests {
		if r.Name == attribute.OwnMail {
			r.Name = attribute.Mail
		}
		if d := schema.Of(r.Name); d != nil {
			set.Requested = append(set.Requested, entity.RequestedAttribute{Attribute: saml.NewAttribute(d.URI, string(d.Name)), Required: r.Need >= attribute.Required && !d.Issued})
		}
	}
	e.SP = &entity.SP{Descriptor: entity.Descriptor{UI: e.UI}, AttributeSets: []entity.AttributeSet{set}}
	return e
}
