package catalog_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

func names(c *catalog.Catalog) string {
	var all []string
	for _, e := range c.Snapshot().Entries {
		all = append(all, e.Name.In().Value)
	}
	return strings.Join(all, " ")
}

func single(name string) string { return testkit.Group("", testkit.IdP("urn:"+name, name)) }

func open(t *testing.T, paths ...string) (*catalog.Catalog, error) {
	t.Helper()
	var sources []catalog.Source
	for _, path := range paths {
		sources = append(sources, catalog.Source{Path: path})
	}
	return catalog.Open(sources, t.TempDir(), testkit.Epoch)
}

func TestTheFirstSourceWinsAndTheClashIsReported(t *testing.T) {
	dir := t.TempDir()
	c, err := open(t,
		testkit.Write(t, dir, "z.xml", testkit.Group("", testkit.IdP("urn:a", "first")+testkit.IdP("urn:a", "twice"))),
		testkit.Write(t, dir, "a.xml", testkit.Group("", testkit.IdP("urn:a", "later")+testkit.IdP("urn:A", "other"))))
	testkit.Check(t, err)
	testkit.Equal(t, names(c), "first other")
	testkit.Equal(t, strings.ReplaceAll(fmt.Sprint(c.Snapshot().Problems), dir+"/", ""),
		`[z.xml:3: left out "urn:a": it is a duplicate of the entity at z.xml:2, which wins `+
			`a.xml:2: left out "urn:a": it is a duplicate of the entity at z.xml:2, which wins]`)
}

func TestAFolderIsReadInOrderAndSaysWhatItPassesOver(t *testing.T) {
	dir := t.TempDir()
	for name, content := range map[string]string{
		"b.XML": single("b"), "a/deep.xml": single("a"), ".hidden.xml": single("hidden"), "b.xml~": "", "signer.crt": "", "Metadata": single("unnamed"),
	} {
		testkit.Write(t, dir, name, content)
	}
	testkit.Check(t, os.Symlink(testkit.Write(t, t.TempDir(), "elsewhere", single("c")), filepath.Join(dir, "c.xml")))
	testkit.Check(t, os.Symlink(dir, filepath.Join(dir, "loop")))
	c, err := open(t, dir)
	testkit.Check(t, err)
	testkit.Equal(t, names(c), "a b c")
	testkit.Equal(t, len(c.Snapshot().Problems), 1)
	testkit.Equal(t, filepath.Base(c.Snapshot().Problems[0].Origin), "Metadata")
}

func TestOneFailingSourceFailsTheWhole(t *testing.T) {
	dir := t.TempDir()
	good := testkit.Write(t, dir, "good.xml", single("a"))
	_, err := open(t, good, filepath.Join(dir, "absent.xml"))
	testkit.WantError(t, err, "absent.xml: no such file")
	testkit.Write(t, dir, "bad.xml", "\n<b")
	_, err = open(t, dir)
	testkit.WantError(t, err, "bad.xml: line 2")
}

func TestRefreshKeepsABrokenFilesLastContentAndAppliesOtherChanges(t *testing.T) {
	dir := t.TempDir()
	testkit.Write(t, dir, "a.xml", testkit.Group(`validUntil="2030-01-01T13:00:00Z"`, testkit.IdP("urn:a", "a")))
	withdrawn := testkit.Write(t, dir, "b.xml", single("b"))
	c, err := open(t, dir)
	testkit.Check(t, err)
	before := c.Snapshot()
	if changed, err := c.Refresh(testkit.Epoch); changed || err != nil || c.Snapshot() != before {
		t.Errorf("with no change: %v, %v", changed, err)
	}

	testkit.Write(t, dir, "a.xml", "half a download")
	testkit.Write(t, dir, "c.xml", single("c"))
	testkit.Check(t, os.Remove(withdrawn))
	_, err = c.Refresh(testkit.Epoch)
	testkit.WantError(t, err, "a.xml")
	testkit.Equal(t, names(c), "a c")
	_, err = c.Snapshot().Peer("urn:a", entity.RoleIdP, testkit.Epoch)
	testkit.Check(t, err)
	_, err = c.Snapshot().Peer("urn:a", entity.RoleIdP, testkit.Epoch.Add(time.Hour))
	testkit.WantError(t, err, "expired")
	_, err = before.Peer("urn:b", entity.RoleIdP, testkit.Epoch) // a snapshot in use stays whole
	testkit.Check(t, err)

	testkit.Write(t, dir, "a.xml", single("mended"))
	_, err = c.Refresh(testkit.Epoch)
	testkit.Check(t, err)
	testkit.Equal(t, names(c), "mended c")
}
