package source

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/trust/feed"
)

// Remote follows one signed feed, at a URL or in a file that something else downloads.
type Remote struct {
	// MaxShrink is the percentage of its entities that the feed may lose in one step.
	MaxShrink int
	// Accepted tells whether an operator has accepted a shrinking.
	Accepted func(context.Context, Held) (bool, error)

	Holder
	document
	stamp   string    // of the file, at the latest try
	waiting *download // held back
}

// NewRemote starts from the stored copy, if there is a good one.
func NewRemote(location string, following *Following, now time.Time) (*Remote, error) {
	if err := following.prepare(); err != nil {
		return nil, err
	}
	r := &Remote{document: document{Following: following, origin: origin(location), name: "feed", limit: feed.MaxFeed}}
	r.restore(now)
	r.publish(r.feed == nil)
	return r, nil
}

// Refresh implements [Provider].
func (r *Remote) Refresh(ctx context.Context, now time.Time) {
	if stamp := r.origin.stamp(); !now.Before(r.next) || stamp != r.stamp {
		r.stamp = stamp
		r.try(ctx, now)
	}
	if r.waiting != nil && r.Accepted != nil {
		if accepted, err := r.Accepted(ctx, *r.loss(r.waiting)); err != nil {
			r.err = fmt.Errorf("looking for an operator's acceptance: %w", err)
		} else if got := r.waiting; accepted {
			r.waiting = nil
			r.settle(r.commit(got, now), now)
		}
	}
	r.publish(false)
}

// Hurry makes a download due.
func (r *Remote) Hurry() { r.next = time.Time{} }

func (r *Remote) try(ctx context.Context, now time.Time) {
	got, err := r.download(ctx, now)
	if ctx.Err() != nil { // the hub is stopping, which is no fault of the source
		got.discard()
		return
	}
	if err == nil || errors.Is(err, errUnchanged) {
		r.waiting.discard()
		r.waiting = nil
	}
	switch held := r.loss(got); {
	case err != nil:
	case held != nil:
		r.waiting = got
		err = fmt.Errorf("it has shrunk from %d entities to %d, and is held back until `fedhub metadata accept`", held.From, held.To)
	default:
		err = r.commit(got, now)
	}
	r.settle(err, now)
}

// loss gives a download's shrinking if that is too much, or nil. One entity may go from a feed
// of any size, unless it is the last: that is how a compromised one is withdrawn.
func (r *Remote) loss(got *download) *Held {
	if got == nil {
		return nil
	}
	was, is := r.record.size, sizeOf(got.feed)
	for _, held := range []Held{{was.Publishable, is.Publishable, r.record.Arrived}, {was.Entities, is.Entities, r.record.Arrived}} { // the lower count first
		if lost := held.From - held.To; 100*lost > r.MaxShrink*held.From && (lost > 1 || held.To == 0) {
			return &held
		}
	}
	return nil
}

func (r *Remote) publish(pending bool) {
	state := &State{
		Missing: pending || r.feed == nil && r.record.Checked.IsZero(), Pending: pending, Err: r.err, Held: r.loss(r.waiting),
		Checked: r.record.Checked, ValidUntil: r.record.ValidUntil, NextTry: r.next,
	}
	if r.feed != nil {
		state.Feeds = []*feed.Feed{r.feed}
	}
	r.Set(state)
}
