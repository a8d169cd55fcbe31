// Package catalog holds every entity that the hub knows, as one immutable [Snapshot] that
// is swapped whole when a source changes or an entity expires.
package catalog

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode"

	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/source"
)

// Source is a provider of metadata, and how far its entities are trusted.
type Source struct {
	Name string
	source.Provider
	// Roles are those in which its entities may take part in logins at the hub. None means all.
	Roles []entity.Role
	// NoLogins overrules that.
	NoLogins bool
	// PinEnds are the ends of the certificates that its signer's keys are pinned by.
	PinEnds []time.Time
}

// Allows reports whether the source's entities may take part in logins in a role.
func (s *Source) Allows(role entity.Role) bool {
	return (len(s.Roles) == 0 || slices.Contains(s.Roles, role)) && !s.NoLogins && !s.State().Gone
}

// OnDemand reports whether the source holds only what it has been asked for. Its entities
// are never aggregated, since the aggregate would depend on who had asked.
func (s *Source) OnDemand() bool {
	upstream, is := s.Provider.(*source.MDQ)
	return is && upstream.OnDemand()
}

// Catalog merges its sources. The first that has an entityID wins.
type Catalog struct {
	Sources []*Source
	// Keys1 count for an entity's messages in SAML 1.1, beside those of its metadata. They are never published.
	Keys1 map[string][]entity.Key

	mu      sync.Mutex
	serial  uint64
	current atomic.Pointer[Snapshot]
}

// Refresh refreshes each source in turn, and returns their errors.
func (c *Catalog) Refresh(ctx context.Context, now time.Time) error {
	var errs []error
	for _, s := range c.Sources {
		s.Refresh(ctx, now)
		errs = append(errs, s.State().Err)
	}
	return errors.Join(errs...)
}

// Snapshot gives the entities that are valid now. It is the same one for as long as they are.
func (c *Catalog) Snapshot(now time.Time) *Snapshot {
	if s := c.current.Load(); s.holds(c.Sources, now) {
		return s
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := c.current.Load(); !s.holds(c.Sources, now) {
		merged := merge(c.Sources, now)
		c.serial++
		merged.Serial = c.serial
		c.current.Store(merged)
	}
	return c.current.Load()
}

// Find gives the entry with an entityID or a transformed identifier, asking upstream services
// if need be. It gives nil if there is none, and an error if that cannot be known.
func (c *Catalog) Find(id string, now time.Time) (found *Entry, err error) {
	found = c.Snapshot(now).Entry(id)
	if id == "" || len(id) > 4*entity.MaxID || strings.ContainsFunc(id, unicode.IsControl) {
		return found, nil
	}
	for _, s := range c.Sources {
		if found == nil && s.OnDemand() {
			err = errors.Join(err, s.Provider.(*source.MDQ).Ask(id, now))
			found = c.Snapshot(now).Entry(id)
		}
	}
	if found != nil {
		return found, nil
	}
	return nil, err
}

// Unsure reports whether an entity may be absent only because a source is missing, has expired or does not answer.
func (c *Catalog) Unsure(id string, now time.Time) bool {
	found, err := c.Find(id, now)
	if found != nil {
		return found.Source.State().Gone
	}
	return err != nil || slices.ContainsFunc(c.Sources, func(s *Source) bool {
		state := s.State()
		return state.Pending || state.Missing || entity.Expired(state.ValidUntil, now)
	})
}
