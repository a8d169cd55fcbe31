// Package secret makes unguessable identifiers and tokens, and the hashes that stand for
// tokens in the database.
package secret

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"encoding/hex"
	"strings"
)

// NewID makes a random identifier of 128 bits or more, in lower-case base32, so that it
// survives software that ignores case.
func NewID() string { return strings.ToLower(rand.Text()) }

// IDLength is the length of what [NewID] makes.
const IDLength = 26

// IsID reports whether s could have come from [NewID], and so is safe to look up.
func IsID(s string) bool {
	return len(s) >= IDLength && len(s) <= 64 && strings.Trim(s, "abcdefghijklmnopqrstuvwxyz234567") == ""
}

// Derive makes an identifier like [NewID] from a key and a list of strings, the same each time.
func Derive(key string, parts ...string) string {
	mac := hmac.New(sha256.New, []byte(key))
	mac.Write(frame(parts))
	return strings.ToLower(base32.StdEncoding.EncodeToString(mac.Sum(nil))[:IDLength])
}

// Hash digests a list of strings.
func Hash(parts ...string) string {
	sum := sha256.Sum256(frame(parts))
	return hex.EncodeToString(sum[:])
}

// IsHash reports whether s could have come from [Hash].
func IsHash(s string) bool {
	return len(s) == 2*sha256.Size && strings.Trim(s, "0123456789abcdef") == ""
}

// frame puts each part's length before it, so that no two lists give the same bytes.
func frame(parts []string) (framed []byte) {
	for _, part := range parts {
		framed = append(binary.AppendUvarint(framed, uint64(len(part))), part...)
	}
	return framed
}
