package testkit

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
)

var (
	pairsMu sync.Mutex
	pairs   = map[string]keys.Pair{}
)

// RSA gives an RSA-2048 key; one name gives one key throughout a test binary.
func RSA(tb testing.TB, name string) keys.Pair {
	tb.Helper()
	pairsMu.Lock()
	defer pairsMu.Unlock()
	if _, made := pairs[name]; !made {
		pair, err := keys.Generate(name, keys.MinRSABits, time.Now())
		Check(tb, err)
		pairs[name] = pair
	}
	return pairs[name]
}

// ECDSA makes a key on a curve.
func ECDSA(tb testing.TB, curve elliptic.Curve) keys.Pair {
	tb.Helper()
	key, err := ecdsa.GenerateKey(curve, rand.Reader)
	Check(tb, err)
	pair, err := keys.SelfSign(key, "ecdsa", time.Now())
	Check(tb, err)
	return pair
}

// FixedKey gives the same ECDSA key in every process, as the workers of a fuzz test need.
func FixedKey(tb testing.TB) keys.Pair {
	tb.Helper()
	key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), bytes.Repeat([]byte{7}, 32))
	Check(tb, err)
	pair, err := keys.SelfSign(key, "fixed", time.Now())
	Check(tb, err)
	return pair
}

// Save writes a key and its certificate to a temporary folder.
func Save(tb testing.TB, pair keys.Pair) (keyPath, certPath string) {
	tb.Helper()
	dir := tb.TempDir()
	keyPath, certPath = filepath.Join(dir, "test.key"), filepath.Join(dir, "test.crt")
	Check(tb, pair.Save(keyPath, certPath))
	return keyPath, certPath
}

// PublicRSA gives the public half of [RSA].
func PublicRSA(tb testing.TB, name string) *rsa.PublicKey {
	tb.Helper()
	return RSA(tb, name).Key.Public().(*rsa.PublicKey)
}
