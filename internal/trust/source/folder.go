package source

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/trust/feed"
)

// file is one document of a source.
type file struct {
	path    string
	info    fs.FileInfo
	ignored string     // why it is not read
	feed    *feed.Feed // its last good content, or nil
	err     error      // why its present content is refused
}

func (f *file) sameAs(old *file) bool {
	a, b := f.info, old.info
	return b != nil && os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime()) && a.Mode() == b.Mode()
}

var errGone = errors.New("no such file or folder")

// companions are the endings of files that are expected beside metadata, and passed over in silence.
var companions = []string{".crt", ".cer", ".pem", ".md", ".json", ".bak", ".tmp"}

// list finds the files of a source, in the order of their names.
func list(path string) ([]*file, error) {
	if path == Stdin {
		return []*file{{path: path}}, nil
	}
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s: %w", path, errGone)
	case err != nil:
		return nil, err
	case !info.IsDir():
		return []*file{{path: path, info: info}}, nil
	}
	return listFolder(path, []fs.FileInfo{info})
}

// listFolder follows symbolic links, but not into a folder that it is already inside.
func listFolder(folder string, parents []fs.FileInfo) ([]*file, error) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return nil, err
	}
	var files []*file
	for _, entry := range entries {
		name, path := strings.ToLower(entry.Name()), filepath.Join(folder, entry.Name())
		if strings.HasPrefix(name, ".") || strings.HasSuffix(name, "~") {
			continue
		}
		info, err := os.Stat(path)
		if err != nil { // a dangling link is a file that fails to open, not a folder that fails
			if info, err = entry.Info(); err != nil {
				continue
			}
		} else if info.IsDir() {
			if slices.ContainsFunc(parents, func(p fs.FileInfo) bool { return os.SameFile(p, info) }) {
				continue
			}
			inside, err := listFolder(path, append(parents, info))
			if err != nil {
				return nil, err
			}
			files = append(files, inside...)
			continue
		}
		if slices.Contains(companions, filepath.Ext(name)) {
			continue
		}
		f := &file{path: path, info: info}
		if !strings.HasSuffix(name, ".xml") && !strings.HasSuffix(name, ".xml.gz") || info.Mode()&(fs.ModeNamedPipe|fs.ModeDevice) != 0 {
			f.ignored = "only files whose names end in .xml or .xml.gz are read from a folder"
		}
		files = append(files, f)
	}
	return files, nil
}
