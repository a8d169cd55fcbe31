package terminal

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/platform/atomicfile"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/wire/grid"
)

// Site is a folder of trust anchors.
type Site struct {
	Dir string
	Hub Hub
}

// Install writes a hub's files. After the first time it only renews CRLs, unless it is forced: it is run
// unattended, and whoever broke into the hub must not be able to widen what the site trusts.
func (s Site) Install(files []grid.File, force bool) error {
	earlier := s.installed(files)
	var differing []string
	for _, f := range files {
		path := filepath.Join(s.Dir, f.Path)
		earlier = slices.DeleteFunc(earlier, func(other string) bool { return other == path })
		old, err := os.ReadFile(path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		} else if f.CRL == nil && !bytes.Equal(old, f.Content) && (err == nil || s.hasAuthority()) {
			differing = append(differing, path)
		}
	}
	differing = append(differing, earlier...)
	whole := force || len(differing) == 0
	for _, f := range files {
		if f.CRL != nil && s.takes(f, whole) || f.CRL == nil && whole {
			if err := s.write(f); err != nil {
				return err
			}
		}
	}
	if !whole {
		return fmt.Errorf("the hub now has other content for these, so only CRLs were renewed:\n  %s\nIf its operator confirms the change, use --force", strings.Join(differing, "\n  "))
	}
	return atomicfile.Remove(earlier...)
}

// authorities gives the stems of the files of those whose CRL is at the hub.
func (s Site) authorities() (stems []string) {
	for _, path := range s.glob("certificates/*.crl_url") {
		if address, _ := os.ReadFile(path); s.Hub.Serves(string(address)) { // one that cannot be read is not the hub's
			stems = append(stems, strings.TrimSuffix(path, ".crl_url"))
		}
	}
	return stems
}

func (s Site) hasAuthority() bool {
	return slices.ContainsFunc(s.authorities(), func(stem string) bool { _, err := os.Stat(stem + ".0"); return err == nil })
}

func (s Site) glob(pattern string) []string {
	paths, _ := fs.Glob(os.DirFS(s.Dir), pattern) // the patterns are sound
	for i, path := range paths {
		paths[i] = filepath.Join(s.Dir, path)
	}
	return paths
}

// installed lists the files that earlier runs wrote for the hub.
func (s Site) installed(files []grid.File) (paths []string) {
	stems := s.authorities()
	for _, path := range s.glob("certificates/*") {
		if slices.Contains(stems, strings.TrimSuffix(path, filepath.Ext(path))) && slices.Contains(grid.Extensions, filepath.Ext(path)) {
			paths = append(paths, path)
		}
	}
	issuing := files[slices.IndexFunc(files, func(f grid.File) bool { return f.Anchor != nil })].Anchor
	issuer, _ := grid.ReadName(issuing.RawSubject) // it was read to make the files
	for _, path := range s.glob("vomsdir/*/*.lsc") {
		if text, _ := os.ReadFile(path); strings.Contains(string(text), "/OU=VOMS/") && strings.HasSuffix(string(text), "\n"+issuer.String()+"\n") {
			paths = append(paths, path)
		}
	}
	return paths
}

// takes keeps a CRL that is later than the hub's, and one whose authority is not being replaced.
func (s Site) takes(f grid.File, whole bool) bool {
	path := filepath.Join(s.Dir, f.Path)
	anchor, _ := keys.LoadCertificates(strings.TrimSuffix(path, ".r0") + ".0") // there may be none yet
	if len(anchor) == 0 || f.CRL.CheckSignatureFrom(anchor[0]) != nil {
		return whole
	}
	data, _ := os.ReadFile(path) // the same
	old, _ := keys.ParseCRLs(path, data)
	return !slices.ContainsFunc(old, func(list *x509.RevocationList) bool {
		return list.CheckSignatureFrom(anchor[0]) == nil && list.Number != nil && (f.CRL.Number == nil || list.Number.Cmp(f.CRL.Number) > 0)
	})
}

func (s Site) write(f grid.File) error {
	path := filepath.Join(s.Dir, f.Path)
	if err := atomicfile.PublicDir(filepath.Dir(path)); err != nil {
		return err
	}
	return atomicfile.Write(path, atomicfile.Bytes(f.Content))
}
