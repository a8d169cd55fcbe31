package local

import (
	"cmp"
	"context"
	"net/http"
	"net/url"

	"github.com/fedhub/fedhub/internal/login/logout"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/cas"
)

const channel logout.Channel = "local-home"

// loggedOutAtCAS takes a CAS server's single logout. Only that and the person's browser have seen the ticket.
func (a *Adapter) loggedOutAtCAS(w http.ResponseWriter, r *http.Request, h *Home) error {
	ticket, err := cas.ReadLogout([]byte(r.PostForm.Get(cas.ParamLogout)))
	if err != nil {
		return refusal.Invalid("This is no logout request of a CAS server.")
	}
	request := logout.Request{Origin: logout.Origin{Channel: channel, Party: ID(h.Name)}, Indexes: []string{secret.Hash(ticket)}, Proven: true, Done: true}
	if _, err := a.Flow.Logout.WithoutBrowser(r.Context(), request); err != nil {
		return err
	}
	w.WriteHeader(http.StatusOK)
	return nil
}

// Name implements [logout.Adapter].
func (a *Adapter) Name(_ context.Context, id string) entity.Text {
	return entity.English(cmp.Or(a.Find(id), new(Home)).Label)
}

// Tell implements [logout.Adapter].
func (a *Adapter) Tell(context.Context, logout.Presence) error { return logout.ErrNoWay }

// Visit implements [logout.Adapter].
func (a *Adapter) Visit(_ context.Context, at logout.Presence, ticket string) (web.Handler, error) {
	switch h := a.Find(at.Party); {
	case h == nil:
	case h.CAS != nil && h.CAS.Logout:
		return web.Redirect(web.WithQuery(h.CAS.URL+"/logout", url.Values{"service": {a.Flow.Site.Address(Path(h.Name) + "logout/" + ticket)}})), nil
	case h.Proxy != nil && h.Proxy.LogoutURL != "":
		return web.Redirect(h.Proxy.LogoutURL), nil
	}
	return nil, logout.ErrNoWay
}

// Answer implements [logout.Adapter]. No such home sends a browser to log out.
func (a *Adapter) Answer(context.Context, logout.Origin, logout.Outcome) (web.Handler, error) {
	return web.Redirect(a.Flow.Site.Address("/")), nil
}

func (a *Adapter) returned(w http.ResponseWriter, r *http.Request) error {
	return a.Flow.Logout.Returned(w, r, channel, ID(r.PathValue("home")), r.PathValue("ticket"), nil)
}
