// Package source keeps metadata fresh, and keeps the last good copy when that fails.
//
// [Local] reads the operator's own files. [Remote] follows one signed feed, and [MDQ] single
// entities at an upstream service; both refuse what a stranger on the way could slip in,
// and keep a copy on disk.
package source

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/fedhub/fedhub/internal/trust/feed"
)

// Provider is a source of metadata. One goroutine refreshes it; any may read its state.
type Provider interface {
	// Refresh does whatever is due. It is called every few seconds.
	Refresh(ctx context.Context, now time.Time)
	State() *State
}

// State is what a provider holds. It is not changed once it is given out.
type State struct {
	Feeds []*feed.Feed
	// Missing means that its content is unknown, as before a first download. Anything
	// published without it would be smaller by accident.
	Missing bool
	// Gone means that the operator's files have all vanished. That may be a withdrawal or a
	// fault, so their entities are still published, but take part in no login.
	Gone bool
	// Pending means that it has yet to be tried.
	Pending bool
	Err     error // of the latest try
	Held    *Held

	Checked    time.Time // when it was last found good
	ValidUntil time.Time
	NextTry    time.Time
}

// Held describes a feed that has shrunk, and waits for an operator.
type Held struct {
	From int `json:"from"` // entities
	To   int `json:"to"`
	// Since is when the larger copy arrived. An acceptance from before then is of another loss.
	Since time.Time `json:"-"`
}

// Holder holds a provider's state. The zero value is pending.
type Holder struct{ state atomic.Pointer[State] }

// State implements [Provider].
func (h *Holder) State() *State {
	if state := h.state.Load(); state != nil {
		return state
	}
	return &State{Missing: true, Pending: true}
}

// Set replaces the state.
func (h *Holder) Set(state *State) { h.state.Store(state) }
