// Package discovery helps people find their home organisation among thousands.
//
// A [Directory] lists the homes and searches them; a [Chooser] shows the page.
package discovery

import (
	"slices"
	"sync"
	"time"

	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// Home is a place where people can log in.
type Home struct {
	ID         string
	Name       entity.Text
	Keywords   entity.Text
	Domains    []string
	Hidden     bool // from lists and searches; it can still be asked for by ID
	ValidUntil time.Time
}

// Directory is an immutable, searchable list of homes.
type Directory struct {
	homes []Home
	byID  map[string]*Home
	index *index
}

// NewDirectory indexes homes.
func NewDirectory(homes []Home) *Directory {
	d := &Directory{homes: homes, byID: make(map[string]*Home, len(homes)), index: newIndex(homes)}
	for i := range homes {
		d.byID[homes[i].ID] = &homes[i]
	}
	return d
}

// Filter narrows the directory for one login.
type Filter struct {
	// Only lists the acceptable homes, hidden ones too. None means every visible home.
	Only []string
	Now  time.Time
}

func (f Filter) admits(h *Home) bool {
	return !entity.Expired(h.ValidUntil, f.Now) && (len(f.Only) == 0 || slices.Contains(f.Only, h.ID))
}

func (f Filter) shows(h *Home) bool { return f.admits(h) && (!h.Hidden || len(f.Only) > 0) }

// Home gives the home with an ID, or nil if the filter does not admit one.
func (d *Directory) Home(id string, filter Filter) *Home {
	if h := d.byID[id]; h != nil && filter.admits(h) {
		return h
	}
	return nil
}

// List gives the first homes that the filter shows, up to limit.
func (d *Directory) List(filter Filter, limit int) []*Home {
	var homes []*Home
	for i := 0; i < len(d.homes) && len(homes) < limit; i++ {
		if filter.shows(&d.homes[i]) {
			homes = append(homes, &d.homes[i])
		}
	}
	return homes
}

// Homes keeps a directory in step with the catalog.
type Homes struct {
	Catalog *catalog.Catalog
	// Self is the hub's own identity provider. A federation's feed includes it, and choosing
	// it would loop.
	Self string

	mu        sync.Mutex
	snapshot  *catalog.Snapshot
	directory *Directory
}

// Directory gives the directory of the present snapshot.
func (h *Homes) Directory() *Directory {
	h.mu.Lock()
	defer h.mu.Unlock()
	if snapshot := h.Catalog.Snapshot(); snapshot != h.snapshot {
		var homes []Home
		for _, e := range snapshot.Entries {
			if e.Home && e.ID != h.Self && snapshot.Allows(e.ID, entity.RoleIdP) {
				homes = append(homes, Home{
					ID: e.ID, Name: e.Name, Keywords: e.Keywords, Domains: e.Domains, ValidUntil: e.ValidUntil,
					Hidden: slices.Contains(e.Categories, entity.HideFromDiscovery),
				})
			}
		}
		h.snapshot, h.directory = snapshot, NewDirectory(homes)
	}
	return h.directory
}
