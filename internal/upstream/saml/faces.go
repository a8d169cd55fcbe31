package saml

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/login/logout"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/bridge"
	"github.com/fedhub/fedhub/internal/trust/catalog"
)

// A home of another federation never sees the hub, but only the face of the service that the person is going to.
// An inner home that is mirrored to sees the services of other federations in the same way.

func (c *Consumer) isOuter(home string) bool { return c.Adaptor != nil && c.Adaptor.Outer.Has(home) }

func (c *Consumer) describeBorder(home string, party *login.Party) {
	switch {
	case c.isOuter(home):
		party.Asks, party.Apart = true, func(string) bool { return true }
	case c.Adaptor != nil && !c.v1 && slices.Contains(c.Adaptor.MirrorTo, home):
		party.Apart = c.Adaptor.Outer.Has
	}
}

// as gives the consumer that a home sees. service is as in [login.Challenge.For].
func (c *Consumer) as(home, service string) (*Consumer, error) {
	kind := bridge.Mirror
	switch {
	case c.isOuter(home):
		kind = bridge.Service
	case service == "":
		return c, nil
	case c.Adaptor == nil:
		return nil, fmt.Errorf("%.200q is %w: the hub is no longer an adaptor", service, catalog.ErrUntrusted)
	}
	face, err := c.Adaptor.FaceOf(kind, service)
	if err != nil {
		return nil, err
	}
	return c.wearing(face), nil
}

func (c *Consumer) wearing(face *bridge.Face) *Consumer {
	as := *c
	if as.Self, as.face, as.acs = *face.Entity, face, face.Path("acs"); face.Kind == bridge.Service {
		as.Signer = c.Adaptor.Component
	}
	as.logout = as.newLogout(logoutFamily(face.Kind)+logout.Channel("/"+face.Key), face.Path("slo"))
	return &as
}

func logoutFamily(kind bridge.Kind) logout.Channel { return logout.Channel("saml2-" + kind + "-home") }

func (c *Consumer) registerFaces(mux *web.Mux, kind bridge.Kind) {
	c.Flow.Logout.Families[logoutFamily(kind)] = func(key string) logout.Adapter {
		face, err := c.Adaptor.Face(kind, key)
		if err != nil {
			return nil
		}
		return c.wearing(face).logout
	}
	mux.Handle("GET "+kind.Path("{face}", "metadata"), c.Site.Handle(func(w http.ResponseWriter, r *http.Request) error {
		return c.Adaptor.ServeMetadata(kind, r.PathValue("face"), w, r)
	}))
	mux.Handle("POST "+kind.Path("{face}", "acs"), c.Site.Handle(c.receive)) // the request that it answers tells the face
	slo := c.Site.Handle(c.Flow.Limited(func(w http.ResponseWriter, r *http.Request) error {
		face, err := c.Adaptor.Face(kind, r.PathValue("face"))
		if err != nil {
			return logout.Broken(err)
		}
		return c.wearing(face).logout.FromBrowser(w, r)
	}))
	mux.Handle("GET "+kind.Path("{face}", "slo"), slo)
	mux.Handle("POST "+kind.Path("{face}", "slo"), slo)
}
