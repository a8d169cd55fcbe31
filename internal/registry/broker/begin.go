package broker

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/registry"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/discovery"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// service gives one that is published in the registry.
func (b *Broker) service(id string) (*entity.Entity, error) {
	problem := &web.Problem{
		Title: "This service is not registered", Message: "The service that sent you here is not, or no longer, in this broker’s registry.",
		Detail: fmt.Errorf("%.200q is not published in the registry", id), Fixer: web.Party{Name: "the administrator of that service"},
	}
	if !b.Registry.Source.Roster().Has(id) {
		return nil, problem
	}
	service, _, err := b.Registry.Catalog.Member(id, entity.RoleSP, b.Now())
	if errors.Is(err, catalog.ErrUntrusted) {
		problem.Detail = err
		return nil, problem
	}
	return service, err
}

func party(e *entity.Entity, ui entity.UI, r *http.Request) web.Party {
	return web.Party{Name: e.Name(ui).In(web.Languages(r)...).Value, Email: e.HelpEmail()}
}

func badRequest(service *entity.Entity, r *http.Request, detail error) error {
	problem := &web.Problem{
		Title: "The service’s request was refused", Message: "The service that sent you here made a request that this broker cannot accept.",
		Detail: detail, Fixer: web.Party{Name: "the administrator of that service"},
	}
	if service != nil {
		problem.Fixer = party(service, service.SP.UI, r)
	}
	return problem
}

// discover takes a request by the discovery protocol.
func (b *Broker) discover(w http.ResponseWriter, r *http.Request) error {
	query, malformed := url.ParseQuery(r.URL.RawQuery)
	if !query.Has("entityID") {
		return discovery.ErrNoLogin
	}
	service, err := b.service(query.Get("entityID"))
	if err != nil {
		return err
	}
	question, err := discovery.ReadQuestion(service.SP, query)
	if err = cmp.Or(malformed, err); err != nil || len(r.URL.RawQuery) > maxStored {
		return badRequest(service, r, cmp.Or(err, errTooLong))
	}
	return b.begin(w, r, &login{Service: service.ID, Query: r.URL.RawQuery, Hints: discovery.Hints(query)}, service, question.Passive)
}

const maxStored = 32 << 10

var errTooLong = errors.New("the request is over the limit of 32 KiB")

// request takes an AuthnRequest, to be passed on.
func (b *Broker) request(w http.ResponseWriter, r *http.Request) error {
	envelope, err := saml.DecodeRedirect(r.URL.RawQuery, saml.ParamRequest)
	if r.Method == http.MethodPost {
		form, failure := web.ReadForm(w, r, saml.MaxForm, saml.ErrTooLarge)
		if failure != nil {
			return failure
		}
		envelope, err = saml.DecodePOST(form, saml.ParamRequest)
	}
	var received *saml.Request
	if err == nil && len(envelope.XML) > maxStored {
		err = errTooLong
	} else if err == nil {
		received, err = saml.ReadRequest(envelope)
	}
	if err != nil {
		return badRequest(nil, r, err)
	}
	service, err := b.service(received.Issuer)
	if err != nil {
		return err
	}
	request, err := received.Verify(service.SP.Trust(false), service.SP.SignsRequests, b.Site.Address(ssoPath))
	if err == nil {
		_, err = service.SP.ReplyAddress(request)
	}
	if err != nil {
		return badRequest(service, r, err)
	}
	l := &login{Service: service.ID, Request: envelope.XML, RelayState: []byte(envelope.RelayState), Hints: request.Scoping.IDPs}
	if !request.Passive {
		return b.begin(w, r, l, service, false)
	} else if l.Home = b.pairedHome(r, l); l.Home != "" {
		return b.sendOn(w, r, l, service)
	}
	acs, _ := service.SP.ReplyAddress(request) // as above
	response, err := saml.Reply{Issuer: b.Self.ID, Audience: service.ID, ACS: acs, RequestID: request.ID, Now: b.Now(), Signer: b.Signer}.Failure(&saml.StatusError{Code: saml.Responder, Detail: saml.NoPassive})
	if err != nil {
		return err
	}
	return b.Site.Post(web.Post{To: party(service, service.SP.UI, r).Name, Action: acs, Fields: saml.POSTForm(saml.ParamResponse, response, envelope.RelayState)})(w, r)
}

