package source_test

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db/dbtest"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/source"
	"github.com/fedhub/fedhub/internal/trust/trusttest"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

const day = trusttest.Day

// follower is a remote source, its origin and its clock.
type follower struct {
	*testing.T
	*trusttest.Origin
	remote    *source.Remote
	following *source.Following
	location  string
	now       time.Time
}

func newFollower(t *testing.T) *follower {
	t.Helper()
	t.Parallel()
	f := &follower{T: t, Origin: trusttest.NewOrigin(t), now: testkit.Epoch, following: &source.Following{
		Policy: source.Policy{Trust: trusttest.Trust(t, "old", "new"), MaxValidity: 30 * day},
		Dir:    t.TempDir(), Interval: time.Hour, Timeout: time.Minute, Spool: new(feed.Spool),
	}}
	f.location = f.URL + "/feed.xml?key=hush"
	f.restart()
	return f
}

func (f *follower) restart() {
	var err error
	f.remote, err = source.NewRemote(f.location, f.following, f.now)
	testkit.Check(f, err)
	f.remote.MaxShrink = 20
}

// edition is a feed that is signed now.
func (f *follower) edition(words string) string {
	return trusttest.Sign(f, "old", trusttest.Aggregate(f.now, trusttest.IdPs(f, words)))
}

// after lets time pass, and refreshes.
func (f *follower) after(d time.Duration) *follower {
	f.now = f.now.Add(d)
	f.remote.Refresh(f.Context(), f.now)
	return f
}

// holds checks the entities, and the error if there is to be one.
func (f *follower) holds(ids, fault string) {
	f.Helper()
	state := f.remote.State()
	if testkit.Equal(f, trusttest.IDs(state.Feeds...), ids); fault == "" {
		testkit.Check(f, state.Err)
	} else {
		testkit.WantError(f, state.Err, fault)
	}
}

func TestDownloadsAreConditionalCompressedAndTimely(t *testing.T) {
	f := newFollower(t)
	testkit.Equal(t, f.remote.State().Pending && f.remote.State().Missing, true)
	document := f.edition("a b")
	f.Handle(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		w.Header().Set("Last-Modified", testkit.Epoch.Format(http.TimeFormat))
		testkit.Equal(t, web.Gzip(w, strings.NewReader(document)), nil)
	})
	f.after(0).holds("a b", "")
	testkit.Equal(t, f.Requests()[0].Header.Get("Accept-Encoding"), "gzip")
	testkit.Equal(t, len(f.after(59*time.Minute).Requests()), 0)

	f.Serve(document)
	testkit.Equal(t, f.after(time.Minute).Requests()[0].Header.Get("If-Modified-Since"), testkit.Epoch.Format(http.TimeFormat))
	held := f.remote.State().Feeds[0]
	testkit.Equal(t, f.after(time.Hour).Requests()[0].Header.Get("If-None-Match") != "", true)
	testkit.Equal(t, f.remote.State().Feeds[0], held)
	testkit.Equal(t, f.remote.State().Checked, f.now)

	for cacheDuration, wait := range map[string]time.Duration{"PT10M": 10 * time.Minute, "PT1S": time.Minute, "P9D": time.Hour} {
		aggregate := testkit.Replace(t, trusttest.Aggregate(f.now, trusttest.IdPs(t, "a b c")), " validUntil", ` cacheDuration="`+cacheDuration+`" validUntil`)
		f.Serve(trusttest.Sign(t, "new", aggregate)) // and with the second pinned key
		f.after(time.Hour).holds("a b c", "")
		testkit.Equal(t, f.remote.State().NextTry.Sub(f.now), wait)
	}
}

