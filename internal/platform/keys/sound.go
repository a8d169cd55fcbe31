package keys

import (
	"crypto"
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"sync"
)

// CheckSound refuses a person's key that is too short, or whose private half anyone could work out.
func CheckSound(key crypto.PublicKey) error {
	switch key := key.(type) {
	case ed25519.PublicKey:
		return checkEd25519(key)
	case *rsa.PublicKey:
		return checkRSA(key)
	}
	return CheckStrength(key, false)
}

func checkRSA(key *rsa.PublicKey) error {
	const (
		leastExponent = 17   // old versions of OpenSSH and PuTTY chose 35 and 37
		mostBits      = 8192 // the most that Go's TLS takes
	)
	switch bits := key.N.BitLen(); {
	case key.N.Sign() <= 0, bits < MinRSABits, bits > mostBits:
		return fmt.Errorf("an RSA key needs from %d to %d bits, and this has %d", MinRSABits, mostBits, bits)
	case key.E < leastExponent || key.E%2 == 0:
		return fmt.Errorf("the RSA key has the unsafe exponent %d", key.E)
	case hasROCAForm(key.N):
		return errors.New("the RSA key comes from a chip with the ROCA flaw (CVE-2017-15361)")
	case hasSmallFactor(key.N), hasCloseFactors(key.N), key.N.ProbablyPrime(0):
		return errors.New("the RSA key is damaged or was badly made: its modulus is easily factored")
	}
	return nil
}

var smallPrimes = sync.OnceValue(func() (all []int64) {
	for n := int64(2); n < 10_000; n++ {
		if !slices.ContainsFunc(all, func(p int64) bool { return n%p == 0 }) {
			all = append(all, n)
		}
	}
	return all
})

func remainder(n *big.Int, by int64) int64 { return new(big.Int).Mod(n, big.NewInt(by)).Int64() }

func hasSmallFactor(n *big.Int) bool {
	return slices.ContainsFunc(smallPrimes(), func(p int64) bool { return remainder(n, p) == 0 })
}

// hasCloseFactors takes the first steps of Fermat's method.
func hasCloseFactors(n *big.Int) bool {
	a, gap, b := new(big.Int).Sqrt(n), new(big.Int), new(big.Int)
	for range 100 {
		if gap.Mul(a, a).Sub(gap, n); gap.Sign() >= 0 && b.Sqrt(gap).Mul(b, b).Cmp(gap) == 0 {
			return true
		}
		a.Add(a, big.NewInt(1))
	}
	return false
}

// hasROCAForm reports whether n is a power of 65537 modulo each of the first 126 primes, as those chips' moduli are from 1984 bits up.
func hasROCAForm(n *big.Int) bool {
	for _, p := range smallPrimes()[:126] {
		want, power := remainder(n, p), 65537%p
		for power != want && power != 1 {
			power = power * 65537 % p
		}
		if power != want {
			return false
		}
	}
	return true
}

// checkEd25519 refuses a point of small order, for which anyone can sign. X25519 refuses the same points on the equivalent curve.
func checkEd25519(key ed25519.PublicKey) error {
	weak := errors.New("the Ed25519 key is one that anyone can sign for")
	if len(key) != ed25519.PublicKeySize {
		return weak
	}
	encoded := slices.Clone(key)
	slices.Reverse(encoded)
	encoded[0] &= 0x7f
	one, y := big.NewInt(1), new(big.Int).SetBytes(encoded)
	p := new(big.Int).Sub(new(big.Int).Lsh(one, 255), big.NewInt(19))
	u := new(big.Int).Sub(one, y)
	if u.ModInverse(u.Mod(u, p), p) == nil {
		return weak
	}
	u.Mul(u, y.Add(y, one)).Mod(u, p).FillBytes(encoded)
	slices.Reverse(encoded)
	point, err := ecdh.X25519().NewPublicKey(encoded)
	if err != nil {
		return err
	}
	scalar, err := ecdh.X25519().GenerateKey(rand.Reader)
	if err != nil {
		return err
	}
	if _, err := scalar.ECDH(point); err != nil {
		return weak
	}
	return nil
}

// Same reports whether two public keys are one.
func Same(a, b crypto.PublicKey) bool {
	key, can := a.(interface{ Equal(x crypto.PublicKey) bool })
	return can && key.Equal(b)
}
