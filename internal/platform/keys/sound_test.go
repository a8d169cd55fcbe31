package keys_test

import (
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/hex"
	"math/big"
	"testing"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
)

func TestWeakRSAKeysAreRefused(t *testing.T) {
	good := testkit.RSA(t, "sound").Key.(*rsa.PrivateKey)
	p := good.Primes[0]
	neighbour := new(big.Int).Add(p, big.NewInt(2))
	for !neighbour.ProbablyPrime(0) {
		neighbour.Add(neighbour, big.NewInt(2))
	}
	primorial := big.NewInt(1)
	for n := range int64(702) {
		if big.NewInt(n).ProbablyPrime(0) {
			primorial.Mul(primorial, big.NewInt(n))
		}
	}
	roca := new(big.Int).Exp(big.NewInt(65537), p, primorial)
	roca.Add(roca, new(big.Int).Lsh(primorial, 1100))
	times := func(a, b *big.Int) *big.Int { return new(big.Int).Mul(a, b) }
	mersenne := new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 2203), big.NewInt(1))
	for _, c := range []struct {
		n    *big.Int
		e    int
		want string
	}{
		{p, 65537, "this has 1024"}, {new(big.Int).Lsh(p, 7169), 65537, "this has 8193"}, {good.N, 3, "exponent 3"}, {good.N, 65538, "exponent"}, {roca, 65537, "ROCA"},
		{times(good.N, big.NewInt(9973)), 65537, "factored"}, {times(p, neighbour), 65537, "factored"}, {times(p, p), 65537, "factored"}, {mersenne, 65537, "factored"},
	} {
		testkit.WantError(t, keys.CheckSound(&rsa.PublicKey{N: c.n, E: c.e}), c.want)
	}
	testkit.Check(t, keys.CheckSound(&good.PublicKey))
	testkit.Check(t, keys.CheckSound(&rsa.PublicKey{N: good.N, E: 37}))
}

func TestWeakCurvePointsAreRefused(t *testing.T) {
	// Points of the orders 1, 2, 4 and 8, and the first spelt past the field's size.
	for _, point := range []string{
		"0100000000000000000000000000000000000000000000000000000000000000", "ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
		"0000000000000000000000000000000000000000000000000000000000000080", "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05",
		"eeffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
	} {
		key, err := hex.DecodeString(point)
		testkit.Check(t, err)
		testkit.WantError(t, keys.CheckSound(ed25519.PublicKey(key)), "anyone can sign")
	}
	for range 50 {
		key, _, err := ed25519.GenerateKey(rand.Reader)
		testkit.Check(t, err)
		testkit.Check(t, keys.CheckSound(key))
	}
	testkit.WantError(t, keys.CheckSound(testkit.ECDSA(t, elliptic.P224()).Key.Public()), "224 bits")
}
