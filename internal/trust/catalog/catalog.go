// Package catalog holds every entity that the hub knows, as one immutable [Snapshot] that
// is swapped whole when a source changes.
package catalog

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Source is a place that metadata comes from.
type Source struct {
	Path   string    // a file, or a folder of them; only a name if there is a Reader
	Reader io.Reader // read once
	// Trust holds the keys that must have signed each file, or is nil.
	Trust *xmldsig.Trust
	// Roles are those in which its entities may take part in logins. None means all.
	Roles []entity.Role
}

// Catalog keeps a snapshot of its sources.
type Catalog struct {
	sources  []Source
	spoolDir string
	current  atomic.Pointer[Snapshot]

	mu    sync.Mutex
	files [][]*file // of each source
}

// Open loads the sources, of which the first that has an entityID wins. Any file that fails
// makes it fail. The entities' XML is kept in spoolDir.
func Open(sources []Source, spoolDir string, now time.Time) (*Catalog, error) {
	c := &Catalog{sources: sources, spoolDir: spoolDir, files: make([][]*file, len(sources))}
	if _, err := c.Refresh(now); err != nil {
		return nil, err
	}
	return c, nil
}

// Snapshot gives the present entities.
func (c *Catalog) Snapshot() *Snapshot { return c.current.Load() }

// Refresh reads the files that have changed. A file that no longer passes keeps its last good
// entities, until they expire, and does not hold up changes to the others: removing a
// compromised entity must work while another file is broken. A bad file is reported once.
func (c *Catalog) Refresh(now time.Time) (changed bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	pass := &refresh{now: now, spool: sync.OnceValues(func() (*feed.Spool, error) { return feed.NewSpool(c.spoolDir) })}
	for i := range c.sources {
		c.files[i] = pass.source(&c.sources[i], c.files[i])
	}
	if pass.changed || c.Snapshot() == nil {
		c.current.Store(merge(c.sources, c.files))
	}
	return pass.changed, errors.Join(pass.errs...)
}

// refresh is one pass over the sources.
type refresh struct {
	now     time.Time
	spool   func() (*feed.Spool, error)
	changed bool
	errs    []error
}

func (r *refresh) source(source *Source, before []*file) []*file {
	if source.Reader != nil {
		if before == nil {
			before = []*file{{path: source.Path}}
			r.read(source, before[0], source.Reader)
		}
		return before
	}
	found, err := list(source.Path)
	if err != nil {
		r.errs = append(r.errs, err)
		if !errors.Is(err, errGone) {
			return before
		}
	}
	known := make(map[string]*file, len(before))
	for _, f := range before {
		known[f.path] = f
	}
	for _, f := range found {
		old := known[f.path]
		delete(known, f.path)
		if old != nil {
			f.feed = old.feed
		}
		if old == nil || !f.sameAs(old) {
			r.load(source, f)
		}
	}
	r.changed = r.changed || len(known) > 0
	return found
}

func (r *refresh) load(source *Source, f *file) {
	if f.ignored != "" {
		f.feed, r.changed = &feed.Feed{SetAside: []feed.Problem{{Origin: f.path, Reason: f.ignored}}}, true
		return
	}
	content, err := os.Open(f.path)
	if err != nil {
		r.errs = append(r.errs, err)
		return
	}
	defer content.Close()
	r.read(source, f, content)
}

func (r *refresh) read(source *Source, f *file, content io.Reader) {
	spool, err := r.spool()
	var read *feed.Feed
	if err == nil {
		read, err = feed.Read(content, f.path, feed.Options{Trust: source.Trust, Now: r.now}, spool)
	}
	if err != nil {
		r.errs = append(r.errs, fmt.Errorf("%s: %w", f.path, err))
		// The machine's fault, such as a full disk, may pass without the file changing.
		if system := new(os.PathError); errors.As(err, &system) {
			f.info = nil
		}
		return
	}
	f.feed, r.changed = read, true
}
