package discovery

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// Service is the Identity Provider Discovery Service Protocol, for any service in the catalog.
// It keeps no state: the request travels in the page's own address.
type Service struct {
	Homes *Homes
	Site  *web.Site
	Now   func() time.Time
}

const singlePolicy = "urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol:single"

// parameters are those of the protocol, and the hints.
var parameters = []string{"entityID", "return", "returnIDParam", "policy", "isPassive", "aarc_idp_hint", "idphint"}

// question is a service's checked request.
type question struct {
	Chooser
	returnTo *url.URL
	idParam  string
	passive  bool
}

// answer sends the browser back, with a home or with none.
func (q *question) answer(home *Home) web.Handler {
	address := *q.returnTo
	if home != nil {
		address.RawQuery = strings.TrimPrefix(address.RawQuery+"&"+url.Values{q.idParam: {home.ID}}.Encode(), "&")
	}
	return web.Redirect(address.String())
}

// Serve serves the page and takes its form.
func (s *Service) Serve(w http.ResponseWriter, r *http.Request) error {
	q, err := s.read(r)
	if err != nil {
		return err
	}
	q.Browser = s.Site.Browser(w, r)
	if r.Method == http.MethodPost {
		return q.Choose(w, r, func(home *Home) error { return q.answer(home)(w, r) })
	}
	known := s.Homes.Find(q.Hints, q.Filter, q.Now)
	if len(known) != 1 && q.passive {
		known = s.Homes.Directory(q.Now).recent(s.Site, r, q.Filter)
		known = append(known, nil)[:1]
	}
	if len(known) == 1 {
		return q.answer(known[0])(w, r)
	}
	return q.Show(w, r)
}

func (s *Service) read(r *http.Request) (*question, error) {
	now := s.Now()
	query, malformed := url.ParseQuery(r.URL.RawQuery)
	if !query.Has("entityID") {
		return nil, ErrNoLogin
	}
	problem := &web.Problem{
		Title: "The service’s request was refused", Message: "The service that sent you here made a request that this page cannot accept.",
		Fixer: web.Party{Name: "the administrator of that service"},
	}
	service, _, err := s.Homes.Catalog.Member(query.Get("entityID"), entity.RoleSP, now)
	if errors.Is(err, catalog.ErrUntrusted) {
		problem.Title, problem.Detail = "This service is not connected", err
		return nil, problem
	} else if err != nil {
		return nil, err
	}
	q := &question{
		Chooser: Chooser{
			Homes: s.Homes, Site: s.Site, Now: now, Service: service.Name(service.SP.UI), Params: url.Values{},
			Filter: Filter{Selectors: s.Homes.Filters[service.ID]}, Hints: Hints(query),
		},
		idParam: cmp.Or(query.Get("returnIDParam"), "entityID"), passive: query.Get("isPassive") == "true" || query.Get("isPassive") == "1",
	}
	if problem.Detail = cmp.Or(malformed, q.check(service.SP, query)); problem.Detail != nil {
		problem.Fixer = web.Party{Name: q.Service.In(web.Languages(r)...).Value, Email: service.HelpEmail()}
		return nil, problem
	}
	return q, nil
}

func (q *question) check(sp *entity.SP, query url.Values) (err error) {
	for _, name := range parameters {
		if len(query[name]) > 1 && name != "idphint" {
			return fmt.Errorf("the parameter %s is given twice", name)
		} else if query.Has(name) {
			q.Params[name] = query[name]
		}
	}
	if q.returnTo, err = returnAddress(sp, query.Get("return")); err != nil {
		return err
	}
	switch {
	case q.returnTo.Query().Has(q.idParam):
		return fmt.Errorf("the return address already has the parameter %.50q", q.idParam)
	case !slices.Contains([]string{"", "true", "false", "1", "0"}, query.Get("isPassive")):
		return errors.New("isPassive is neither true nor false")
	case !slices.Contains([]string{"", singlePolicy}, query.Get("policy")):
		return fmt.Errorf("the only policy is %s", singlePolicy)
	}
	return nil
}

// returnAddress accepts an address of the service's metadata, letter for letter up to its query.
func returnAddress(sp *entity.SP, given string) (*url.URL, error) {
	endpoints := entity.WithBinding(sp.Discovery, saml.Binding(entity.Disco.URI))
	fallback, found := entity.Choose(endpoints, nil)
	if !found {
		return nil, errors.New("the service's metadata has no idpdisc:DiscoveryResponse to return to")
	}
	given = cmp.Or(given, fallback.Location)
	base := func(address string) string {
		before, _, _ := strings.Cut(address, "?")
		return before
	}
	if !slices.ContainsFunc(endpoints, func(e entity.Endpoint) bool { return base(e.Location) == base(given) }) {
		return nil, fmt.Errorf("the return address %.200q is not a DiscoveryResponse in the service's metadata", given)
	}
	address, err := url.Parse(given)
	if err != nil {
		return nil, errors.New("the return address is not a valid URL")
	}
	return address, nil
}
