package bridge

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/source"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// hurryEvery bounds how often a stranger can have a federation's metadata fetched.
const hurryEvery = 2 * time.Second

// Terms are what a federation may publish.
type Terms struct {
	Name string
	// Registrars are those that its entities may name, since rules go by them.
	Registrars []string
	// Strip are the entity attributes that it is not believed on.
	Strip entity.Attributes
}

// sourcePrefix comes before a federation's name in that of its source.
const sourcePrefix = "adaptor/"

// federation follows what one federation has published at the metadata service.
type federation struct {
	source.Holder
	Terms
	outer *Outer
	spool *feed.Spool

	hurried  atomic.Int64 // in milliseconds of Unix time
	hurrying atomic.Bool
	mu       sync.Mutex
	remote   *source.Remote
	// vetted is what is left of the feed that was read.
	read, vetted *feed.Feed
}

// Follow adds a federation, whose documents must pass a policy.
func (o *Outer) Follow(terms Terms, following *source.Following) (*catalog.Source, error) {
	following.Parts = true
	remote, err := source.NewRemote(o.MDS+terms.Name, following, o.Now())
	if err != nil {
		return nil, err
	}
	remote.MaxShrink = 100 // one that is held back would keep entities that have opted out
	f := &federation{Terms: terms, outer: o, spool: following.Spool, remote: remote}
	f.publish()
	added := &catalog.Source{Name: sourcePrefix + terms.Name, Provider: f}
	o.federations[terms.Name], o.Catalog.Sources = f, append(o.Catalog.Sources, added)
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
	if now.Sub(time.UnixMilli(f.hurried.Load())) < hurryEvery || !f.hurrying.CompareAndSwap(false, true) {
		return
	}
	f.hurried.Store(now.UnixMilli())
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer f.hurrying.Store(false)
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

// vet sets aside what none of the federation's own components runs, so that it cannot take another's entityID.
func (f *federation) vet(read *feed.Feed) *feed.Feed {
	vetted := *read
	vetted.Entries, vetted.SetAside = nil, slices.Clone(read.SetAside)
	for _, entry := range read.Entries {
		if strings.HasPrefix(entry.ID, f.outer.Own) {
			continue
		}
		if admitted, err := f.admit(entry); err != nil {
			vetted.SetAside = append(vetted.SetAside, entry.Problem(err.Error()))
		} else {
			vetted.Entries = append(vetted.Entries, admitted)
		}
	}
	return &vetted
}

func (f *federation) admit(entry *feed.Entry) (*feed.Entry, error) {
	if !slices.Contains(f.Registrars, entry.Registrar) {
		return nil, fmt.Errorf("its registrar, %.200q, is not among the federation's registrars", entry.Registrar)
	} else if err := f.checkRunner(entry); err != nil || len(f.Strip) == 0 {
		return entry, err
	}
	return entry.Edit(f.spool, func(root *xml.Element) {
		entity.EditExtensions(root, func(extensions *xml.Element) { entity.StripAttributes(extensions, f.Strip) })
	})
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
			if component, _, err := f.outer.Verifier.Issued(c); err == nil && component.SpeaksFor(e.ID, f.Name) == nil {
				return nil
			}
		}
	}
	return fmt.Errorf("none of its signing certificates is that of a component of the federation %q which runs its entityID", f.Name)
}
