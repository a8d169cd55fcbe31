package registry

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/source"
)

// Source is this node's copy of what is published. It is a [source.Provider].
type Source struct {
	DB        *db.DB
	Spool     *feed.Spool
	Registrar string
	Schema    func() *attribute.Schema

	source.Holder
	mu     sync.Mutex
	roster atomic.Pointer[Roster]
}

// Roster is the published entities at one moment. It is not changed once it is given out.
type Roster struct {
	mark                     string
	all                      []*member
	byID, byEntityID, byView map[string]*member
	// sets has the rule sets by their source schema, the newest first.
	sets map[string][]*RuleSet
	feed *feed.Feed
}

type member struct {
	Entity
	// entry is nil if another source has its metadata.
	entry *feed.Entry
}

// Refresh implements [source.Provider].
func (s *Source) Refresh(ctx context.Context, now time.Time) {
	_, _ = s.Current(ctx, now) // its state tells of an error
}

// Current gives the roster as the database has it now, at the cost of one read if nothing has changed.
// It must not run in a transaction, where it would wait for a second connection.
func (s *Source) Current(ctx context.Context, now time.Time) (roster *Roster, err error) {
	err = txn.Run(ctx, s.DB, now, func(t *txn.T) error {
		mark := func() string {
			mark, _ := txn.One(t, db.Single[string], `SELECT mark FROM registry_changes`)
			return mark
		}
		if roster = s.roster.Load(); roster != nil && roster.mark == mark() {
			return nil
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		// The mark is read first, so a change that comes between the reads is read again next time.
		if was, latest := s.roster.Load(), mark(); was != nil && was.mark == latest {
			roster = was
		} else if loaded, unreadable := s.load(t, was, latest); t.Fault() == nil {
			// The catalog comes first, so that whoever has this roster also has its entities.
			s.Set(&source.State{Feeds: []*feed.Feed{loaded.feed}, Checked: t.Now, Err: unreadable})
			s.roster.Store(loaded)
			roster = loaded
		}
		return nil
	})
	if err != nil && ctx.Err() == nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		if was := s.Roster(); was != nil { // so that the next read clears the error
			stale := *was
			stale.mark = "stale"
			s.roster.Store(&stale)
		}
		state := *s.State()
		state.Pending, state.Err = false, err
		s.Set(&state)
	}
	return roster, err
}

// load leaves out, and reports, what can no longer be read.
func (s *Source) load(t *txn.T, was *Roster, mark string) (r *Roster, errs error) {
	r = &Roster{mark: mark, byID: make(map[string]*member), byEntityID: make(map[string]*member), byView: make(map[string]*member), feed: new(feed.Feed)}
	if was == nil {
		was = &Roster{feed: r.feed}
	}
	for _, e := range txn.All(t, (*Entity).columns, selectEntities+` WHERE published > 0 ORDER BY entity_id`) {
		m := &member{Entity: e}
		if old := was.byID[e.ID]; old != nil && old.Published == e.Published && fmt.Sprint(old.Grants) == fmt.Sprint(e.Grants) {
			m.entry = old.entry
		} else if v, err := e.Version(t, e.Published); err != nil {
			continue
		} else if !v.Elsewhere() {
			if m.entry, err = s.entry(e, v); errors.As(err, new(*fs.PathError)) {
				t.Check(err)
			} else if err != nil {
				errs = errors.Join(errs, fmt.Errorf("%s: %w", e.EntityID, err))
				continue
			}
		}
		if r.all, r.byID[e.ID], r.byEntityID[e.EntityID], r.byView[secret.Hash(e.view)] = append(r.all, m), m, m, m; m.entry != nil {
			r.feed.Entries = append(r.feed.Entries, m.entry)
		}
	}
	if slices.Equal(r.feed.Entries, was.feed.Entries) { // so that the catalog is not rebuilt
		r.feed = was.feed
	}
	r.loadSets(t, was, s.Schema())
	return r, errs
}

// Roster gives the one that was last read.
func (s *Source) Roster() *Roster { return s.roster.Load() }

// Has reports whether an entityID is published.
func (r *Roster) Has(entityID string) bool { return r.byEntityID[entityID] != nil }

// Viewer gives the entity whose view has a token.
func (r *Roster) Viewer(token string) (Entity, bool) {
	if m := r.byView[secret.Hash(token)]; m != nil {
		return m.Entity, true
	}
	return Entity{}, false
}
