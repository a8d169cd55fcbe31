package catalog

import (
	"errors"
	"fmt"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// parsedEntities is how many entities are kept parsed. A hub's busy peers are far fewer.
const parsedEntities = 512

// ErrUntrusted marks an entity that may not take part in a login.
var ErrUntrusted = errors.New("not trusted")

// Snapshot is the catalog at one moment. It is safe for concurrent use.
type Snapshot struct {
	Entries  []*feed.Entry // one for each entityID, in the order of the sources
	Problems []feed.Problem

	byID   map[string]member
	parsed *lru.Cache[string, *entity.Entity]
}

type member struct {
	entry  *feed.Entry
	source *Source
}

func merge(sources []Source, files [][]*file) *Snapshot {
	s := &Snapshot{byID: make(map[string]member)}
	s.parsed, _ = lru.New[string, *entity.Entity](parsedEntities) // fails only for a size below 1
	for i := range sources {
		for _, f := range files[i] {
			if f.feed == nil {
				continue
			}
			s.Problems = append(s.Problems, f.feed.SetAside...)
			for _, entry := range f.feed.Entries {
				s.add(entry, &sources[i])
			}
		}
	}
	return s
}

func (s *Snapshot) add(entry *feed.Entry, source *Source) {
	if first, clash := s.byID[entry.ID]; clash {
		s.Problems = append(s.Problems, feed.Problem{
			Origin: entry.Origin, Line: entry.Line, EntityID: entry.ID,
			Reason: fmt.Sprintf("it is a duplicate of the entity at %s:%d, which wins", first.entry.Origin, first.entry.Line),
		})
		return
	}
	s.byID[entry.ID] = member{entry, source}
	s.Entries = append(s.Entries, entry)
}

// Allows reports whether an entity's source lets it take part in logins in a role.
func (s *Snapshot) Allows(id string, role entity.Role) bool {
	m, known := s.byID[id]
	return known && (len(m.source.Roles) == 0 || slices.Contains(m.source.Roles, role))
}

// Peer gives an entity that may take part in a login now, as a SAML 2.0 identity provider
// or service provider. Its IdP or SP is then not nil.
func (s *Snapshot) Peer(id string, role entity.Role, now time.Time) (*entity.Entity, error) {
	untrusted := func(format string, args ...any) (*entity.Entity, error) {
		return nil, fmt.Errorf("%.200q is %w: %s", id, ErrUntrusted, fmt.Sprintf(format, args...))
	}
	m, known := s.byID[id]
	if !known {
		return untrusted("it is not in the hub's metadata")
	}
	e, cached := s.parsed.Get(id)
	if !cached {
		var err error
		if e, err = m.entry.Load(); err != nil {
			return nil, err
		}
		s.parsed.Add(e.ID, e)
	}
	var d *entity.Descriptor
	switch {
	case role == entity.RoleIdP && e.IdP != nil:
		d = &e.IdP.Descriptor
	case role == entity.RoleSP && e.SP != nil:
		d = &e.SP.Descriptor
	default:
		return untrusted("its metadata has no SAML 2.0 %s role", role)
	}
	if until := entity.Earlier(e.ValidUntil, d.ValidUntil); entity.Expired(until, now) {
		return untrusted("its metadata expired at %s", saml.FormatTime(until))
	}
	if !s.Allows(id, role) {
		return untrusted("its metadata source is not allowed the %s role", role)
	}
	return e, nil
}
