package config

import (
	"bytes"
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"text/template"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

// PlaceholderMailbox is the local part of the contact addresses that Init makes up.
const PlaceholderMailbox = "change-me"

// Seed is what a first configuration is made from. Only the URL is required.
type Seed struct {
	URL    PublicURL
	Listen Address
	Scope  Domain
}

//go:embed fedhub.yaml.tmpl
var firstConfig string

// keyNames are the pairs in keys/, each as NAME.key and NAME.crt.
var keyNames = []string{"signing", "encryption", "metadata", "oidc"}

// Init writes a configuration, its keys and an empty metadata folder into dir, and returns
// the configuration's path. It overwrites nothing, and leaves nothing behind if it fails.
func Init(dir string, seed Seed, now time.Time) (path string, err error) {
	path, keyDir := filepath.Join(dir, FileName), filepath.Join(dir, "keys")
	for _, taken := range []string{path, keyDir} {
		if _, err := os.Lstat(taken); err == nil {
			return "", fmt.Errorf("%s already exists; nothing was changed", taken)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return "", err
		}
	}
	text, err := seed.render()
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(filepath.Join(dir, "metadata"), 0o750); err != nil {
		return "", err
	}
	if err := os.Mkdir(keyDir, 0o700); err != nil {
		return "", err
	}
	var group errgroup.Group
	for _, name := range keyNames {
		group.Go(func() error {
			pair, err := keys.Generate(seed.URL.Hostname(), keys.DefaultRSABits, now)
			if err != nil {
				return err
			}
			return pair.Save(filepath.Join(keyDir, name+".key"), filepath.Join(keyDir, name+".crt"))
		})
	}
	for _, name := range []string{"salt", "community"} {
		group.Go(func() error {
			return os.WriteFile(filepath.Join(keyDir, name), []byte(secret.NewID()+secret.NewID()+"\n"), 0o600)
		})
	}
	if err = group.Wait(); err == nil {
		err = os.WriteFile(path, text, 0o600) // it may come to hold secrets
	}
	if err != nil {
		_ = os.Remove(path) // it may not have been made
		return "", errors.Join(err, os.RemoveAll(keyDir))
	}
	return path, nil
}

func (s Seed) render() ([]byte, error) {
	s.Listen, s.Scope = cmp.Or(s.Listen, defaultListen(s.URL, false)), cmp.Or(s.Scope, defaultScope(s.URL))
	t, err := template.New("").Funcs(template.FuncMap{"quote": strconv.Quote}).Parse(firstConfig)
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	err = t.Execute(&text, struct {
		URL, Listen, Scope, Contact string
		Secure                      bool
	}{s.URL.String(), string(s.Listen), string(s.Scope), PlaceholderMailbox + "@" + string(s.Scope), s.URL.Scheme == "https"})
	return text.Bytes(), err
}
