package server

import (
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/fedhub/fedhub/internal/config"
)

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
