package saml

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/login/logout"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/bridge"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// FacesProtocol is the name of [Faces] in the login flow.
const FacesProtocol = Protocol + "-" + login.Protocol(bridge.Home)

// Faces implements [login.Downstream] for the services of other federations. Each inner home is a [Provider] of its own to them.
type Faces struct {
	Hub     *BackChannel
	Adaptor *bridge.Adaptor
}

// provider gives one for any key. That of a home with no face only says so.
func (f *Faces) provider(key string) *Provider {
	p := *f.Hub.Provider
	p.Alone = &Alone{Name: string(bridge.Home) + "/" + key, adaptor: f.Adaptor, key: key}
	p.Self, p.Signer, p.Back = entity.Entity{ID: p.Site.Address(p.Alone.Path(MetadataPath))}, f.Adaptor.Component, nil
	if face, err := f.Adaptor.Face(bridge.Home, key); err == nil {
		p.Self, p.Alone.Home, p.Alone.Scopes = *face.Entity, face.For, face.Domains
	}
	p.logout = p.newLogout()
	p.logout.Channel += logout.Channel("/" + key)
	return &p
}

// Register adds the routes for browsers, and to back those for other components.
func (f *Faces) Register(mux, back *web.Mux) {
	site, flow, pattern := f.Hub.Site, f.Hub.Flow, &Alone{Name: string(bridge.Home) + "/{face}"}
	flow.Downstreams[FacesProtocol] = f
	flow.Logout.Families[logout.Channel(FacesProtocol)+logoutSuffix] = func(key string) logout.Adapter { return f.provider(key).logout }
	at := func(serve func(*Provider, http.ResponseWriter, *http.Request) error) http.Handler {
		return site.Handle(func(w http.ResponseWriter, r *http.Request) error {
			if !bridge.IsKey(r.PathValue("face")) {
				return web.NotFound(w, r)
			}
			return serve(f.provider(r.PathValue("face")), w, r)
		})
	}
	mux.Handle("GET "+pattern.Path(MetadataPath), at(func(p *Provider, w http.ResponseWriter, r *http.Request) error {
		return f.Adaptor.ServeMetadata(bridge.Home, p.Alone.key, w, r)
	}))
	mux.HandleFunc("OPTIONS "+pattern.Path(SSOPath), func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) }) // another adaptor's probe
	for _, method := range []string{"GET ", "POST "} {
		mux.Handle(method+pattern.Path(SSOPath), at(func(p *Provider, w http.ResponseWriter, r *http.Request) error { return flow.Limited(p.receive)(w, r) }))
		mux.Handle(method+pattern.Path(LogoutPath), at(func(p *Provider, w http.ResponseWriter, r *http.Request) error {
			return flow.Limited(p.logout.FromBrowser)(w, r)
		}))
	}
	for kind, operation := range operations {
		back.Handle("POST "+pattern.Path(operation.path), at(func(p *Provider, w http.ResponseWriter, r *http.Request) error {
			b := &BackChannel{Provider: p, Desk: f.Hub.Desk, Limiter: f.Hub.Limiter, Origins: []string{f.Adaptor.BackChannel}}
			b.serveSOAP(kind).ServeHTTP(w, r)
			return nil
		}))
	}
}

// Service implements [login.Downstream].
func (f *Faces) Service(ctx context.Context, id string) (login.Party, error) {
	return f.provider("").Service(ctx, id)
}

// Request gives what a service asks of a home's face with a plain AuthnRequest.
func (f *Faces) Request(ctx context.Context, id, home string, setIndex *int, format saml.Format) (login.Request, error) {
	if _, err := f.Adaptor.FaceOf(bridge.Home, home); err != nil {
		return login.Request{}, fmt.Errorf("a service of another federation uses one exposed home; name that: %w", err)
	}
	return f.provider(bridge.Key(home)).Request(ctx, id, setIndex, format)
}

func (f *Faces) asked(request login.Request) (*Provider, error) {
	var to reply
	err := json.Unmarshal(request.Reply, &to)
	return f.provider(to.Face), err
}

// Grant implements [login.Downstream].
func (f *Faces) Grant(ctx context.Context, request login.Request, grant login.Grant) (login.Delivery, error) {
	p, err := f.asked(request)
	if err != nil {
		return login.Delivery{}, err
	} else if p.Alone.Home != grant.Subject.Home {
		return login.Delivery{}, &web.Problem{
			Status: http.StatusForbidden, Title: "Your institution has left", Message: "It no longer offers logins to the services of other federations. Nothing about you was shared.",
		}
	}
	return p.Grant(ctx, request, grant)
}

// Deny implements [login.Downstream].
func (f *Faces) Deny(ctx context.Context, request login.Request, denial login.Denial) (login.Delivery, error) {
	p, err := f.asked(request)
	if err != nil {
		return login.Delivery{}, err
	}
	return p.Deny(ctx, request, denial)
}
