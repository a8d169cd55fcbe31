// Package discovery helps people find their home organisation among thousands.
//
// A [Directory] lists the homes and searches them, and a [Chooser] is the page. The hub's
// own login uses that page; a [Service] offers it to any service by the OASIS protocol.
package discovery

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/fedhub/fedhub/internal/attribute"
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
	abroad   bool // it is in another federation
	other    *Other
}

// Other is a home that the hub's own login reaches without SAML metadata.
type Other struct {
	ID, Name string
	Domains  []string
	// Aside has it offered beside the search, for people who have no institution.
	Aside bool
	// Own marks a home where the hub itself authenticates people, and is no proxy.
	Own bool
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
	return newDirectory(entries, self, others, nil, nil)
}

// newDirectory also takes the entities of other federations, and those that the hub may speak SAML 1.1 to.
func newDirectory(entries []*catalog.Entry, self string, others []Other, abroad []*catalog.Entry, saml1 []string) *Directory {
	d := &Directory{byID: make(map[string]*Home), byMark: make(map[string]*Home), picked: make(map[*selector.Selector][]bool)}
	for i := range others {
		d.homes = append(d.homes, Home{Entry: others[i].entry(), position: i, proxied: true, other: &others[i]})
	}
	for _, e := range entries {
		if i := slices.IndexFunc(others, func(o Other) bool { return o.ID == e.ID }); i >= 0 && e.Home && others[i].Offered != nil {
			d.homes[i].Entry = e
		} else if i < 0 && (e.Home || e.Home1 && slices.Contains(saml1, e.ID)) {
			d.homes = append(d.homes, Home{
				Entry: e, Hidden: e.Has(entity.Category, entity.HideFromDiscovery),
				position: len(d.homes), proxied: e.ID != self && e.Source.Allows(entity.RoleIdP),
			})
		}
	}
	for _, e := range abroad {
		if e.Home {
			d.homes = append(d.homes, Home{Entry: e, Hidden: e.Has(entity.Category, entity.HideFromDiscovery), position: len(d.homes), proxied: true, abroad: true})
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
	// Abroad adds those of other federations, and Own keeps to those where the hub is no proxy.
	Abroad, Own bool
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
	if h.abroad && !v.Abroad || v.Own && (h.other == nil || !h.other.Own) {
		return false
	}
	return (v.Proxied && h.proxied || !v.Proxied && h.Source != otherSource && h.Home) && (len(v.Only) == 0 || slices.Contains(v.Only, h.ID)) &&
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

// domainsOf gives the domain of an address, and those above it.
func domainsOf(address string) (all []string) {
	domain := attribute.LowerASCII(address[strings.LastIndex(address, "@")+1:])
	for ; strings.Contains(domain, "."); _, domain, _ = strings.Cut(domain, ".") {
		all = append(all, domain)
	}
	return all
}

// Owner gives the one home that has the domain of an address or that of its parent, or nil.
// Inner homes go first, so that no other federation can claim a part of their domains.
func (d *Directory) Owner(address string, filter Filter) *Home {
	for _, abroad := range []bool{false, true} {
		for _, domain := range domainsOf(address) {
			owners := slices.DeleteFunc(slices.Clone(d.index.domains[domain]), func(i int32) bool { return d.homes[i].abroad != abroad })
			if len(owners) == 1 {
				return d.Home(d.homes[owners[0]].ID, filter)
			} else if len(owners) > 1 {
				return nil
			}
		}
	}
	return nil
}
