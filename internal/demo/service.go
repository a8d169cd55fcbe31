package demo

import (
	"crypto"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	downstream "github.com/fedhub/fedhub/internal/downstream/saml"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// service is a service provider that shows what it was told. It guards nothing, and so lets
// a request be answered more than once.
type service struct {
	member
	description  string
	wants, likes []attribute.Name // required, and optional
	category     attribute.Category
	actions      []string // that it asks the hub about, with the token
	token        string
	noLogout     bool

	mu       sync.Mutex
	requests map[string]bool
	visits   map[string]visit // by cookie
}

// visit is the outcome of a login.
type visit struct {
	Assertion *saml.Assertion
	Refusal   *saml.StatusError
}

// Description gives the description for templates.
func (s *service) Description() string { return s.description }

func (s *service) register(mux *web.Mux, self *entity.Entity) {
	s.requests, s.visits = make(map[string]bool), make(map[string]visit)
	set := entity.AttributeSet{Indexed: entity.Indexed{Index: new(0)}, Name: s.name}
	for _, name := range slices.Concat(s.wants, s.likes) {
		set.Requested = append(set.Requested, entity.RequestedAttribute{Attribute: samlAttribute(name), Required: slices.Contains(s.wants, name)})
	}
	self.SP = &entity.SP{
		Descriptor: entity.Descriptor{
			UI:   entity.UI{Name: s.name, Description: entity.English(s.description), PrivacyURL: entity.English(s.site.Address("/privacy"))},
			Keys: []entity.Key{entity.NewKey("", s.key.Certificate)},
		},
		SignsRequests: true,
		Discovery:     []entity.Endpoint{{Indexed: entity.Indexed{Index: new(0)}, Binding: saml.Binding(entity.Disco.URI), Location: s.site.Address("/login")}},
		ACS:           []entity.Endpoint{{Indexed: entity.Indexed{Index: new(0)}, Binding: saml.BindingPOST, Location: s.site.Address("/acs")}},
	}
	if s.category != "" {
		self.Attributes = []saml.Attribute{saml.NewAttribute(entity.Category, "", string(s.category))}
	} else {
		self.SP.AttributeSets = []entity.AttributeSet{set}
	}
	if !s.noLogout {
		self.SP.Logout = []entity.Endpoint{{Binding: saml.BindingRedirect, Location: s.site.Address("/slo")}}
		mux.Handle("GET /slo", s.site.Handle(s.logOut))
	}
	mux.Handle("GET /{$}", s.site.Handle(s.front))
	mux.Handle("GET /privacy", s.site.Handle(s.front))
	mux.Handle("GET /login", s.site.Handle(s.logIn))
	mux.Handle("POST /acs", s.site.Handle(s.consume))
}

type serviceView struct {
	Service          *service
	DemoURL          string
	Privacy          bool
	Asked, Permitted []string
	visit
}

var servicePage = web.NewPage[serviceView](templates, "service.html")

func (s *service) front(w http.ResponseWriter, r *http.Request) error {
	s.mu.Lock()
	latest := s.visits[s.site.Cookie(r, s.slug)]
	s.mu.Unlock()
	view := serviceView{Service: s, DemoURL: s.hubURL + "/", Privacy: r.URL.Path == "/privacy", Asked: s.actions, visit: latest}
	if latest.Assertion != nil && s.actions != nil {
		var err error
		if view.Permitted, err = s.askPermission(r.Context(), latest.Assertion.NameID.Value); err != nil {
			return err
		}
	}
	return servicePage.Render(w, s.site, http.StatusOK, view)
}

func (s *service) logIn(w http.ResponseWriter, r *http.Request) error {
	hub, err := s.fetchHub(r.Context(), downstream.MetadataPath)
	if err != nil {
		return err
	}
	endpoint, _ := hub.IdP.SignOn()
	request := &saml.AuthnRequest{ID: saml.NewID(), IssueInstant: time.Now(), Issuer: s.entityID(), Destination: endpoint.Location, ACSURL: s.site.Address("/acs")}
	if r.URL.Query().Has("mfa") {
		request.Context = &saml.RequestedContext{Classes: []string{login.ClassMFA}}
	}
	message, err := request.Marshal(nil)
	if err != nil {
		return err
	}
	location, err := saml.RedirectURL(endpoint.Location, saml.ParamRequest, message, "", s.key.Key)
	if err != nil {
		return err
	}
	if chosen := r.URL.Query().Get("entityID"); strings.HasSuffix(chosen, ".example/saml") || isLocal(chosen) { // back from the discovery service
		location += "&aarc_idp_hint=" + url.QueryEscape(chosen)
	}
	s.mu.Lock()
	s.requests[request.ID] = true
	s.mu.Unlock()
	return web.Redirect(location)(w, r)
}

func (s *service) consume(w http.ResponseWriter, r *http.Request) error {
	form, err := web.ReadForm(w, r, saml.MaxForm, saml.ErrTooLarge)
	if err != nil {
		return err
	}
	hub, err := s.fetchHub(r.Context(), downstream.MetadataPath)
	if err != nil {
		return err
	}
	var outcome visit
	envelope, err := saml.DecodePOST(form, saml.ParamResponse)
	if err == nil {
		outcome.Assertion, err = s.accept(envelope.XML, hub)
	}
	if err != nil && !errors.As(err, &outcome.Refusal) {
		return s.refuse(err)
	}
	cookie := secret.NewID()
	s.mu.Lock()
	s.visits[cookie] = outcome
	s.mu.Unlock()
	s.site.SetCookie(w, s.slug, cookie, 0)
	return web.Redirect(s.URL())(w, r)
}

func (s *service) accept(message []byte, hub *entity.Entity) (*saml.Assertion, error) {
	response, err := saml.ParseResponse(message)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	asked := s.requests[response.InResponseTo]
	s.mu.Unlock()
	if !asked {
		return nil, errors.New("the response answers no request of this service")
	}
	signed, err := response.Verify(hub.IdP.Trust(false), []crypto.Signer{s.key.Key})
	if err != nil {
		return nil, err
	}
	return signed.Accept(saml.Expectation{Issuer: hub.ID, Audience: s.entityID(), ACS: s.site.Address("/acs"), RequestID: response.InResponseTo, Now: time.Now()})
}
