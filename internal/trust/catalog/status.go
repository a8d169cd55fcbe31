package catalog

import (
	"time"

	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/source"
)

// KeyWarning is how long before its end a certificate is reported.
const KeyWarning = 30 * 24 * time.Hour

// Health is a source's state in a word.
type Health string

// The states of a source.
const (
	Healthy Health = "ok"
	Pending Health = "pending" // it has yet to be tried
	Stale   Health = "stale"   // the latest try failed, and the last good content serves
	Held    Health = "held"    // it has shrunk, and waits for an operator
	Expired Health = "expired"
	Missing Health = "missing" // it has never loaded, or its copy no longer verifies
)

// Status is what an operator is told of a source.
type Status struct {
	Name       string       `json:"name"`
	Health     Health       `json:"state"`
	Entities   int          `json:"entities"`
	Checked    time.Time    `json:"checked,omitzero"`
	ValidUntil time.Time    `json:"valid_until,omitzero"`
	NextTry    time.Time    `json:"next_try,omitzero"`
	Error      string       `json:"error,omitempty"`
	Held       *source.Held `json:"held,omitempty"`

	SetAside     []feed.Problem `json:"set_aside"`
	Unpublished  []feed.Problem `json:"invalid"`
	ExpiringKeys []ExpiringKey  `json:"expiring_keys"`
}

// ExpiringKey is a certificate that ends soon: an entity's, or with no entity, the source's own pin.
type ExpiringKey struct {
	EntityID string    `json:"entity_id,omitempty"`
	NotAfter time.Time `json:"not_after"`
}

// Status describes each source.
func (c *Catalog) Status(now time.Time) []Status {
	all, of := make([]Status, len(c.Sources)), make(map[*Source]*Status)
	for i, s := range c.Sources {
		state := s.State()
		all[i] = Status{
			Name: s.Name, Health: health(state, now), Checked: state.Checked, ValidUntil: state.ValidUntil, NextTry: state.NextTry, Held: state.Held,
			SetAside: []feed.Problem{}, Unpublished: []feed.Problem{}, ExpiringKeys: []ExpiringKey{},
		}
		if of[s] = &all[i]; state.Err != nil {
			all[i].Error = state.Err.Error()
		}
		all[i].noteKeys("", s.PinEnds, now)
	}
	snapshot := c.Snapshot(now)
	for _, e := range snapshot.Entries {
		status := of[e.Source]
		if status.Entities++; e.Invalid != "" {
			status.Unpublished = append(status.Unpublished, e.Problem(e.Invalid))
		}
		status.noteKeys(e.ID, e.CertificateEnds, now)
	}
	for _, p := range snapshot.Problems {
		of[p.Source].SetAside = append(of[p.Source].SetAside, p.Problem)
	}
	return all
}

// noteKeys passes over certificates that have already ended: half of all real ones have, to no effect.
func (s *Status) noteKeys(id string, ends []time.Time, now time.Time) {
	for _, end := range ends {
		if end.After(now) && end.Sub(now) <= KeyWarning {
			s.ExpiringKeys = append(s.ExpiringKeys, ExpiringKey{id, end})
		}
	}
}

func health(state *source.State, now time.Time) Health {
	switch {
	case state.Pending:
		return Pending
	case state.Missing:
		return Missing
	case state.Held != nil:
		return Held
	case entity.Expired(state.ValidUntil, now):
		return Expired
	case state.Err != nil:
		return Stale
	}
	return Healthy
}
