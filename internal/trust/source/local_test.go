package source_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/source"
	"github.com/fedhub/fedhub/internal/trust/trusttest"
)

func single(name string) string { return testkit.Group("", testkit.IdP("urn:"+name, name)) }

func refreshed(t *testing.T, l *source.Local) (ids string, state *source.State) {
	t.Helper()
	l.Refresh(t.Context(), testkit.Epoch)
	return trusttest.IDs(l.State().Feeds...), l.State()
}

func TestAFolderIsReadInOrderAndSaysWhatItPassesOver(t *testing.T) {
	dir := t.TempDir()
	for name, content := range map[string]string{
		"b.XML": single("b"), "a.md/deep.xml": single("a"), ".hidden.xml": single("hidden"), "b.xml~": "", "signer.crt": "", "Metadata": single("unnamed"),
	} {
		testkit.Write(t, dir, name, content)
	}
	testkit.Check(t, os.Symlink(testkit.Write(t, t.TempDir(), "elsewhere", single("c")), filepath.Join(dir, "c.xml")))
	testkit.Check(t, os.Symlink(dir, filepath.Join(dir, "loop")))
	ids, state := refreshed(t, &source.Local{Path: dir, Spool: new(feed.Spool)})
	testkit.Check(t, state.Err)
	testkit.Equal(t, ids, "a b c")
	testkit.Equal(t, len(state.Feeds), 4)
	testkit.Equal(t, filepath.Base(state.Feeds[0].SetAside[0].Origin), "Metadata")
}

func TestABrokenFileKeepsItsLastContentAndOtherChangesApply(t *testing.T) {
	dir := t.TempDir()
	l := &source.Local{Path: dir, Spool: new(feed.Spool)}
	testkit.Write(t, dir, "a.xml", single("a"))
	withdrawn := testkit.Write(t, dir, "b.xml", single("b"))
	_, before := refreshed(t, l)
	_, again := refreshed(t, l)
	testkit.Equal(t, again.Feeds[0], before.Feeds[0]) // not read again

	testkit.Write(t, dir, "a.xml", "\n<b")
	testkit.Write(t, dir, "c.xml", single("c"))
	testkit.Check(t, os.Remove(withdrawn))
	ids, state := refreshed(t, l)
	testkit.WantError(t, state.Err, "a.xml: line 2")
	testkit.Equal(t, ids, "a c")

	testkit.Write(t, dir, "a.xml", single("mended"))
	ids, state = refreshed(t, l)
	testkit.Check(t, state.Err)
	testkit.Equal(t, ids, "mended c")
}

func TestEveryFileOfASignedFolderMustBeSigned(t *testing.T) {
	dir := t.TempDir()
	testkit.Write(t, dir, "a.xml", trusttest.Sign(t, "old", single("a")))
	testkit.Write(t, dir, "b.xml", single("b"))
	ids, state := refreshed(t, &source.Local{Path: dir, Spool: new(feed.Spool), Options: feed.Options{Trust: new(trusttest.Trust(t, "old"))}})
	testkit.WantError(t, state.Err, "b.xml: there is no signature")
	testkit.Equal(t, ids, "a")
}

func TestWhatHasVanishedIsGoneUntilAGoodFileReturns(t *testing.T) {
	dir := t.TempDir()
	path := testkit.Write(t, dir, "a.xml", testkit.Group("", trusttest.IdPs(t, "a b")))
	sources := []*source.Local{{Path: dir, Spool: new(feed.Spool)}, {Path: path, Spool: new(feed.Spool)}}
	want := func(outcome string) {
		t.Helper()
		for _, l := range sources {
			ids, state := refreshed(t, l)
			testkit.Equal(t, fmt.Sprintln(ids, state.Gone), outcome+"\n")
		}
	}
	want("a b false")
	testkit.Write(t, dir, "NOT_MOUNTED", "")
	testkit.Check(t, os.Remove(path))
	want("a b true")
	testkit.Write(t, dir, "a.xml", "")
	want("a b true")
	testkit.Write(t, dir, "a.xml", single("c"))
	want("c false")
}

func TestAnEntityOutlivesOneOfItsRoles(t *testing.T) {
	f := newFollower(t)
	document := trusttest.Sign(t, "old", trusttest.Aggregate(f.now, testkit.Replace(t, trusttest.IdPs(t, "a"), "<Organization>",
		`<PDPDescriptor validUntil="2030-01-01T12:10:00Z"/><Organization>`)))
	f.Serve(document)
	l := &source.Local{Path: testkit.Write(t, t.TempDir(), "a.xml", document), Spool: new(feed.Spool)}
	for _, p := range []source.Provider{l, f.remote} {
		p.Refresh(t.Context(), f.now)
		p.Refresh(t.Context(), f.now.Add(10*time.Minute))
		e := p.State().Feeds[0].Entries[0]
		testkit.Equal(t, fmt.Sprint(e.Roles, e.ValidUntil.Sub(f.now)), "[idp] 168h0m0s")
	}
}
