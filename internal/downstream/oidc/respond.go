package oidc

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"time"

	"github.com/fedhub/fedhub/internal/credential/token"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/login/logout"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/client"
)

// codeLifetime is how long a client has to redeem a code.
const codeLifetime = 2 * time.Minute

// mode is a response mode.
type mode string

const (
	byQuery    mode = "query"
	byFragment mode = "fragment"
	byForm     mode = "form_post"
)

// reply is how to answer a request. The flow keeps it for us.
type reply struct {
	token.Wish
	State string `json:"state,omitempty"`
	Mode  mode   `json:"mode,omitempty"`

	// Device is the ID of a device's request.
	Device string `json:"device,omitempty"`
	// Personal is the ID that a personal token is to have.
	Personal string        `json:"personal,omitempty"`
	Lifetime time.Duration `json:"lifetime,omitempty"`
}

// recall checks again what was checked when the request came, since the client may have changed in the hours between.
func (p *Provider) recall(ctx context.Context, request login.Request) (c *client.Client, to reply, err error) {
	if err := json.Unmarshal(request.Reply, &to); err != nil {
		return nil, to, err
	}
	if to.RedirectURI == "" {
		c, err = p.client(ctx, request.Service)
	} else {
		c, err = p.addressee(ctx, request.Service, to.RedirectURI)
	}
	return c, to, err
}

// Grant implements [login.Downstream].
func (p *Provider) Grant(ctx context.Context, request login.Request, grant login.Grant) (login.Delivery, error) {
	c, to, err := p.recall(ctx, request)
	if err != nil {
		return login.Delivery{}, err
	}
	now := p.Now()
	a := &token.Authorisation{ID: secret.NewID(), Client: c.ID, Person: grant.Subject.Person, SignOn: grant.SignOn, Expires: now.Add(codeLifetime), Terms: token.Terms{
		Wish: to.Wish, Given: now, Agreement: grant.Agreement, Offline: to.Scopes.Has(offlineAccess) && !grant.Once,
		Sub: grant.Names.First(SubSource(c)), Session: grant.Session, ACR: grant.Class, Login: *grant.Subject, Once: grant.Once,
	}}
	if a.Agreement.Follows = true; !a.Once {
		a.Login.Sent = nil
	}
	switch {
	case a.Sub == "": // its subject type has changed meanwhile
		return p.Deny(ctx, request, login.DeniedAttributes)
	case to.Device != "":
		return p.grantDevice(c, to, a), nil
	case to.Personal != "":
		return p.grantPersonal(to, a)
	}
	code := secret.NewID() + secret.NewID()
	delivery := login.Delivery{Answer: p.redirect(c, to, url.Values{"code": {code}}), Store: func(ctx context.Context, tx db.Querier) error {
		if err := p.Tokens.Narrow(ctx, tx, a); err != nil {
			return err
		}
		return p.Tokens.Create(ctx, tx, a, token.CodeHash(client.Code, code))
	}}
	delivery.Presence = &logout.Presence{Channel: channel, Party: c.ID, Name: a.Sub, Index: a.Session}
	return delivery, nil
}

var refusals = map[login.Denial]*refusalError{
	login.DeniedInteraction:    refuse(loginRequired, "The person would have to log in."),
	login.DeniedUnasked:        refuse("consent_required", "The person would have to be asked for consent."),
	login.DeniedPerson:         refuse(loginRequired, "Another person is logged in than the request names."),
	login.DeniedContext:        refuse("unmet_authentication_requirements", "The person's institution did not authenticate them in the requested way."),
	login.DeniedHome:           refuse(loginRequired, "None of the acceptable identity providers is connected."),
	login.DeniedAuthentication: refuse(accessDenied, "The person's institution did not authenticate them."),
	login.DeniedUnforceable:    refuse(accessDenied, "The person's institution cannot be asked for a fresh login."),
	login.DeniedConsent:        refuse(accessDenied, "The person chose not to share their details."),
	login.DeniedAttributes:     refuse(accessDenied, "The person's institution did not send what the service needs."),
	login.DeniedAccess:         refuse(accessDenied, "The person may not use this service."),
	login.DeniedUndecided:      refuse(unavailable, "The person's access could not be checked."),
	login.DeniedProxying:       refuse(accessDenied, "The person's institution does not allow its answer to be passed on."),
	login.DeniedHops:           refuse(accessDenied, "The login may not pass through another proxy."),
	login.DeniedLoop:           refuse(accessDenied, "The login has come back to a proxy that it had passed."),
	login.DeniedUnlocated:      refuse(loginRequired, "The person would have to choose their institution."),
	login.DeniedDown:           refuse(unavailable, "The person's institution does not answer."),
}

// Deny implements [login.Downstream].
func (p *Provider) Deny(ctx context.Context, request login.Request, denial login.Denial) (login.Delivery, error) {
	switch c, to, err := p.recall(ctx, request); {
	case err != nil:
		return login.Delivery{}, err
	case to.Device != "":
		return p.denyDevice(c, to, denial), nil
	case to.Personal != "":
		return p.denyPersonal(to), nil
	default:
		return login.Delivery{Answer: p.redirectError(c, to, refusals[denial])}, nil
	}
}

func (p *Provider) redirectError(c *client.Client, to reply, refusal *refusalError) web.Handler {
	return p.redirect(c, to, url.Values{"error": {string(refusal.Code)}, "error_description": {refusal.Description}})
}

func (p *Provider) redirect(c *client.Client, to reply, values url.Values) web.Handler {
	if values.Set("iss", p.issuer()); to.State != "" { // RFC 9207
		values.Set("state", to.State)
	}
	location := web.WithQuery(to.RedirectURI, values)
	if to.Mode == byForm && web.IsSecure(to.RedirectURI) {
		return p.Site.Post(web.Post{To: c.Name, Action: to.RedirectURI, Fields: values})
	} else if to.Mode == byFragment {
		location = to.RedirectURI + "#" + values.Encode()
	}
	return func(w http.ResponseWriter, _ *http.Request) error {
		w.Header().Set("Location", location)
		w.WriteHeader(http.StatusSeeOther)
		return nil
	}
}
