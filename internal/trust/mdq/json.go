package mdq

import (
	"cmp"
	"encoding/json"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/discovery"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

const (
	maxResults = 100
	jsonMaxAge = 5 * time.Minute
)

// description is an entity in the JSON of pyFF and thiss-mdq, whose oddities it keeps.
type description struct {
	EntityID   string            `json:"entityID"`
	EntityID2  string            `json:"entity_id"`
	ID         string            `json:"id"`
	Auth       string            `json:"auth"`
	Type       string            `json:"type,omitempty"`
	Title      string            `json:"title"`
	Descr      string            `json:"descr"`
	TitleLangs map[string]string `json:"title_langs"`
	DescrLangs map[string]string `json:"descr_langs"`
	Hidden     string            `json:"hidden,omitempty"`
	Scope      string            `json:"scope,omitempty"`
	Domain     string            `json:"domain,omitempty"`
	NameTag    string            `json:"name_tag,omitempty"`
	Keywords   string            `json:"keywords,omitempty"`
	Icon       *icon             `json:"entity_icon_url,omitempty"`
	PrivacyURL string            `json:"privacy_statement_url,omitempty"`
	Geo        *place            `json:"geo,omitempty"`

	Registrar       string   `json:"registrationAuthority,omitempty"`
	Source          []string `json:"md_source"`
	Categories      []string `json:"entity_category,omitempty"`
	CategorySupport []string `json:"entity_category_support,omitempty"`
	Certifications  []string `json:"assurance_certification,omitempty"`
	Returns         []string `json:"discovery_responses,omitempty"`
}

type icon struct {
	URL    string `json:"url"`
	Width  string `json:"width"`
	Height string `json:"height"`
}

type place struct {
	Lat  string `json:"lat"`
	Long string `json:"long"`
}

func byLanguage(text entity.Text) map[string]string {
	versions := make(map[string]string, len(text))
	for _, version := range slices.Backward(text) {
		versions[cmp.Or(version.Lang, "en")] = version.Value
	}
	return versions
}

func describe(e *catalog.Entry, ui entity.UI) description {
	d := description{
		EntityID: e.ID, EntityID2: e.ID, ID: entity.SHA1(e.ID), Auth: "saml",
		Title: e.Name.In().Value, TitleLangs: byLanguage(e.Name), Descr: ui.Description.In().Value, DescrLangs: byLanguage(ui.Description),
		Scope: strings.Join(e.Scopes, ","), PrivacyURL: ui.PrivacyURL.In().Value,
		Keywords:  strings.ReplaceAll(strings.Join(strings.Fields(ui.Keywords.In().Value), ","), "+", " "),
		Registrar: e.Registrar, Source: []string{e.Source.Name},
		Categories: e.Values(entity.Category), CategorySupport: e.Values(entity.CategorySupport), Certifications: e.Values(entity.Certification),
	}
	if slices.Contains(e.Roles, entity.RoleIdP) {
		d.Type, d.Hidden = "idp", strconv.FormatBool(e.Has(entity.Category, entity.HideFromDiscovery))
	} else if slices.Contains(e.Roles, entity.RoleSP) {
		d.Type = "sp"
	}
	if len(e.Scopes) == 1 {
		label, _, _ := strings.Cut(e.Scopes[0], ".")
		d.Domain, d.NameTag = e.Scopes[0], strings.ToUpper(label)
	}
	if logo := ui.Logo; logo != nil {
		d.Icon = &icon{logo.URL, strconv.Itoa(logo.Width), strconv.Itoa(logo.Height)}
	}
	coordinates, _, _ := strings.Cut(strings.TrimPrefix(ui.Geo, "geo:"), ";")
	if parts := strings.Split(coordinates, ","); len(parts) >= 2 {
		d.Geo = &place{strings.TrimSpace(parts[0]), strings.TrimSpace(parts[1])}
	}
	return d
}

func searchQuery(r *http.Request) (query string, given bool) {
	values := r.URL.Query()
	return cmp.Or(values.Get("q"), values.Get("query")), values.Has("q") || values.Has("query")
}

// search finds visible identity providers or, with no query, lists them all. With entityID,
// that service's filter applies.
func (s *Server) search(w http.ResponseWriter, r *http.Request, query string, searching bool) {
	filter := discovery.Filter{Selectors: append(slices.Clip(s.Homes.Filters[r.URL.Query().Get("entityID")]), &s.All.Select)}
	var homes []*discovery.Home
	switch directory := s.Homes.Directory(s.Publisher.Now()); {
	case searching:
		homes, _ = directory.Search(query, filter, maxResults)
	case s.limited(w, r):
		return
	default:
		homes = directory.List(filter, math.MaxInt)
	}
	results := make([]description, 0, len(homes))
	for _, h := range homes {
		results = append(results, describe(h.Entry, h.UI))
	}
	sendJSON(s, w, r, results)
}

func (s *Server) describe(w http.ResponseWriter, r *http.Request, e *catalog.Entry) {
	whole, err := e.Load()
	if err != nil {
		s.fail(w, r, err)
		return
	}
	d := describe(e, whole.UI)
	if whole.SP != nil {
		for _, endpoint := range whole.SP.Discovery {
			d.Returns = append(d.Returns, endpoint.Location)
		}
	}
	sendJSON(s, w, r, d)
}

func sendJSON[T any](s *Server, w http.ResponseWriter, r *http.Request, value T) {
	content, err := json.Marshal(value)
	var a *answer
	if err == nil {
		a, err = newAnswer(content, s.Publisher.Now())
	}
	if err != nil {
		s.fail(w, r, err)
		return
	}
	a.send(w, r, mediaJSON, jsonMaxAge)
}
