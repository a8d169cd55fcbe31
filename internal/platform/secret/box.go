package secret

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/base64"
	"errors"
)

// Box encrypts what the database must be able to give back, under a key that it does not hold.
type Box struct{ aead cipher.AEAD }

// NewBox takes a random key of any length.
func NewBox(key string) *Box {
	sum := sha256.Sum256(frame([]string{"box", key}))
	block, _ := aes.NewCipher(sum[:])              // the size is right
	aead, _ := cipher.NewGCMWithRandomNonce(block) // and so is the cipher
	return &Box{aead}
}

// Seal encrypts a text, which will then open for the same purpose only.
func (b *Box) Seal(text string, purpose ...string) string {
	return base64.RawURLEncoding.EncodeToString(b.aead.Seal(nil, nil, []byte(text), frame(purpose))) //nolint:gosec // this AEAD makes its own nonce
}

// ErrSealed reports a text that does not open.
var ErrSealed = errors.New("it was encrypted under another key, or has been changed")

// Open decrypts.
func (b *Box) Open(sealed string, purpose ...string) (string, error) {
	data, err := base64.RawURLEncoding.DecodeString(sealed)
	if err == nil {
		data, err = b.aead.Open(nil, nil, data, frame(purpose))
	}
	if err != nil {
		return "", ErrSealed
	}
	return string(data), nil
}
