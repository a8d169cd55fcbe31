// Package password hashes passwords, makes them, and judges those that people choose.
package password

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"fmt"
	"net/http"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"

	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// cost is Argon2id's. A hash names its own, so that the usual one can be raised.
type cost struct {
	memoryKiB, passes uint32
	lanes             uint8
}

var usual = cost{memoryKiB: 19 << 10, passes: 2, lanes: 1}

const (
	costFormat        = "m=%d,t=%d,p=%d"
	hashPrefix        = "$argon2id$v=19$"
	saltSize, keySize = 16, 32
	// lineLength is how many may wait for each turn: a few seconds' worth.
	lineLength = 100
)

// ErrBusy refuses work that would wait too long.
var ErrBusy = &refusal.Error{Status: http.StatusServiceUnavailable, Message: "Too many passwords are being checked at once. Try again in a moment."}

// Hasher bounds the memory and the cores that hashing takes.
type Hasher struct{ line, turns chan struct{} }

// NewHasher leaves half the cores to other logins.
func NewHasher() *Hasher {
	turns := min(max(runtime.GOMAXPROCS(0)/2, 1), 8)
	return &Hasher{make(chan struct{}, turns*lineLength), make(chan struct{}, turns)}
}

func (h *Hasher) derive(ctx context.Context, password string, salt []byte, c cost) ([]byte, error) {
	select {
	case h.line <- struct{}{}:
		defer func() { <-h.line }()
	default:
		return nil, ErrBusy
	}
	select {
	case h.turns <- struct{}{}:
		defer func() { <-h.turns }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	return argon2.IDKey([]byte(Normal(password)), salt, c.passes, c.memoryKiB, c.lanes, keySize), nil
}

// Normal makes a password the same whichever keyboard or clipboard it came by.
func Normal(password string) string { return strings.TrimSpace(norm.NFKC.String(password)) }

// Hash gives a PHC string.
func (h *Hasher) Hash(ctx context.Context, password string) (string, error) {
	salt := make([]byte, saltSize)
	rand.Read(salt)
	key, err := h.derive(ctx, password, salt, usual)
	if err != nil {
		return "", err
	}
	encode := base64.RawStdEncoding.EncodeToString
	return hashPrefix + fmt.Sprintf(costFormat, usual.memoryKiB, usual.passes, usual.lanes) + "$" + encode(salt) + "$" + encode(key), nil
}

// Matches takes as long for an empty hash, which nothing matches.
func (h *Hasher) Matches(ctx context.Context, password, hash string) (bool, error) {
	c, salt, want := parse(hash)
	key, err := h.derive(ctx, password, salt, c)
	return err == nil && subtle.ConstantTimeCompare(key, want) == 1, err
}

func parse(hash string) (c cost, salt, key []byte) {
	rest, known := strings.CutPrefix(hash, hashPrefix)
	if parts := strings.Split(rest, "$"); known && len(parts) == 3 {
		_, err := fmt.Sscanf(parts[0], costFormat, &c.memoryKiB, &c.passes, &c.lanes)
		salt, badSalt := base64.RawStdEncoding.DecodeString(parts[1])
		key, badKey := base64.RawStdEncoding.DecodeString(parts[2])
		if err == nil && badSalt == nil && badKey == nil && c.passes > 0 && c.lanes > 0 {
			return c, salt, key
		}
	}
	return usual, make([]byte, saltSize), nil
}

// Generate makes a password of 80 bits that can be read out on the telephone.
func Generate() string {
	const letters = "abcdefghjkmnpqrstuvwxyz234567890" // no i, l, o or 1
	random := make([]byte, 16)
	rand.Read(random)
	var groups []string
	for group := range slices.Chunk(random, 4) {
		for i := range group {
			group[i] = letters[int(group[i])%len(letters)]
		}
		groups = append(groups, string(group))
	}
	return strings.Join(groups, "-")
}
