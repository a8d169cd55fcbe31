// Package discovery helps people find their home organisation among thousands.
//
// A [Directory] lists the homes and searches them, and a [Chooser] is the page. The hub's
// own login uses that page; a [Service] offers it to any service by the OASIS protocol.
package discovery

import (
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/selector"
)

// Home is a place where people can log in.
type Home struct {
	*catalog.Entry
	Hidden bool // from lists and searches; it can still be asked for by ID

	position int
	proxied  bool // the hub may send people there
	other    *Other
}

// Other is a home that the hub's own login reaches without SAML metadata.
type Other struct {
	ID, Name string
	Domains  []string
	// Aside has it offered beside the search, for people who have no institution.
	Aside bool
	// Offered is set for a home that the hub itself keeps, and tells whether it has any use yet.
	// If a federation has registered that, other services can choose it too.
	Offered *atomic.Bool
}

var otherSource = &catalog.Source{Name: "homes"}

func (o *Other) entry() *catalog.Entry {
	summary := entity.Summary{ID: o.ID, Roles: []entity.Role{entity.RoleIdP}, Name: entity.English(o.Name), Scopes: o.Domains, Domains: o.Domains, Home: true}
	return &catalog.Entry{Entry: &feed.Entry{Summary: summary}, Source: otherSource}
}

func (h *Home) aside() bool { return h.other != nil && h.other.Aside }

// Directory is an immutable, searchable list of homes.
type Directory struct {
	homes  []Home
	byID   map[string]*Home
	byMark map[string]*Home
	index  *index

	mu     sync.Mutex
	picked map[*selector.Selector][]bool
}

// NewDirectory indexes the identity providers among entries. self is the hub's own, which a
// federation's feed includes, and which the hub's login would loop at. Others go before an entry of the same ID.
func NewDirectory(entries []*catalog.Entry, self string, others ...Other) *Directory {
	d := &Directory{byID: make(map[string]*Home), byMark: make(map[string]*Home), picked: make(map[*selector.Selector][]bool)}
	for i := range others {
		d.homes = append(d.homes, Home{Entry: others[i].entry(), position: i, proxied: true, other: &others[i]})
	}
	for _, e := range entries {
		if i := slices.IndexFunc(others, func(o Other) bool { return o.ID == e.ID }); i >= 0 && e.Home && others[i].Offered != nil {
			d.homes[i].Entry = e
		} else if i < 0 && e.Home {
			d.homes = append(d.homes, Home{
				Entry: e, Hidden: e.Has(entity.Category, entity.HideFromDiscovery),
				position: len(d.homes), proxied: e.ID != self && e.Source.Allows(entity.RoleIdP),
			})
		}
	}
	for i := range d.homes {
		h := &d.homes[i]
		d.byID[h.ID], d.byMark[mark(h.ID)] = h, h
	}
	d.index = newIndex(d.homes)
	return d
}

// Filter narrows the directory for one service.
type Filter struct {
	// Only lists the acceptable homes, hidden ones too. None means every visible home.
	Only []string
	// Selectors must each pick a home.
	Selectors []*selector.Selector
	// Admits, if set, must take its ID.
	Admits func(id string) bool
	// Proxied keeps to the homes that the hub itself may send people to.
	Proxied bool
	// Hidden shows hidden homes too.
	Hidden bool
}

// view is a filter that is ready for one directory.
type view struct {
	Filter
	picked [][]bool
}

// view runs each selector once for the life of the directory.
func (d *Directory) view(filter Filter) view {
	v := view{Filter: filter}
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, s := range filter.Selectors {
		if d.picked[s] == nil {
			d.picked[s] = make([]bool, len(d.homes))
			for i := range d.homes {
				d.picked[s][i], _ = s.Picks(d.homes[i].Entry) // an expression that fails picks nothing
			}
		}
		v.picked = append(v.picked, d.picked[s])
	}
	return v
}

