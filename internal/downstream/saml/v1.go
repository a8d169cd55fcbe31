package saml

import (
	"cmp"
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/discovery"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// Protocol1 is the provider's name in the login flow when it speaks SAML 1.1.
const Protocol1 login.Protocol = "saml1"

// SSOPath1 takes Shibboleth 1.3's request.
const SSOPath1 = "/saml1/idp/sso"

func (p *Provider) offersV1() bool {
	return p.Alone == nil && slices.ContainsFunc(slices.Collect(maps.Values(p.Peers)), func(peer Peer) bool { return peer.SAML1 })
}

// V1 gives the same provider as it speaks SAML 1.1.
func (p *Provider) V1() *Provider {
	old := *p
	old.v1 = true
	old.logout = old.newLogout()
	return &old
}

func (p *Provider) registerV1(mux *web.Mux) {
	old := p.V1()
	p.Flow.Downstreams[Protocol1], p.Flow.Logout.Adapters[old.logout.Channel] = old, old.logout // it can only name who is not logged out
	mux.Handle("GET "+SSOPath1, p.Site.Handle(p.Flow.Limited(old.receive1)))
}

func (p *Provider) describeV1(self *entity.Entity) {
	self.IdP.Protocols = []string{saml.Protocol1, saml.ProtocolShibboleth}
	self.IdP.Formats = append(slices.Clip(self.IdP.Formats), saml.FormatHandle)
	self.IdP.SSO = append(self.IdP.SSO, entity.Endpoint{Binding: saml.BindingShibboleth, Location: p.Site.Address(SSOPath1)})
	for _, role := range []*entity.Authority{self.AA, self.PDP, self.Authn} {
		for i := range len(cmp.Or(role, new(entity.Authority)).Services) {
			role.Protocols, role.Formats = []string{saml.Protocol1}, self.IdP.Formats
			role.Services = append(role.Services, entity.Endpoint{Binding: saml.BindingSOAP1, Location: role.Services[i].Location})
		}
	}
}

func (p *Provider) trusted1(id string) (*entity.Entity, error) {
	if !p.Peers[id].SAML1 || p.Alone != nil {
		return nil, fmt.Errorf("%.200q is %w for SAML 1.1, which saml.peers does not switch on for it", id, catalog.ErrUntrusted)
	}
	return p.Catalog.Peer1(id, entity.RoleSP, p.Now())
}

func checkShire(service *entity.Entity, address string) error {
	if !slices.ContainsFunc(entity.WithBinding(service.SP.ACS, saml.BindingPOST1), func(e entity.Endpoint) bool { return e.Location == address }) {
		return fmt.Errorf("the shire %.200q is not a Browser/POST endpoint in the service's metadata", address)
	}
	return nil
}

func (p *Provider) receive1(w http.ResponseWriter, r *http.Request) error {
	request, err := saml.ReadRequest1(r.URL.RawQuery)
	if err != nil {
		return refusal(nil, err)
	}
	service, err := p.service(r.Context(), request.Service)
	if err != nil {
		return err
	} else if service.SP.SignsRequests || p.Peers[service.ID].SignedRequests {
		return refusal(service, errors.New("the service must sign its requests, by its metadata or by saml.peers, and a request in SAML 1.1 cannot be signed"))
	} else if err := checkShire(service, request.ACS); err != nil {
		return refusal(service, err)
	} else if age := p.Now().Sub(request.Time); !request.Time.IsZero() && (age > maxRequestAge || age < -saml.ClockSkew) {
		return refusal(service, errors.New("the request has expired or is from the future; the hub's time is "+saml.FormatTime(p.Now())))
	}
	translated, to := p.newRequest(service), reply{ACS: request.ACS, RelayState: request.Target}
	to.Format, _ = p.chooseFormat(service, nil) // neither fails for a request that names no format and no set
	translated.Attributes, _ = p.requests(service, to, nil)
	translated.Hints = discovery.Hints(r.URL.Query())
	if translated.Reply, err = json.Marshal(to); err != nil {
		return err
	}
	return p.Flow.Begin(w, r, translated)
}

// report gives a class as the version has it.
func (p *Provider) report(class string) string {
	switch {
	case p.v1 && (class == login.ClassPassword || class == login.ClassProtectedPassword):
		return saml.MethodPassword
	case p.v1 && class == login.ClassUnspecified:
		return saml.MethodUnspecified
	}
	return class
}

// attribute1 gives an attribute's name as Shibboleth 1.3 and its successors know it. They take a persistent NameID only under the OID.
func attribute1(d *attribute.Definition) saml.Attribute {
	if d.Legacy == "" || d.Name == attribute.TargetedID {
		return saml.Attribute{Name: d.URI}
	}
	return saml.Attribute{Name: d.Legacy, Scoped: d.Scoping == attribute.IssuerScope && strings.HasPrefix(d.Legacy, "urn:mace:")}
}

// holderOf finds the sender of a query that names none, by a key that it has yet to prove.
func (b *BackChannel) holderOf(ctx context.Context, key crypto.PublicKey) (string, error) {
	var holders []string
	for id, peer := range b.Peers {
		if !peer.SAML1 {
			continue
		} else if service, err := b.trusted(ctx, id); err == nil && service.SP.Trust(peer.AllowLegacy).Holds(key) {
			holders = append(holders, id)
		}
	}
	if len(holders) != 1 {
		return "", refuse(saml.InvalidCredentials, fmt.Errorf("such a query does not name its sender, so its key must be that of exactly one service; it is that of %d", len(holders)))
	}
	return holders[0], nil
}
