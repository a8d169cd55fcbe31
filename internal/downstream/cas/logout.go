package cas

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"net/url"

	"github.com/fedhub/fedhub/internal/login/logout"
	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/cas"
)

const channel logout.Channel = "cas-service"

// logOut has the person asked, since anyone can link here. It goes on only to a service's address. Version 2 calls that url.
func (p *Provider) logOut(w http.ResponseWriter, r *http.Request) error {
	var request logout.Request
	address := cmp.Or(r.URL.Query().Get("service"), r.URL.Query().Get("url"))
	if s := p.at(address); s != nil && web.CheckText(r) == nil {
		request.Channel, request.Party = channel, s.ID
		request.Reply, _ = json.Marshal(address) // a string always marshals
	}
	return p.Flow.Logout.Begin(w, r, request)
}

// Name implements [logout.Adapter].
func (p *Provider) Name(_ context.Context, id string) entity.Text {
	return cmp.Or(p.Find(id), new(Service)).Name
}

// Tell implements [logout.Adapter]. CAS has no confirmation, so any answer counts that is not an error.
func (p *Provider) Tell(ctx context.Context, at logout.Presence) error {
	var address string
	err := json.Unmarshal(at.Note, &address)
	if s := p.at(address); err != nil || s == nil || s.ID != at.Party || s.NoLogout {
		return logout.ErrNoWay
	}
	reply, err := outbound.Send(ctx, p.HTTP, address, "", url.Values{cas.ParamLogout: {string(cas.Logout(at.Index, p.Flow.Now()))}})
	if err == nil && reply.Status >= http.StatusBadRequest {
		return reply.Unexpected()
	}
	return err
}

// Visit implements [logout.Adapter].
func (p *Provider) Visit(context.Context, logout.Presence, string) (web.Handler, error) {
	return nil, logout.ErrNoWay
}

// Answer implements [logout.Adapter].
func (p *Provider) Answer(_ context.Context, origin logout.Origin, _ logout.Outcome) (web.Handler, error) {
	var address string
	if err := json.Unmarshal(origin.Reply, &address); err != nil || p.at(address) == nil {
		return nil, logout.Broken(notConnected(address))
	}
	return web.Redirect(address), nil
}