func TestFailuresBackOffUpToTheInterval(t *testing.T) {
	f := newFollower(t)
	var waits []time.Duration
	for f.after(0); len(waits) < 9; {
		wait := f.remote.State().NextTry.Sub(f.now)
		f.after(wait - time.Second).after(time.Second)
		waits = append(waits, wait)
	}
	testkit.Equal(t, fmt.Sprint(waits, len(f.Requests())), "[30s 1m0s 2m0s 4m0s 8m0s 16m0s 32m0s 1h0m0s 1h0m0s] 10")
	testkit.Equal(t, strings.Contains(f.remote.State().Err.Error(), "hush"), false)
	testkit.Equal(t, f.remote.State().Missing, true)
}

func TestWhatIsRefusedLeavesTheCopyAsItWas(t *testing.T) {
	f := newFollower(t)
	f.Serve(f.edition("a b"))
	f.after(0).holds("a b", "")
	intruder := trusttest.IdPs(t, "a b x")
	until := func(d time.Duration) string {
		return trusttest.Sign(t, "old", testkit.Group(`validUntil="`+saml.FormatTime(f.now.Add(d))+`"`, intruder))
	}
	for fault, document := range map[string]string{
		"there is no signature":       trusttest.Aggregate(f.now, intruder),
		"any trusted key":             trusttest.Sign(t, "stranger", trusttest.Aggregate(f.now, intruder)),
		"changed after it was signed": testkit.Replace(t, f.edition("a b"), "urn:b", "urn:x"),
		"the metadata expired":        until(-time.Second),
		"valid for too long":          until(32 * day),
		"it has no validUntil":        trusttest.Sign(t, "old", testkit.Group("", intruder)),
		"held: its validUntil":        until(6 * day),
		"held: its creationInstant":   trusttest.Sign(t, "old", trusttest.Aggregate(f.now.Add(-time.Second), intruder)),
		"is in the future":            trusttest.Sign(t, "old", trusttest.Aggregate(f.now.Add(3*day), intruder)),
	} {
		f.Serve(document)
		f.after(time.Hour).holds("a b", fault)
	}
	for fault, handler := range trusttest.Faults(f.edition("a b x")) {
		if f.following.Timeout = time.Minute; fault == "timed out" {
			f.following.Timeout = 100 * time.Millisecond
		}
		f.Handle(handler)
		f.after(time.Hour).holds("a b", fault)
	}
	f.restart()
	f.holds("a b", "")
	files, err := os.ReadDir(f.following.Dir)
	testkit.Check(t, err)
	testkit.Equal(t, fmt.Sprint(files), "[- feed.json - feed.xml]")
}

func TestTheCopyOutlivesARestartButNotItsValidity(t *testing.T) {
	f := newFollower(t)
	older := f.edition("a b x")
	f.Serve(f.after(time.Hour).edition("a b"))
	f.after(time.Hour).holds("a b", "")

	f.Serve(older)
	f.restart()
	testkit.Equal(t, f.remote.State().Pending, false)
	f.after(0).holds("a b", "older than the copy")

	f.now = f.now.Add(7 * day)
	f.restart()
	f.holds("", "expired")
	testkit.Equal(t, f.remote.State().Missing, true) // until it has been tried
	f.Serve(f.edition("a b c"))
	f.after(0).holds("a b c", "")
}

func TestNotModifiedDoesNotProlongAFeed(t *testing.T) {
	f := newFollower(t)
	f.Serve(f.edition("a"))
	f.after(0).after(7*day-time.Hour).holds("a", "")
	testkit.Equal(t, f.remote.State().NextTry.Sub(f.now), 30*time.Minute)
	testkit.WantError(t, f.after(time.Hour).remote.State().Err, "expired")
}

