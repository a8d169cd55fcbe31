package oidc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/login/logout"
	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/client"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/jwt"
)

const channel logout.Channel = "oidc-client"

// endSession is RP-Initiated Logout. Whoever has seen an ID token could send it, so it proves nothing.
func (p *Provider) endSession(w http.ResponseWriter, r *http.Request) error {
	query, err := readParameters(w, r)
	if err != nil {
		return err
	} else if err := checkParameters(query); err != nil {
		return logout.Broken(err)
	}
	request := logout.Request{Origin: logout.Origin{Channel: channel, Party: query.Get("client_id")}}
	if text := query.Get("id_token_hint"); text != "" {
		h, err := p.readHint(text)
		if err != nil {
			return logout.Broken(fmt.Errorf("the id_token_hint: %w", err))
		} else if request.Party != "" && request.Party != h.client {
			return logout.Broken(errors.New("the id_token_hint is for another client than client_id names"))
		}
		request.Party, request.Name, request.Indexes = h.client, h.Sub, []string{h.Session}
	}
	back := query.Get("post_logout_redirect_uri")
	if request.Party == "" && back == "" {
		return p.Flow.Logout.Begin(w, r, logout.Request{})
	} else if request.Party == "" {
		return logout.Broken(errors.New("a post_logout_redirect_uri needs an id_token_hint or a client_id"))
	}
	c, err := p.Clients.Find(r.Context(), request.Party)
	switch {
	case errors.Is(err, client.ErrUnknown):
		return logout.Broken(err)
	case err != nil:
		return err
	case back != "" && !slices.Contains(c.PostLogoutURIs, back):
		return logout.Broken(fmt.Errorf("the post_logout_redirect_uri %.200q is not one that the client has registered", back))
	case back != "":
		if state := query.Get("state"); state != "" {
			back = web.WithQuery(back, url.Values{"state": {state}})
		}
		request.Reply, _ = json.Marshal(back) // a string always marshals
	}
	request.Done = c.LogoutURI == ""
	return p.Flow.Logout.Begin(w, r, request)
}

// notifier implements [logout.Adapter].
type notifier struct{ *Provider }

func (n notifier) Name(ctx context.Context, id string) entity.Text {
	party, _ := n.Service(ctx, id) // one that has left has no name
	return party.Name
}

// Tell is Back-Channel Logout.
func (n notifier) Tell(ctx context.Context, p logout.Presence) error {
	c, err := n.Clients.Find(ctx, p.Party)
	if errors.Is(err, client.ErrUnknown) || err == nil && c.LogoutURI == "" {
		return logout.ErrNoWay
	} else if err != nil {
		return err
	}
	now, claims := n.Now(), make(jwt.Claims)
	for name, value := range map[string]string{"iss": n.issuer(), "aud": c.ID, "sub": p.Name, "sid": p.Index, "jti": secret.NewID()} {
		jwt.Set(claims, name, value)
	}
	jwt.Set(claims, "iat", now.Unix())
	jwt.Set(claims, "exp", now.Add(2*time.Minute).Unix())
	jwt.Set(claims, "events", map[string]struct{}{"http://schemas.openid.net/event/backchannel-logout": {}})
	text, err := n.Signer.Sign(jwt.Logout, claims)
	if err != nil {
		return err
	}
	reply, err := outbound.Send(ctx, n.http(c), c.LogoutURI, "", url.Values{"logout_token": {text}})
	if err == nil && reply.Status != http.StatusOK && reply.Status != http.StatusNoContent {
		err = reply.Unexpected()
	}
	return err
}

func (notifier) Visit(context.Context, logout.Presence, string) (web.Handler, error) {
	return nil, logout.ErrNoWay
}

func (notifier) Answer(_ context.Context, origin logout.Origin, _ logout.Outcome) (web.Handler, error) {
	var back string
	err := json.Unmarshal(origin.Reply, &back)
	return web.Redirect(back), err
}
