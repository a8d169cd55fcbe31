// Package feed reads and writes metadata documents: one entity, or an aggregate of any size.
//
// [Verify] checks a document. [Read] also takes it apart, one entity at a time, into a
// [Spool] on disk and a summary in memory. [Write] signs entries into a new aggregate.
package feed

import (
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Limits, in bytes.
const (
	MaxEntity = 4 << 20
	MaxFeed   = 2 << 30 // after gunzip
)

// Options say how to judge a document.
type Options struct {
	// Trust holds the keys that must have signed it. It is nil for a document that is
	// trusted for where it lies.
	Trust *xmldsig.Trust
	Now   time.Time
}

// Header is what a document says of itself.
type Header struct {
	Name          string
	ValidUntil    time.Time
	CacheDuration time.Duration
	Entities      int // sound or not
}

// Feed is a document that has passed as a whole.
type Feed struct {
	Header
	Entries  []*Entry
	SetAside []Problem
}

// Entry is a sound entity of a feed. Only [Read] makes one.
type Entry struct {
	entity.Summary
	Origin string
	Line   int
	stored extent
}

// XML gives the entity as a document of its own, in UTF-8. What its groups said of it is
// folded in; its own signature, its IDs and its roles outside SAML are gone.
func (e *Entry) XML() ([]byte, error) { return e.stored.read() }

// Load gives the whole entity.
func (e *Entry) Load() (*entity.Entity, error) {
	data, err := e.XML()
	if err != nil {
		return nil, err
	}
	return entity.Read(data)
}

// Problem tells of something that was left out.
type Problem struct {
	Origin   string `json:"file"`
	Line     int    `json:"line,omitempty"`
	EntityID string `json:"entity_id,omitempty"`
	Reason   string `json:"reason"`
}

func (p Problem) String() string {
	where := p.Origin
	if p.Line > 0 {
		where += fmt.Sprintf(":%d", p.Line)
	}
	if p.EntityID == "" {
		return fmt.Sprintf("%s: left out: %s", where, p.Reason)
	}
	return fmt.Sprintf("%s: left out %.200q: %s", where, p.EntityID, p.Reason)
}
