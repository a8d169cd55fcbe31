package saml

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// idPrefix makes an XML ID of a challenge's, which may begin with a digit.
const idPrefix = "_"

// Challenge implements [login.Upstream].
func (c *Consumer) Challenge(ctx context.Context, challenge login.Challenge) (web.Handler, error) {
	home, err := c.home(challenge.Home)
	if err != nil {
		return nil, err
	}
	if c.v1 {
		return c.challenge1(ctx, home, challenge)
	}
	as, err := c.as(home.ID, challenge.For)
	if err != nil {
		return nil, err
	}
	return as.challenge(ctx, home, challenge)
}

// probe looks whether a home is up, for a login that crosses the border of the federation.
func (c *Consumer) probe(ctx context.Context, challenge login.Challenge, address string) error {
	if challenge.Anyway || !challenge.Foreign && challenge.For == "" {
		return nil
	} else if err := c.Prober.Down(ctx, address, c.Now()); err != nil {
		return login.DownError{Cause: err}
	}
	return nil
}

func (c *Consumer) challenge(ctx context.Context, home *entity.Entity, challenge login.Challenge) (web.Handler, error) {
	endpoint, found := home.IdP.SignOn()
	if !found {
		return nil, fmt.Errorf("%s has no SingleSignOnService for HTTP-Redirect or HTTP-POST", home.ID)
	} else if err := c.probe(ctx, challenge, endpoint.Location); err != nil {
		return nil, err
	}
	peer := c.Peers[home.ID]
	request := &saml.AuthnRequest{
		ID: idPrefix + challenge.ID, IssueInstant: challenge.Sent, Issuer: c.Self.ID, Destination: endpoint.Location,
		ACSURL: c.Site.Address(c.acs), ProtocolBinding: saml.BindingPOST,
		ForceAuthn: challenge.Fresh, Passive: challenge.Passive,
		NameIDPolicy: &saml.NameIDPolicy{AllowCreate: true},
	}
	if context := challenge.Context; context != nil {
		request.Context = &saml.RequestedContext{Comparison: string(context.Comparison), Classes: context.Classes}
	}
	if !peer.OmitScoping && !refusesScoping(home.ID) {
		request.Scoping = saml.Scoping{ProxyCount: challenge.Hops, RequesterIDs: challenge.Requesters}
	}
	var signer *keys.Pair
	if home.IdP.WantsSignedRequests || peer.SignedRequests || c.face != nil {
		signer = &c.Signer
	}
	// Some homes expect a RelayState. It is not read on the way back.
	address, form, err := request.Encode(endpoint.Binding, signer, challenge.ID)
	if form == nil {
		return web.Redirect(address), err
	}
	return func(w http.ResponseWriter, r *http.Request) error {
		return c.Site.Post(web.Post{To: home.Name(home.IdP.UI).In(web.Languages(r)...).Value, Action: address, Fields: form})(w, r)
	}, err
}

// refusesScoping knows AD FS and Entra ID by their entityIDs. They fail a request that has Scoping.
func refusesScoping(id string) bool {
	return strings.HasSuffix(id, "/adfs/services/trust") || strings.HasPrefix(id, "https://sts.windows.net/")
}
