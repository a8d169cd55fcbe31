package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
)

// Opener opens a file. A command uses its own to show progress and to read standard input.
type Opener func(path string) (io.ReadCloser, error)

// Stdin is the path that only an [Opener] can open.
const Stdin = "standard input"

// Local is a file or a folder. A file in it that no longer passes keeps its last good
// entities, until they expire, and does not hold up changes to the others: withdrawing a
// compromised entity must work while another file is broken.
type Local struct {
	Path    string
	Options feed.Options // Now is filled in
	Spool   *feed.Spool
	Open    Opener // os.Open if nil

	Holder
	files []*file
}

// Refresh reads the files that have changed.
func (l *Local) Refresh(_ context.Context, now time.Time) {
	found, err := list(l.Path)
	if err != nil && !errors.Is(err, errGone) {
		found = l.files
	}
	was, state := l.State(), l.read(found, now)
	state.Missing, state.Err, l.files = err != nil && len(found) == 0, errors.Join(err, state.Err), found
	had, usable := entities(was.Feeds), slices.ContainsFunc(found, func(f *file) bool { return f.ignored == "" && f.feed != nil })
	switch {
	case !usable && (had > 1 || had == 1 && (was.Gone || errors.Is(err, errGone))):
		cause := cmp.Or(state.Err, fmt.Errorf("%s has no metadata any more", l.Path))
		*state = *was
		state.Gone, state.Err = true, fmt.Errorf("%w; its entities cannot log in, but stay published", cause)
	case state.Err == nil:
		state.Checked = now
	default:
		state.Checked = was.Checked
	}
	l.Set(state)
}

func (l *Local) read(found []*file, now time.Time) *State {
	known := make(map[string]*file, len(l.files))
	for _, f := range l.files {
		known[f.path] = f
	}
	state := new(State)
	var errs []error
	for _, f := range found {
		old := known[f.path]
		if old != nil {
			f.feed, f.err = old.feed, old.err
		}
		if old == nil || old != f && !f.sameAs(old) || f.err == nil && entity.Expired(f.feed.RoleEnd, now) {
			f.err = l.load(f, now)
		}
		if errs = append(errs, f.err); f.feed != nil {
			if state.Feeds = append(state.Feeds, f.feed); !f.feed.Single {
				state.ValidUntil = entity.Earlier(state.ValidUntil, f.feed.ValidUntil)
			}
		}
	}
	state.Err = errors.Join(errs...)
	return state
}

func entities(feeds []*feed.Feed) (count int) {
	for _, f := range feeds {
		count += len(f.Entries)
	}
	return count
}

func (l *Local) load(f *file, now time.Time) error {
	if f.ignored != "" {
		f.feed = &feed.Feed{SetAside: []feed.Problem{{Origin: f.path, Reason: f.ignored}}}
		return nil
	}
	content, err := l.Open.open(f.path)
	if err != nil {
		return err
	}
	defer content.Close()
	options := l.Options
	options.Now = now
	read, err := feed.Read(content, f.path, options, l.Spool)
	if err != nil {
		// The machine's fault, such as a full disk, may pass without the file changing.
		if system := new(os.PathError); errors.As(err, &system) {
			f.info = nil
		}
		return fmt.Errorf("%s: %w", f.path, err)
	}
	f.feed = read
	return nil
}

func (o Opener) open(path string) (io.ReadCloser, error) {
	if o == nil {
		return os.Open(path)
	}
	return o(path)
}

// Files lists the metadata files at a path, and those that it would pass over.
func Files(path string) (paths []string, ignored []feed.Problem, err error) {
	found, err := list(path)
	for _, f := range found {
		if f.ignored == "" {
			paths = append(paths, f.path)
		} else {
			ignored = append(ignored, feed.Problem{Origin: f.path, Reason: f.ignored})
		}
	}
	return paths, ignored, err
}