func (b *Broker) begin(w http.ResponseWriter, r *http.Request, l *login, service *entity.Entity, passive bool) error {
	const mostHints = 20
	if l.Hints = l.Hints[:min(len(l.Hints), mostHints)]; passive {
		l.Home = b.pairedHome(r, l)
		return b.sendOn(w, r, l, service)
	} else if hinted := b.Homes.Find(l.Hints, b.filter(l), b.Now()); len(hinted) == 1 {
		l.Home = hinted[0].ID
	}
	l.Browser = b.Site.Browser(w, r).Hash()
	if err := b.Registry.Desk.Do(r.Context(), l.create); err != nil {
		return err
	}
	return web.Redirect(b.Site.Address(l.path()))(w, r)
}

func (b *Broker) filter(l *login) discovery.Filter {
	return discovery.Filter{Selectors: b.Homes.Filters[l.Service], Admits: b.Registry.Source.Roster().Admits(l.Service)}
}

// pairedHome gives the hinted or last used home if the service has a pair with it, since a passive request can make none.
func (b *Broker) pairedHome(r *http.Request, l *login) (id string) {
	home := b.Homes.Likely(b.Site, r, l.Hints, b.filter(l), b.Now())
	if home == nil {
		return ""
	}
	_ = b.Registry.Desk.Read(r.Context(), func(t *txn.T) error { // on a fault it finds no pair
		if b.Registry.Between(t, l.Service, home.ID).State == registry.Active {
			id = home.ID
		}
		return nil
	})
	return id
}

// sendOn ends the broker's part: back to the service with a home or none, or to the home with the service's request.
func (b *Broker) sendOn(w http.ResponseWriter, r *http.Request, l *login, service *entity.Entity) error {
	if l.Request == nil {
		query, _ := url.ParseQuery(l.Query) // it was read on the way in
		question, err := discovery.ReadQuestion(service.SP, query)
		if err != nil {
			return badRequest(service, r, err)
		}
		return web.Redirect(question.Answer(l.Home))(w, r)
	}
	home, _, err := b.Registry.Catalog.Member(l.Home, entity.RoleIdP, b.Now())
	if err != nil {
		return err
	}
	if service.SP.SignsRequests || home.IdP.WantsSignedRequests {
		return b.askAgain(w, r, l, service)
	}
	endpoint, _ := home.IdP.SignOn() // discovery offers no home without one
	message, err := saml.Readdress(l.Request, endpoint.Location, b.Now())
	if err != nil {
		return err
	} else if endpoint.Binding == saml.BindingPOST {
		return b.Site.Post(web.Post{To: party(home, home.IdP.UI, r).Name, Action: endpoint.Location, Fields: saml.POSTForm(saml.ParamRequest, message, string(l.RelayState))})(w, r)
	}
	address, err := saml.RedirectURL(endpoint.Location, saml.ParamRequest, message, string(l.RelayState), nil)
	if err != nil {
		return err
	}
	return web.Redirect(address)(w, r)
}

// askAgain has the service make a new request for the home, since a signature covers the address that a request was for.
func (b *Broker) askAgain(w http.ResponseWriter, r *http.Request, l *login, service *entity.Entity) error {
	initiator, found := entity.Choose(service.SP.Initiators, nil)
	if !found {
		return &web.Problem{
			Status: http.StatusConflict, Title: "Connected; now log in once more", Message: "The service now knows your institution. Go back to the service, and choose your institution there.",
			Detail: errors.New("a signed request cannot be passed on, and the service's metadata has no RequestInitiator; it should use the discovery protocol"), Fixer: party(service, service.SP.UI, r),
		}
	}
	query := url.Values{"entityID": {l.Home}}
	if len(l.RelayState) > 0 {
		query.Set("target", string(l.RelayState))
	}
	if request, err := saml.Reread(l.Request); err == nil {
		for name, set := range map[string]bool{"forceAuthn": request.ForceAuthn, "isPassive": request.Passive} {
			if set {
				query.Set(name, "true")
			}
		}
		if c := request.Context; c != nil {
			query.Set("authnContextClassRef", strings.Join(c.Classes, " "))
			query.Set("authnContextComparison", c.Comparison)
		}
	}
	return web.Redirect(web.WithQuery(initiator.Location, query))(w, r)
}
