package server

import (
	"embed"
	"net/http"

	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/downstream/cas"
	"github.com/fedhub/fedhub/internal/downstream/oidc"
	downstream "github.com/fedhub/fedhub/internal/downstream/saml"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/registry"
	"github.com/fedhub/fedhub/internal/trust/discovery"
	"github.com/fedhub/fedhub/internal/trust/mdq"
	upstream "github.com/fedhub/fedhub/internal/upstream/saml"
)

type frontView struct {
	Name, Description, HelpEmail string
	Login, Guests                bool
	Links                        []frontLink
}

type frontLink struct {
	For, Label, Path string
}

//go:embed front.html registry.html
var templates embed.FS

var frontPage = web.NewPage[frontView](templates, "front.html")

// frontPage is also the errorURL and the default InformationURL in the hub's metadata.
func (s *Server) frontPage(site *web.Site) web.Handler {
	view := frontView{Name: site.Brand.Name, Description: s.config.Site.Description, HelpEmail: site.Brand.HelpEmail}
	c := s.config
	add := func(on bool, links ...frontLink) {
		if on {
			view.Links = append(view.Links, links...)
		}
	}
	view.Login = c.HasLogin()
	add(c.Community != nil, frontLink{"People and groups", "Administration", role.AdminPath})
	add(c.Registry != nil, frontLink{"Your service or identity provider", "The registry", registry.Path})
	add(c.OIDC != nil, frontLink{"OpenID provider", "The discovery document", oidc.DiscoveryPath})
	add(c.CAS != nil, frontLink{For: "CAS server", Label: site.Address(cas.Path)})
	add(c.SAML != nil, frontLink{"Metadata for services", "The hub as an identity provider", downstream.MetadataPath},
		frontLink{"Metadata for institutions", "The hub as a service provider", upstream.MetadataPath})
	add(c.Guests != nil && c.SAML != nil, frontLink{"Metadata for guests", "Guest accounts as an identity provider", config.GuestMetadataPath})
	for _, f := range s.metadata.feeds {
		add(true, frontLink{"Signed feed", f.Name + ".xml", feedPath(f.Name)})
	}
	add(c.MDQ != nil, frontLink{For: "Metadata Query", Label: site.Address("/mdq/")})
	add(c.Metadata.Signing != nil, frontLink{"Metadata signer", "signer.crt", mdq.SignerPath})
	add(c.Discovery != nil, frontLink{For: "Discovery service", Label: site.Address(discovery.Path)})
	return func(w http.ResponseWriter, _ *http.Request) error {
		view := view
		view.Guests = s.guestsOffered.Load()
		return frontPage.Render(w, site, http.StatusOK, view)
	}
}
