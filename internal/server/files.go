package server

import (
	"cmp"
	"crypto/rsa"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// files holds what the configuration names and does not contain.
type files struct {
	database            db.Location
	brand               web.Brand
	sources             []catalog.Source
	tls                 *certificate
	signing, encryption keys.Pair
}

// loadFiles reports every fault, each at its line of the configuration.
func loadFiles(c *config.Config) (*files, error) {
	var errs []error
	check := func(key string, err error) {
		if err != nil {
			errs = append(errs, c.At(key, err))
		}
	}
	f := &files{
		database: db.Location{Dir: string(c.Data)},
		brand: web.Brand{
			Name: c.Site.Name, Colour: string(c.Site.Colour), Logo: web.DefaultLogo(),
			PrivacyURL: string(c.Site.PrivacyURL), HelpEmail: string(cmp.Or(c.Contacts.Support, c.Contacts.Technical)),
		},
	}
	var err error
	f.database.Postgres, err = c.Database.Reveal()
	check("database", err)
	if c.Site.Logo != "" {
		content, err := os.ReadFile(string(c.Site.Logo))
		if err == nil {
			f.brand.Logo, err = web.ReadImage(content)
		}
		check("site.logo", err)
	}
	if c.TLS != nil {
		f.tls = &certificate{paths: *c.TLS}
		check("tls", f.tls.reload())
	}
	for i, configured := range c.Metadata.Sources {
		source, err := loadSource(configured)
		check(fmt.Sprintf("metadata.sources[%d]", i), err)
		f.sources = append(f.sources, source)
	}
	if c.SAML != nil {
		f.signing, err = loadPair(c.SAML.Signing)
		check("saml.signing", err)
		f.encryption, err = loadPair(c.SAML.Encryption)
		if _, isRSA := f.encryption.Key.(*rsa.PrivateKey); err == nil && !isRSA {
			err = errors.New("the encryption key must be an RSA key")
		}
		check("saml.encryption", err)
	}
	return f, errors.Join(errs...)
}

func loadPair(paths config.KeyPair) (keys.Pair, error) {
	return keys.LoadPair(string(paths.Key), string(paths.Cert))
}

func loadSource(c config.Source) (source catalog.Source, err error) {
	source = catalog.Source{Path: string(c.Path), Roles: convert[entity.Role](c.Roles)}
	if _, err := os.Stat(source.Path); err != nil {
		return source, err
	}
	if len(c.Certs) > 0 {
		source.Trust = &xmldsig.Trust{AllowLegacy: c.AllowLegacy}
		source.Trust.Keys, err = keys.LoadPublic(convert[string](c.Certs)...)
	}
	return source, err
}

func convert[To, From ~string](from []From) []To {
	to := make([]To, len(from))
	for i, item := range from {
		to[i] = To(item)
	}
	return to
}

// certificate is the TLS certificate, which follows its files as they are renewed.
type certificate struct {
	paths   config.KeyPair
	current atomic.Pointer[tls.Certificate]
	read    [2]string // the files' content when it was loaded
}

func (c *certificate) reload() error {
	cert, certErr := os.ReadFile(string(c.paths.Cert))
	key, keyErr := os.ReadFile(string(c.paths.Key))
	read := [2]string{string(cert), string(key)}
	if err := errors.Join(certErr, keyErr); err != nil || read == c.read && c.current.Load() != nil {
		return err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return fmt.Errorf("%s and %s: %w", c.paths.Cert, c.paths.Key, err)
	}
	c.read = read
	c.current.Store(&pair)
	return nil
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	return c.current.Load(), nil
}
