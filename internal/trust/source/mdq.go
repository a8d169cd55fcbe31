package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"github.com/fedhub/fedhub/internal/platform/atomicfile"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
)

// Anyone can make the hub ask for an entityID, so asking is bounded.
const (
	askTimeout   = 5 * time.Second
	asksASecond  = 20
	maxFollowed  = 20_000
	absentFor    = 5 * time.Minute
	absentMemory = 10_000
)

var errUnsound = errors.New("the entity cannot be used")

// MDQ follows single entities at an upstream Metadata Query service: those that are listed
// or, with no list, those that have been asked for.
type MDQ struct {
	Holder
	base      string
	following *Following
	onDemand  bool

	limiter *rate.Limiter
	absent  *lru.Cache[string, time.Time]
	asking  singleflight.Group

	mu        sync.Mutex
	documents map[string]*document // by transformed identifier; only Refresh changes one that is here
	views     map[string]view
}

// view is what Refresh last saw of a document, for others to read.
type view struct {
	record
	feed  *feed.Feed
	err   error
	next  time.Time
	tried bool
}

// NewMDQ starts from the stored copies.
func NewMDQ(base string, ids []string, following *Following, now time.Time) (*MDQ, error) {
	if err := following.prepare(); err != nil {
		return nil, err
	}
	m := &MDQ{
		base: strings.TrimSuffix(base, "/"), following: following, onDemand: len(ids) == 0,
		limiter: rate.NewLimiter(asksASecond, 5*asksASecond), documents: make(map[string]*document), views: make(map[string]view),
	}
	m.absent, _ = lru.New[string, time.Time](absentMemory) // fails only for a size below 1
	if m.onDemand {
		stored, err := os.ReadDir(following.Dir)
		if err != nil {
			return nil, err
		}
		for _, file := range stored {
			if filepath.Ext(file.Name()) != ".json" {
				continue
			}
			if r, err := atomicfile.ReadJSON[record](filepath.Join(following.Dir, file.Name())); err == nil && r.Asked != "" {
				ids = append(ids, r.Asked)
			}
		}
	}
	for _, id := range ids {
		d := m.document(id)
		d.restore(now)
		d.record.Asked = id
		m.keep(d, d.feed != nil || d.record.Aside != "")
	}
	m.publish()
	return m, nil
}

func transformed(id string) string {
	if strings.HasPrefix(id, entity.SHA1Prefix) {
		return id
	}
	return entity.SHA1(id)
}

func (m *MDQ) document(id string) *document {
	key := transformed(id)
	return &document{
		Following: m.following, limit: maxSingle, record: record{Asked: id},
		origin: origin(m.base + "/entities/" + strings.ReplaceAll(url.QueryEscape(id), "+", "%20")),
		name:   url.QueryEscape(strings.TrimPrefix(key, entity.SHA1Prefix)),
		vet: func(f *feed.Feed) error {
			switch {
			case len(f.SetAside) > 0:
				return fmt.Errorf("%w: %s", errUnsound, f.SetAside[0].Reason)
			case len(f.Entries) != 1 || entity.SHA1(f.Entries[0].ID) != key:
				return errors.New("the answer is not the one entity that was asked for")
			}
			return nil
		},
	}
}

func (m *MDQ) keep(d *document, tried bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	key := transformed(d.record.Asked)
	if m.onDemand && d.feed == nil && errors.Is(d.err, errAbsent) {
		delete(m.documents, key)
		delete(m.views, key)
		return
	}
	m.documents[key], m.views[key] = d, view{d.record, d.feed, d.err, d.next, tried}
}

// update believes a 404, though it is not signed: losing an entity is the safe way to be wrong.
// A server that is broken says 404 to everything, though, so for a held entity it must be credible.
func (m *MDQ) update(ctx context.Context, d *document, now time.Time, credible func() bool) {
	got, err := d.download(ctx, now)
	switch absent := errors.Is(err, errAbsent); {
	case err == nil:
		err = d.commit(got, now)
	case !concernsOneEntity(err), d.feed != nil && !absent:
	case d.feed != nil && !credible():
		err = errors.New("the server answers 404 Not Found, and no other entity can be had from it either, so the copy stays")
	case !m.onDemand:
		err = errors.Join(err, d.setAside(err))
	case absent:
		d.feed, err = nil, errors.Join(err, atomicfile.Remove(d.path(".json"), d.path(".xml")))
	}
	d.settle(err, now)
}

