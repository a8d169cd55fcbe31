package bridge

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/source"
)

// hurryEvery bounds how often a stranger can have a federation's metadata fetched.
const hurryEvery = 2 * time.Second

// federation follows what one federation has published at the metadata service.
type federation struct {
	source.Holder
	outer *Outer

	hurried atomic.Int64 // in milliseconds of Unix time
	mu      sync.Mutex
	remote  *source.Remote
	// vetted is what is left of the feed that was read.
	read, vetted *feed.Feed
}

// Follow adds a federation, whose documents must pass a policy.
func (o *Outer) Follow(name string, following *source.Following) (*catalog.Source, error) {
	remote, err := source.NewRemote(o.MDS+name, following, o.Now())
	if err != nil {
		return nil, err
	}
	remote.MaxShrink = 100 // one that is held back would keep entities that have opted out
	f := &federation{outer: o, remote: remote}
	f.publish()
	added := &catalog.Source{Name: "adaptor/" + name, Provider: f}
	o.federations[name], o.Catalog.Sources = f, append(o.Catalog.Sources, added)
	return added, nil
}

// Refresh implements [source.Provider].
func (f *federation) Refresh(ctx context.Context, now time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.remote.Refresh(ctx, now)
	f.publish()
}

// hurry fetches the metadata out of turn. That goes on if ctx ends first.
func (f *federation) hurry(ctx context.Context, now time.Time) {
	last := f.hurried.Load()
	if now.Sub(time.UnixMilli(last)) < hurryEvery || !f.hurried.CompareAndSwap(last, now.UnixMilli()) {
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		f.mu.Lock()
		defer f.mu.Unlock()
		f.remote.Hurry()
		f.remote.Refresh(context.WithoutCancel(ctx), now)
		f.publish()
	}()
	select {
	case <-done:
	case <-ctx.Done():
	}
}

func (f *federation) publish() {
	state := *f.remote.State()
	if len(state.Feeds) > 0 {
		if state.Feeds[0] != f.read {
			f.read, f.vetted = state.Feeds[0], f.vet(state.Feeds[0])
		}
		state.Feeds = []*feed.Feed{f.vetted}
	}
	f.Set(&state)
}

// vet sets aside what no component of the confederation runs, so that no federation can take another's entityID.
func (f *federation) vet(read *feed.Feed) *feed.Feed {
	vetted := *read
	vetted.SetAside = slices.Clone(read.SetAside)
	vetted.Entries = slices.DeleteFunc(slices.Clone(read.Entries), func(entry *feed.Entry) bool {
		if strings.HasPrefix(entry.ID, f.outer.Own) {
			return true
		}
		err := f.checkRunner(entry)
		if err != nil {
			vetted.SetAside = append(vetted.SetAside, entry.Problem(err.Error()))
		}
		return err != nil
	})
	return &vetted
}

func (f *federation) checkRunner(entry *feed.Entry) error {
	e, err := entry.Load()
	if err != nil {
		return err
	}
	var all []entity.Key
	if e.IdP != nil {
		all = e.IdP.Keys
	}
	if e.SP != nil {
		all = slices.Concat(all, e.SP.Keys)
	}
	for _, key := range all {
		if c, err := certificateOf(key); err == nil && key.For(entity.Signing) {
			if component, _, err := f.outer.Verifier.Issued(c); err == nil && component.Runs(e.ID) {
				return nil
			}
		}
	}
	return errors.New("none of its signing certificates is that of a component which runs its entityID")
}
