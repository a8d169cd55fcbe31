package bridge

import (
	"bytes"
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/source"
	"github.com/fedhub/fedhub/internal/wire/c14n"
)

// Faces is the source of a feed: those that look outward, or the mirrors. Who has opted in and has no face is left out, with the reason.
type Faces struct {
	source.Holder
	*Adaptor
	Mirrors bool
	Spool   *feed.Spool
	Log     *slog.Logger

	serial uint64
	locals map[place]made
	listed []made
}

// Refresh implements [source.Provider].
func (f *Faces) Refresh(ctx context.Context, now time.Time) {
	from, kinds, locals := &f.Outer.Catalog, []Kind{Mirror}, map[place]made(nil)
	if !f.Mirrors {
		if err := f.FindLocals(ctx); err != nil {
			f.serial = 0
			f.Set(&source.State{Feeds: f.State().Feeds, Missing: true, Err: err})
			return
		}
		from, kinds, locals = f.Inner, []Kind{Home, Service}, *f.Adaptor.locals.Load()
	}
	snapshot := from.Snapshot(now)
	if snapshot.Serial == f.serial && maps.EqualFunc(locals, f.locals, made.same) {
		return
	}
	listed := f.list(snapshot, kinds, locals)
	// A federation that has published nothing must not hold up the mirrors of the others.
	state := &source.State{Feeds: f.State().Feeds, Checked: now, Missing: !f.Mirrors && slices.ContainsFunc(snapshot.Missing, f.Select.Draws)}
	if len(state.Feeds) == 0 || !slices.EqualFunc(listed, f.listed, made.same) {
		read, err := f.read(ctx, listed, now)
		if err != nil {
			f.Set(&source.State{Feeds: state.Feeds, Missing: true, Err: err})
			return
		}
		state.Feeds = []*feed.Feed{read}
	}
	f.serial, f.locals, f.listed = snapshot.Serial, locals, listed
	f.Set(state)
}

func (m made) same(other made) bool {
	return m.id == other.id && m.version == other.version && (m.err == nil) == (other.err == nil)
}

func (f *Faces) list(snapshot *catalog.Snapshot, kinds []Kind, locals map[place]made) []made {
	listed := slices.Collect(maps.Values(locals))
	for _, kind := range kinds {
		for _, entry := range snapshot.Entries {
			if m, wanted := f.fromMetadata(kind, entry); wanted && locals[place{kind, Key(entry.ID)}].id == "" {
				listed = append(listed, m)
			}
		}
	}
	slices.SortFunc(listed, func(a, b made) int { return cmp.Or(cmp.Compare(a.id, b.id), cmp.Compare(a.kind, b.kind)) })
	return listed
}

func (f *Faces) read(ctx context.Context, listed []made, now time.Time) (*feed.Feed, error) {
	const origin = "adaptor"
	var problems []feed.Problem
	root := entity.MD.New("EntitiesDescriptor")
	for _, m := range listed {
		if m.err == nil {
			root.Add(m.Element())
			continue
		}
		problems = append(problems, feed.Problem{Origin: origin, EntityID: m.id, Reason: m.err.Error()})
		if !slices.ContainsFunc(f.listed, m.same) {
			f.Log.WarnContext(ctx, "an entity is not exposed", "entity", m.id, "reason", m.err)
		}
	}
	if len(root.Children) == 0 {
		return &feed.Feed{SetAside: problems}, nil
	}
	read, err := feed.Read(bytes.NewReader(c14n.Bytes(root)), origin, feed.Options{Now: now}, f.Spool)
	if err == nil {
		read.SetAside = append(read.SetAside, problems...)
	}
	return read, err
}
