// Package discovery helps people find their home organisation among thousands.
//
// A [Directory] lists the homes and searches them, and a [Chooser] is the page. The hub's
// own login uses that page; a [Service] offers it to any service by the OASIS protocol.
package discovery

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/selector"
)

// Home is a place where people can log in.
type Home struct {
	*catalog.Entry
	Hidden bool // from lists and searches; it can still be asked for by ID

	position int
	proxied  bool // the hub may send people there
}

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
// federation's feed includes, and which the hub's login would loop at.
func NewDirectory(entries []*catalog.Entry, self string) *Directory {
	d := &Directory{byID: make(map[string]*Home), byMark: make(map[string]*Home), picked: make(map[*selector.Selector][]bool)}
	for _, e := range entries {
		if e.Home {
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
	return (h.proxied || !v.Proxied) && (len(v.Only) == 0 || slices.Contains(v.Only, h.ID)) &&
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

// Homes keeps a directory in step with the catalog.
type Homes struct {
	Catalog *catalog.Catalog
	Self    string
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
		h.snapshot, h.directory = snapshot, NewDirectory(snapshot.Entries, h.Self)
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
			if entry, _ := h.Catalog.Find(candidate, now); entry == nil { // what cannot be fetched is not offered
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