func TestAStoredCopyIsNotTrustedForBeingStored(t *testing.T) {
	for name, change := range map[string]func(*follower){
		"its key is no longer pinned": func(f *follower) { f.following.Trust = trusttest.Trust(f, "new") },
		"the address has changed":     func(f *follower) { f.location += "2" },
		"it was edited": func(f *follower) {
			path := filepath.Join(f.following.Dir, "feed.xml")
			testkit.Write(f, f.following.Dir, "feed.xml", testkit.Replace(f, string(testkit.Read(f, path)), "urn:a", "urn:x"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFollower(t)
			f.Serve(f.edition("a"))
			f.after(0).holds("a", "")
			change(f)
			f.restart()
			testkit.Equal(t, len(f.remote.State().Feeds), 0)
			testkit.Equal(t, f.remote.State().Missing, true)
		})
	}
}

func TestANewKeyDoesNotResetTheGuards(t *testing.T) {
	f := newFollower(t)
	f.Serve(f.edition("a b c d e"))
	f.after(0).following.Trust = trusttest.Trust(t, "new")
	f.restart()
	f.Serve(trusttest.Sign(t, "new", trusttest.Aggregate(f.now.Add(-day), trusttest.IdPs(t, "a b c d e"))))
	f.after(0).holds("", "older than")
	f.Serve(trusttest.Sign(t, "new", trusttest.Aggregate(f.now, trusttest.IdPs(t, "a"))))
	f.after(time.Hour).holds("", "held back")
	testkit.Equal(t, f.remote.State().Missing, true)
}

func TestAShrunkFeedWaitsForAnOperator(t *testing.T) {
	f, d := newFollower(t), dbtest.Open(t, dbtest.Location(t))
	offer := func(words string) *follower {
		f.remote.Accepted = func(ctx context.Context, held source.Held) (bool, error) {
			return source.IsAccepted(ctx, d, "fed", held, f.now)
		}
		f.Serve(f.edition(words))
		return f.after(time.Hour)
	}
	offer("a b c d e f g h i j").holds("a b c d e f g h i j", "")
	offer("a b c d e f g h").holds("a b c d e f g h", "") // a fifth may go
	offer("a b c d e").holds("a b c d e f g h", "shrunk from 8 entities to 5")
	held := *f.remote.State().Held

	f.restart()
	testkit.Check(t, source.Accept(t.Context(), d, "another", held, f.now))
	offer("a b c d e").holds("a b c d e f g h", "held back")
	testkit.Check(t, source.Accept(t.Context(), d, "fed", held, f.now))
	offer("a b").holds("a b c d e f g h", "from 8 entities to 2") // worse than what was accepted
	offer("a b c d e").holds("a b c d e", "")

	// An acceptance does not excuse the next loss.
	offer("a b c d e f g h").holds("a b c d e f g h", "")
	offer("d e f g h").holds("a b c d e f g h", "held back")
	testkit.Check(t, source.Accept(t.Context(), d, "fed", held, f.now))
	offer("a b c d e").holds("a b c d e", "")

	// Entities that can no longer be published count as lost.
	f.Serve(trusttest.Sign(t, "old", trusttest.Aggregate(f.now, strings.Replace(trusttest.IdPs(t, "a b c"), "<SingleSignOn", "<Stray/><SingleSignOn", 2))))
	f.after(time.Hour).holds("a b c d e", "from 5 entities to 1")

	// A feed that recovers needs nobody, and neither does the loss of one entity, unless it is the last.
	offer("a b").holds("a b c d e", "held back")
	offer("a b c d").holds("a b c d", "")
	testkit.Equal(t, f.remote.State().Held, nil)
	offer("a b c").holds("a b c", "")
	offer("a b").holds("a b", "")
	offer("a").holds("a", "")
	offer("").holds("a", "from 1 entities to 0")
}

func TestASignedFileHasTheSameGuardsAndIsNoticedAtOnce(t *testing.T) {
	f, dir := newFollower(t), t.TempDir()
	older := f.edition("a b x")
	f.location = testkit.Write(t, dir, "feed.xml", f.after(time.Hour).edition("a b"))
	f.restart()
	f.after(0).holds("a b", "")
	testkit.Write(t, dir, "feed.xml", older)
	f.after(time.Second).holds("a b", "older than the copy")
	testkit.Check(t, os.Remove(f.location))
	f.after(time.Second).holds("a b", "no such file")
}
