package saml

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/policy/query"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// ACSPath1 takes responses by the Browser/POST profile of SAML 1.1.
const ACSPath1 = "/saml1/sp/acs"

func (c *Consumer) offersV1() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(c.Peers)), func(peer Peer) bool { return peer.SAML1 })
}

// registerV1 comes last among the flow's adapters, so that a home which speaks both versions gets the later one.
func (c *Consumer) registerV1(mux *web.Mux) {
	old := *c
	old.v1, old.acs = true, ACSPath1
	c.Flow.Upstreams = append(c.Flow.Upstreams, &old)
	mux.Handle("POST "+ACSPath1, c.Site.Handle(old.receive1))
}

func (c *Consumer) home1(id string) (*entity.Entity, error) {
	if !c.Peers[id].SAML1 {
		return nil, catalog.ErrUntrusted
	}
	return c.Catalog.Peer1(id, entity.RoleIdP, c.Now())
}

// challenge1 can tell the home nothing but who asks.
func (c *Consumer) challenge1(ctx context.Context, home *entity.Entity, challenge login.Challenge) (web.Handler, error) {
	address, found := entity.At(home.IdP.SSO, saml.BindingShibboleth)
	switch {
	case !found:
		return nil, fmt.Errorf("%s has no SingleSignOnService for Shibboleth's request", home.ID)
	case challenge.Passive:
		return c.Flow.Decline(challenge, login.DeniedInteraction), nil
	case challenge.Fresh:
		return c.Flow.Decline(challenge, login.DeniedUnforceable), nil
	}
	request := saml.Request1{Service: c.Self.ID, ACS: c.Site.Address(c.acs), Target: challenge.ID, Time: challenge.Sent}
	return web.Redirect(web.WithQuery(address, request.Query())), c.probe(ctx, challenge, address)
}

func (c *Consumer) receive1(w http.ResponseWriter, r *http.Request) error {
	form, err := web.ReadForm(w, r, saml.MaxForm, saml.ErrTooLarge)
	if err != nil {
		return err
	}
	var response *saml.Response1
	envelope, err := saml.DecodePOST(form, saml.ParamResponse)
	if err == nil {
		response, err = saml.ParseResponse1(envelope.XML)
	}
	if err != nil {
		return unreadable(err)
	}
	challenge, err := c.Flow.Challenged(r.Context(), c.Protocol(), form.Get(saml.ParamTarget))
	if err != nil {
		return err
	}
	return c.Flow.Limited(func(w http.ResponseWriter, r *http.Request) error {
		return c.answer(w, r, challenge, func() (login.Answer, error) { return c.check1(r.Context(), challenge, response) })
	})(w, r)
}

func (c *Consumer) check1(ctx context.Context, challenge *login.Challenge, response *saml.Response1) (login.Answer, error) {
	if challenge.Fresh { // a challenge that was declined stays open
		return login.Answer{Denial: login.DeniedUnforceable}, nil
	}
	home, err := c.home(challenge.Home)
	if err != nil {
		return login.Answer{}, err
	}
	want := saml.Expectation{Issuer: home.ID, Audience: c.Self.ID, ACS: c.Site.Address(c.acs), Now: c.Now()}
	a, err := response.Accept(home.IdP.Trust(c.Peers[home.ID].AllowLegacy), want, challenge.Sent)
	if err != nil {
		return login.Answer{}, err
	}
	switch address, _ := entity.At(home.IdP.SSO, saml.BindingShibboleth); {
	case a.Class == saml.MethodPassword && web.IsSecure(address):
		a.Class = challenge.PasswordClass()
	case a.Class == saml.MethodPassword:
		a.Class = login.ClassPassword
	case a.Class == saml.MethodUnspecified:
		a.Class = login.ClassUnspecified
	}
	if len(a.Attributes) == 0 { // as is usual, since they could not be encrypted
		switch pulled, err := c.ask(ctx, home.ID, home.AA, &saml.Query{Kind: saml.AttributeQuery, Subject: *a.NameID}); {
		case err == nil:
			a.Attributes = pulled.Attributes
		case !errors.Is(err, query.ErrNoWay):
			return login.Answer{}, login.DownError{Cause: fmt.Errorf("its attribute authority: %w", err)}
		}
	}
	return c.accepted(challenge, home, a)
}
