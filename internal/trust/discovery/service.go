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

// Question is a service's checked request.
type Question struct {
	Passive bool

	params   url.Values
	returnTo *url.URL
	idParam  string
}

// Answer gives the address that sends the browser back, with a home or with "".
func (q *Question) Answer(home string) string {
	address := *q.returnTo
	if home != "" {
		address.RawQuery = strings.TrimPrefix(address.RawQuery+"&"+url.Values{q.idParam: {home}}.Encode(), "&")
	}
	return address.String()
}

// Serve serves the page and takes its form.
func (s *Service) Serve(w http.ResponseWriter, r *http.Request) error {
	c, q, err := s.read(r)
	if err != nil {
		return err
	}
	answer := func(home *Home) error {
		if home == nil {
			return web.Redirect(q.Answer(""))(w, r)
		}
		return web.Redirect(q.Answer(home.ID))(w, r)
	}
	if c.Browser = s.Site.Browser(w, r); r.Method == http.MethodPost {
		return c.Choose(w, r, answer)
	} else if q.Passive {
		return answer(s.Homes.Likely(s.Site, r, c.Hints, c.Filter, c.Now))
	} else if hinted := s.Homes.Find(c.Hints, c.Filter, c.Now); len(hinted) == 1 {
		return answer(hinted[0])
	}
	return c.Show(w, r)
}

func (s *Service) read(r *http.Request) (*Chooser, *Question, error) {
	now := s.Now()
	query, malformed := url.ParseQuery(r.URL.RawQuery)
	if !query.Has("entityID") {
		return nil, nil, ErrNoLogin
	}
	problem := &web.Problem{
		Title: "The service’s request was refused", Message: "The service that sent you here made a request that this page cannot accept.",
		Fixer: web.Party{Name: "the administrator of that service"},
	}
	service, _, err := s.Homes.Catalog.Member(query.Get("entityID"), entity.RoleSP, now)
	if errors.Is(err, catalog.ErrUntrusted) {
		problem.Title, problem.Detail = "This service is not connected", err
		return nil, nil, problem
	} else if err != nil {
		return nil, nil, err
	}
	c := &Chooser{Homes: s.Homes, Site: s.Site, Now: now, Service: service.Name(service.SP.UI), Filter: Filter{Selectors: s.Homes.Filters[service.ID]}, Hints: Hints(query)}
	q, err := ReadQuestion(service.SP, query)
	if c.Params, problem.Detail = q.params, cmp.Or(malformed, err); problem.Detail != nil {
		problem.Fixer = web.Party{Name: c.Service.In(web.Languages(r)...).Value, Email: service.HelpEmail()}
		return nil, nil, problem
	}
	return c, q, nil
}

// ReadQuestion checks a request against its service's metadata.
func ReadQuestion(sp *entity.SP, query url.Values) (*Question, error) {
	q := &Question{params: url.Values{}, idParam: cmp.Or(query.Get("returnIDParam"), "entityID"), Passive: query.Get("isPassive") == "true" || query.Get("isPassive") == "1"}
	return q, q.check(sp, query)
}

func (q *Question) check(sp *entity.SP, query url.Values) (err error) {
	for _, name := range parameters {
		if len(query[name]) > 1 && name != "idphint" {
			return fmt.Errorf("the parameter %s is given twice", name)
		} else if query.Has(name) {
			q.params[name] = query[name]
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