// upstreamWorks tries a few of the held entities, until the server has one.
func upstreamWorks(ctx context.Context, all []*document, now time.Time) bool {
	const mostTries = 10
	held := slices.DeleteFunc(slices.Clone(all), func(d *document) bool { return d.feed == nil })
	for _, d := range held[:min(len(held), mostTries)] {
		got, err := d.download(ctx, now)
		if got.discard(); err == nil || errors.Is(err, errUnchanged) || concernsOneEntity(err) && !errors.Is(err, errAbsent) {
			return true
		}
	}
	return len(held) == 1
}

// Refresh implements [Provider].
func (m *MDQ) Refresh(ctx context.Context, now time.Time) {
	m.mu.Lock()
	all := slices.Collect(maps.Values(m.documents))
	m.mu.Unlock()
	works := sync.OnceValue(func() bool { return upstreamWorks(ctx, all, now) })
	due := slices.DeleteFunc(slices.Clone(all), func(d *document) bool { return now.Before(d.next) })
	for i, d := range due {
		if ctx.Err() != nil {
			break
		}
		m.update(ctx, d, now, works)
		if m.keep(d, true); i%100 == 99 || i == len(due)-1 {
			m.publish()
		}
	}
}

// OnDemand reports whether the source holds only what it has been asked for.
func (m *MDQ) OnDemand() bool { return m.onDemand }

// Ask fetches an entity that is not followed yet, by its entityID or transformed identifier.
// An error means that it is unknown whether the entity exists.
func (m *MDQ) Ask(id string, now time.Time) error {
	key := transformed(id)
	_, err, _ := m.asking.Do(key, func() (any, error) {
		m.mu.Lock()
		known, full := m.documents[key] != nil, len(m.documents) >= maxFollowed
		m.mu.Unlock()
		if since, absent := m.absent.Get(key); known || absent && now.Sub(since) < absentFor {
			return nil, nil //nolint:nilnil // singleflight's signature; there is no value to give
		}
		if full || !m.limiter.AllowN(now, 1) {
			return nil, fmt.Errorf("%s is not asked, since too many entities have been", origin(m.base))
		}
		return nil, m.fetchNew(m.document(id), now)
	})
	return err
}

func (m *MDQ) fetchNew(d *document, now time.Time) error {
	// The answer serves everyone who waits for it, so no one request's end may cancel it.
	ctx, cancel := context.WithTimeout(context.Background(), askTimeout)
	defer cancel()
	switch m.update(ctx, d, now, nil); {
	case errors.Is(d.err, errAbsent):
		m.absent.Add(transformed(d.record.Asked), now)
	case d.feed == nil:
		return d.err
	default:
		m.keep(d, true)
		m.publish()
	}
	return nil
}

func concernsOneEntity(err error) bool {
	return slices.ContainsFunc([]error{errAbsent, errUnsound, ErrValidity, ErrOlder, feed.ErrExpired}, func(kind error) bool { return errors.Is(err, kind) })
}

func (m *MDQ) publish() {
	m.mu.Lock()
	defer m.mu.Unlock()
	state := new(State)
	failing, aside, loaded := 0, new(feed.Feed), m.onDemand
	for _, key := range slices.Sorted(maps.Keys(m.views)) {
		v := m.views[key]
		loaded = loaded || !v.Arrived.IsZero()
		state.NextTry, state.Pending = entity.Earlier(state.NextTry, v.next), state.Pending || !m.onDemand && !v.tried
		if v.err != nil && (v.Aside == "" || !concernsOneEntity(v.err)) {
			failing, state.Err = failing+1, v.err
		}
		if v.Aside != "" {
			aside.SetAside = append(aside.SetAside, feed.Problem{Origin: origin(m.base).String(), EntityID: v.Asked, Reason: v.Aside})
			continue
		}
		if v.feed != nil {
			state.Feeds, state.ValidUntil = append(state.Feeds, v.feed), entity.Earlier(state.ValidUntil, v.feed.ValidUntil)
		}
		state.Checked = entity.Earlier(state.Checked, v.Checked)
		state.Missing = state.Missing || !m.onDemand && (v.Checked.IsZero() || !v.tried)
	}
	if len(aside.SetAside) > 0 {
		if state.Feeds = append(state.Feeds, aside); !loaded { // more likely a wrong address
			state.Missing, state.Err = true, cmp.Or(state.Err, errors.New("none of its entities has loaded: "+aside.SetAside[0].Reason))
		}
	}
	if failing > 1 {
		state.Err = fmt.Errorf("%w, and %d more entities fail", state.Err, failing-1)
	}
	m.Set(state)
}
