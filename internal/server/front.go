package server

import (
	"embed"
	"net/http"

	downstream "github.com/fedhub/fedhub/internal/downstream/saml"
	"github.com/fedhub/fedhub/internal/platform/web"
	upstream "github.com/fedhub/fedhub/internal/upstream/saml"
)

type frontView struct {
	Name, Description, HelpEmail string
	IdPMetadata, SPMetadata      string
}

//go:embed front.html
var templates embed.FS

var frontPage = web.NewPage[frontView](templates, "front.html")

// frontPage is also the errorURL and the default InformationURL in the hub's metadata.
func (s *Server) frontPage(site *web.Site) web.Handler {
	view := frontView{Name: site.Brand.Name, Description: s.config.Site.Description, HelpEmail: site.Brand.HelpEmail}
	if s.config.SAML != nil {
		view.IdPMetadata, view.SPMetadata = site.Address(downstream.MetadataPath), site.Address(upstream.MetadataPath)
	}
	return func(w http.ResponseWriter, _ *http.Request) error {
		return frontPage.Render(w, site, http.StatusOK, view)
	}
}
