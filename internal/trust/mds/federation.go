package mds

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/source"
)

// Federation is one publisher, and this node's copy of what it has published. The database
// holds the truth, so a document that is published to one node is served by all.
//
// It is also a [source.Provider], for an operator who wants its entities in the catalog.
type Federation struct {
	Name      string
	TokenHash string // of its peering point
	// Component, if set, is the identifier of its peering point, which then has no token.
	Component string
	// Policy's Registrar, if set, is also the only one that its entities may name.
	Policy source.Policy
	DB     *db.DB
	Spool  *feed.Spool // its folder also takes the documents

	source.Holder
	mu       sync.Mutex // held while the copy is brought up to date
	holdings atomic.Pointer[[]*document]
	changes  string
}

// document is one publication.
type document struct {
	id        string
	entityID  string // empty for an aggregate
	published time.Time
	content   *io.SectionReader
	read      *feed.Feed // nil if it no longer passes
	err       error
	// own is read, less the entities that belong to another document.
	own *feed.Feed
}

func (f *Federation) documents() []*document {
	if all := f.holdings.Load(); all != nil {
		return *all
	}
	return nil
}

// Refresh implements [source.Provider].
func (f *Federation) Refresh(ctx context.Context, now time.Time) {
	_ = f.sync(ctx, now, nil) // its state tells of an error
}

// sync brings the copy up to date. fresh, if set, is a document that this node has just stored.
func (f *Federation) sync(ctx context.Context, now time.Time, fresh *document) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	state := *f.State()
	documents, err := f.update(ctx, now, fresh)
	if state.Pending, state.Err = false, err; err == nil {
		f.holdings.Store(&documents)
		state = source.State{} // having published nothing is knowledge too
		for _, d := range documents {
			if d.published.After(state.Checked) {
				state.Checked = d.published
			}
			expired := errors.Is(d.err, feed.ErrExpired)
			if d.own != nil {
				state.Feeds = append(state.Feeds, d.own)
			} else if !expired {
				state.Missing = true
			}
			if d.entityID == "" && d.own != nil {
				state.ValidUntil = d.own.ValidUntil
			} else if d.entityID == "" || !expired { // one entity's end is no fault of the federation
				state.Err = errors.Join(state.Err, d.err)
			}
		}
	}
	f.Set(&state)
	return err
}

func (f *Federation) update(ctx context.Context, now time.Time, fresh *document) ([]*document, error) {
	// Any federation's publication can move a claim, so the whole service has one mark of change.
	changes, err := latestChange(ctx, f.DB)
	if err != nil || changes == f.changes {
		return f.documents(), err
	}
	documents, err := listDocuments(ctx, f.DB, f.Name)
	if err != nil {
		return nil, err
	}
	claims, err := listClaims(ctx, f.DB, f.Name)
	if err != nil {
		return nil, err
	}
	known := make(map[string]*document)
	for _, d := range append(slices.Clip(f.documents()), fresh) {
		if d != nil {
			known[d.id] = d
		}
	}
	for _, d := range documents {
		if old := known[d.id]; old != nil {
			d.content, d.read, d.err, d.own = old.content, old.read, old.err, old.own
		} else if err := f.load(ctx, d, now); err != nil {
			return nil, err
		}
		d.narrow(claims)
	}
	// The three reads are not one transaction. If a publication came between them, they may
	// not fit together, and the next refresh reads again.
	if after, err := latestChange(ctx, f.DB); err != nil || after != changes {
		return f.documents(), err
	}
	f.changes = changes
	return documents, nil
}

// load verifies a stored document again: the database is not trusted more than the network is.
func (f *Federation) load(ctx context.Context, d *document, now time.Time) (err error) {
	if d.content, err = f.keep(func(w io.Writer) error { return readChunks(ctx, f.DB, d.id, w) }); err != nil {
		return err
	}
	if d.read, err = f.verify(d.content, now); errors.As(err, new(*os.PathError)) {
		return err
	} else if err != nil {
		d.err = fmt.Errorf("what %s has published: %w", f.Name, err)
	}
	return nil
}

func (f *Federation) verify(content *io.SectionReader, now time.Time) (*feed.Feed, error) {
	read, err := feed.Read(io.NewSectionReader(content, 0, content.Size()), Path+f.Name, f.Policy.Options(now), f.Spool)
	if err == nil {
		err = f.Policy.Admit(read.Header, source.Edition{}, now)
	}
	if err != nil {
		return nil, err
	}
	return read, nil
}

// keep writes content to a nameless file, which is closed when it is garbage.
func (f *Federation) keep(write func(io.Writer) error) (*io.SectionReader, error) {
	file, err := feed.Nameless(f.Spool.Dir)
	if err != nil {
		return nil, err
	}
	if err := write(file); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	size, err := file.Seek(0, io.SeekCurrent)
	return io.NewSectionReader(file, 0, size), err
}

// narrow keeps own as it is if nothing has moved, so that the catalog is not rebuilt.
func (d *document) narrow(claims map[string]string) {
	if d.read == nil {
		return
	}
	own := &feed.Feed{Header: d.read.Header, SetAside: slices.Clip(d.read.SetAside)}
	for _, e := range d.read.Entries {
		switch claims[e.ID] {
		case d.id:
			own.Entries = append(own.Entries, e)
		case "":
			own.SetAside = append(own.SetAside, e.Problem("another federation published it first, or it has been withdrawn"))
		}
	}
	if d.own == nil || !slices.Equal(d.own.Entries, own.Entries) {
		d.own = own
	}
}
