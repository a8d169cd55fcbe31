package discovery

import (
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/selector"
)

// Abroad is the other federations of a confederation.
type Abroad interface {
	Snapshot(now time.Time) *catalog.Snapshot
	// LookUp and Locate ask the metadata service for an entityID, and for the home of any of some domains.
	LookUp(id string)
	Locate(domains []string)
}

// Homes keeps a directory in step with the catalog.
type Homes struct {
	Catalog *catalog.Catalog
	Self    string
	Others  []Other
	// NoSAML keeps the hub's own login to those.
	NoSAML bool
	// SAML1 are the peers that the hub may speak SAML 1.1 to.
	SAML1 []string
	// Abroad is nil unless the hub is an adaptor.
	Abroad Abroad
	// Filters holds the operator's limits on each service's choice, by its entityID.
	Filters map[string][]*selector.Selector
	// RemoteLogos shows logos from the homes' own sites, which thereby learn who is logging in.
	RemoteLogos bool

	mu        sync.Mutex
	snapshots [2]*catalog.Snapshot // the catalog's, and that of other federations
	directory *Directory
}

// Directory gives the directory of the present snapshot.
func (h *Homes) Directory(now time.Time) *Directory {
	h.mu.Lock()
	defer h.mu.Unlock()
	snapshots := [2]*catalog.Snapshot{h.Catalog.Snapshot(now)}
	if h.Abroad != nil {
		snapshots[1] = h.Abroad.Snapshot(now)
	}
	if inner := snapshots[0]; snapshots != h.snapshots {
		var abroad []*catalog.Entry
		if h.Abroad != nil {
			abroad = slices.DeleteFunc(slices.Clone(snapshots[1].Entries), func(e *catalog.Entry) bool { return inner.Entry(e.ID) != nil || h.isOther(e.ID) })
		}
		h.snapshots, h.directory = snapshots, newDirectory(inner.Entries, h.Self, h.Others, abroad, h.SAML1)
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
			if !h.knows(candidate, filter, now) {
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

// Locate is [Directory.Owner], but asks the metadata service about a domain that no home is known for.
// Text without an @ is never sent there, since it may be a login name such as ann.lee.
func (h *Homes) Locate(address string, filter Filter, now time.Time) *Home {
	d, domains := h.Directory(now), domainsOf(address)
	if filter.Abroad && strings.Contains(address, "@") && len(domains) > 0 && attribute.IsDomain(domains[0]) && len(d.index.domains[domains[0]]) == 0 && d.Owner(address, filter) == nil {
		h.Abroad.Locate(domains)
	}
	return h.Directory(now).Owner(address, filter)
}

// Likely gives the one hinted home, or else the one that the browser last chose, or nil.
func (h *Homes) Likely(site *web.Site, r *http.Request, hints []string, filter Filter, now time.Time) *Home {
	if hinted := h.Find(hints, filter, now); len(hinted) == 1 {
		return hinted[0]
	}
	return append(h.Directory(now).recent(site, r, filter), nil)[0]
}

func (h *Homes) isOther(id string) bool {
	return slices.ContainsFunc(h.Others, func(o Other) bool { return o.ID == id })
}

// knows does not offer what cannot be fetched.
func (h *Homes) knows(id string, filter Filter, now time.Time) bool {
	if h.isOther(id) {
		return true
	}
	entry, _ := h.Catalog.Find(id, now)
	if entry == nil && filter.Abroad {
		h.Abroad.LookUp(id)
		entry = h.Abroad.Snapshot(now).Entry(id)
	}
	return entry != nil
}
