package catalog

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/source"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// Entry is an entity, and where it came from.
type Entry struct {
	*feed.Entry
	Source *Source
}

// Problem is something that a source has and the catalog has not.
type Problem struct {
	feed.Problem
	Source *Source `json:"-"`
}

// Snapshot is the catalog at one moment. It is safe for concurrent use.
type Snapshot struct {
	Serial   uint64   // counts the snapshots of its catalog, from 1
	Entries  []*Entry // one for each entityID, in the order of the sources
	Problems []Problem
	// Missing lists the sources whose content is unknown.
	Missing []*Source

	states []*source.State
	until  time.Time // when its first entity expires
	byID   map[string]*Entry
	bySHA1 func() map[string]*Entry

	scopesOnce sync.Once
	reaches    func(domain string) bool
	parsed     *lru.Cache[string, *entity.Entity]
}

// holds reports whether the snapshot is still the truth. It runs for every request.
func (s *Snapshot) holds(sources []*Source, now time.Time) bool {
	if s == nil || entity.Expired(s.until, now) {
		return false
	}
	for i, was := range s.states {
		if is := sources[i].State(); is != was && (is.Missing != was.Missing || is.Gone != was.Gone || !slices.Equal(is.Feeds, was.Feeds)) {
			return false
		}
	}
	return true
}

func merge(sources []*Source, now time.Time) *Snapshot {
	// parsedEntities is how many entities are kept parsed. A hub's busy peers are far fewer.
	const parsedEntities = 512
	s := &Snapshot{byID: make(map[string]*Entry)}
	s.parsed, _ = lru.New[string, *entity.Entity](parsedEntities) // fails only for a size below 1
	s.bySHA1 = sync.OnceValue(func() map[string]*Entry {
		index := make(map[string]*Entry, len(s.Entries))
		for _, e := range slices.Backward(s.Entries) {
			index[entity.SHA1(e.ID)] = e
		}
		return index
	})
	for _, from := range sources {
		state := from.State()
		if s.states = append(s.states, state); state.Missing {
			s.Missing = append(s.Missing, from)
		}
		for _, f := range state.Feeds {
			for _, problem := range f.SetAside {
				s.Problems = append(s.Problems, Problem{problem, from})
			}
			for _, entry := range f.Entries {
				s.add(&Entry{entry, from}, now)
			}
		}
	}
	return s
}

func (s *Snapshot) add(e *Entry, now time.Time) {
	var reason string
	switch first := s.byID[e.ID]; {
	case entity.Expired(e.ValidUntil, now):
		reason = "it expired at " + saml.FormatTime(e.ValidUntil)
	case first != nil:
		reason = fmt.Sprintf("it is a duplicate of the entity at %s:%d, which wins", first.Origin, first.Line)
	default:
		s.byID[e.ID], s.Entries, s.until = e, append(s.Entries, e), entity.Earlier(s.until, e.ValidUntil)
		return
	}
	s.Problems = append(s.Problems, Problem{e.Problem(reason), e.Source})
}

// Entry gives the entry with an entityID or a transformed identifier, or nil. No entityID can
// pose as another's transformed identifier.
func (s *Snapshot) Entry(id string) *Entry {
	if strings.HasPrefix(id, entity.SHA1Prefix) {
		return s.bySHA1()[id]
	}
	return s.byID[id]
}

// LeftOut lists the problems without their sources.
func (s *Snapshot) LeftOut() []feed.Problem {
	problems := make([]feed.Problem, len(s.Problems))
	for i, p := range s.Problems {
		problems[i] = p.Problem
	}
	return problems
}

// Reaches reports whether a domain is at or under any entity's scope.
func (s *Snapshot) Reaches(domain string) bool {
	s.scopesOnce.Do(func() {
		var all []attribute.Scope
		for _, e := range s.Entries {
			all = append(all, e.Patterns...)
			for _, scope := range e.Scopes {
				all = append(all, attribute.Scope{Value: scope})
			}
		}
		s.reaches = attribute.Reach(all)
	})
	return s.reaches(domain)
}