func (v *view) admits(h *Home) bool {
	if h.other != nil && h.other.Offered != nil && !h.other.Offered.Load() || v.Admits != nil && !v.Admits(h.ID) {
		return false
	}
	return (v.Proxied && h.proxied || !v.Proxied && h.Source != otherSource) && (len(v.Only) == 0 || slices.Contains(v.Only, h.ID)) &&
		!slices.ContainsFunc(v.picked, func(picked []bool) bool { return !picked[h.position] })
}

func (v *view) shows(h *Home) bool { return (!h.Hidden || v.Hidden || len(v.Only) > 0) && v.admits(h) }

// Home gives the home with an ID, or nil if the filter does not admit one.
func (d *Directory) Home(id string, filter Filter) *Home {
	if h, v := d.byID[id], d.view(filter); h != nil && v.admits(h) {
		return h
	}
	return nil
}

// List gives the first homes that the filter shows, up to limit.
func (d *Directory) List(filter Filter, limit int) []*Home {
	var homes []*Home
	v := d.view(filter)
	for i := 0; i < len(d.homes) && len(homes) < limit; i++ {
		if v.shows(&d.homes[i]) {
			homes = append(homes, &d.homes[i])
		}
	}
	return homes
}

// Owner gives the one home that has the domain of an address or that of its parent, or nil.
func (d *Directory) Owner(address string, filter Filter) *Home {
	domain := attribute.LowerASCII(address[strings.LastIndex(address, "@")+1:])
	for ; strings.Contains(domain, "."); _, domain, _ = strings.Cut(domain, ".") {
		if owners := d.index.domains[domain]; len(owners) == 1 {
			return d.Home(d.homes[owners[0]].ID, filter)
		} else if len(owners) > 1 {
			break
		}
	}
	return nil
}

// Homes keeps a directory in step with the catalog.
type Homes struct {
	Catalog *catalog.Catalog
	Self    string
	Others  []Other
	// NoSAML keeps the hub's own login to those.
	NoSAML bool
	// Filters holds the operator's limits on each service's choice, by its entityID.
	Filters map[string][]*selector.Selector
	// RemoteLogos shows logos from the homes' own sites, which thereby learn who is logging in.
	RemoteLogos bool

	mu        sync.Mutex
	snapshot  *catalog.Snapshot
	directory *Directory
}

// Directory gives the directory of the present snapshot.
func (h *Homes) Directory(now time.Time) *Directory {
	h.mu.Lock()
	defer h.mu.Unlock()
	if snapshot := h.Catalog.Snapshot(now); snapshot != h.snapshot {
		h.snapshot, h.directory = snapshot, NewDirectory(snapshot.Entries, h.Self, h.Others...)
		for i := len(h.Others); h.NoSAML && i < len(h.directory.homes); i++ {
			h.directory.homes[i].proxied = false
		}
	}
	return h.directory
}

// Find gives the homes among ids that a filter admits, asking upstream services if need be.
// A hint for the next proxy may hang on an ID as a query, and is not part of it.
func (h *Homes) Find(ids []string, filter Filter, now time.Time) []*Home {
	var found []*Home
	for _, id := range ids {
		bare, _, _ := strings.Cut(id, "?")
		for _, candidate := range slices.Compact([]string{id, bare}) {
			if !h.knows(candidate, now) {
				continue
			}
			if home := h.Directory(now).Home(candidate, filter); home != nil && !slices.Contains(found, home) {
				found = append(found, home)
			}
			break
		}
	}
	return found
}

// Likely gives the one hinted home, or else the one that the browser last chose, or nil.
func (h *Homes) Likely(site *web.Site, r *http.Request, hints []string, filter Filter, now time.Time) *Home {
	if hinted := h.Find(hints, filter, now); len(hinted) == 1 {
		return hinted[0]
	}
	return append(h.Directory(now).recent(site, r, filter), nil)[0]
}

// knows does not offer what cannot be fetched.
func (h *Homes) knows(id string, now time.Time) bool {
	if slices.ContainsFunc(h.Others, func(o Other) bool { return o.ID == id }) {
		return true
	}
	entry, _ := h.Catalog.Find(id, now)
	return entry != nil
}
