// Package secret makes unguessable identifiers and tokens, and the hashes that stand for
// tokens in the database.
package secret

import (
	"crypto/rand"
	"crypto/sha256"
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

// Hash digests a list of strings. Each is framed by its length, so that no two lists collide.
func Hash(parts ...string) string {
	var framed []byte
	for _, part := range parts {
		framed = append(binary.AppendUvarint(framed, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(framed)
	return hex.EncodeToString(sum[:])
}
