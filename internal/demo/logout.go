package demo

import (
	"maps"
	"net/http"
	"slices"
	"time"

	downstream "github.com/fedhub/fedhub/internal/downstream/saml"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// logOut takes the hub's LogoutRequest.
func (s *service) logOut(w http.ResponseWriter, r *http.Request) error {
	hub, err := s.fetchHub(r.Context(), downstream.MetadataPath)
	if err != nil {
		return err
	}
	request, err := s.readLogout(r, hub.IdP.Trust(false))
	if err != nil {
		return s.refuse(err)
	}
	s.mu.Lock()
	maps.DeleteFunc(s.visits, func(_ string, v visit) bool {
		return v.Assertion != nil && slices.Contains(request.SessionIndexes, v.Assertion.SessionIndex)
	})
	s.mu.Unlock()
	response := &saml.Logout{ID: saml.NewID(), Issuer: s.entityID(), Destination: hub.IdP.Logout[0].Location, IssueInstant: time.Now(), InResponseTo: request.ID, Code: saml.Success}
	message, err := response.Marshal(saml.BindingRedirect, s.key)
	if err != nil {
		return err
	}
	location, err := saml.RedirectURL(response.Destination, saml.ParamResponse, message, "", s.key.Key)
	if err != nil {
		return err
	}
	return web.Redirect(location)(w, r)
}

func (s *service) readLogout(r *http.Request, trust xmldsig.Trust) (*saml.Logout, error) {
	envelope, err := saml.DecodeRedirect(r.URL.RawQuery, saml.ParamRequest)
	if err != nil {
		return nil, err
	}
	received, err := saml.ReadLogout(envelope, saml.ParamRequest)
	if err != nil {
		return nil, err
	}
	request, err := received.Verify(trust, s.site.Address("/slo"))
	if err == nil && !request.Signed {
		err = xmldsig.ErrUnsigned
	}
	return request, err
}
