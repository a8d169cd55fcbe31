package jwt

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/fedhub/fedhub/internal/testkit"
)

func TestAKeySetKeepsOnlyKeysThatCanVerify(t *testing.T) {
	weak, err := rsa.GenerateKey(rand.Reader, 1024)
	testkit.Check(t, err)
	text := func(key jose.JSONWebKey) string {
		data, err := json.Marshal(key)
		testkit.Check(t, err)
		return string(data)
	}
	good := testkit.RSA(t, "good").Key
	others := text(jose.JSONWebKey{Key: good.Public(), Use: "enc"}) + `, {"kty": "future"}, ` + text(jose.JSONWebKey{Key: weak.Public()})
	var keys Keys
	testkit.Check(t, keys.UnmarshalJSON([]byte("\uFEFF"+`{"keys": [`+others+", "+text(jose.JSONWebKey{Key: good.Public(), KeyID: "a"})+"]}")))
	testkit.Equal(t, len(keys) == 1 && keys[0].KeyID == "a", true)
	testkit.WantError(t, keys.UnmarshalJSON([]byte(`{"keys": [`+others+"]}")), "1024 bits")
	testkit.WantError(t, keys.UnmarshalJSON([]byte(`{"keys": [`+text(jose.JSONWebKey{Key: good})+"]}")), "private or secret key")
	testkit.WantError(t, keys.UnmarshalJSON([]byte(text(jose.JSONWebKey{Key: good.Public()}))), "not a JWK Set")
}

// Whatever verifies has the payload that was signed.
func FuzzToken(f *testing.F) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)) // the same in every worker
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, new(jose.SignerOptions).WithType("JWT"))
	testkit.Check(f, err)
	object, err := signer.Sign([]byte(`{"sub":"alice"}`))
	testkit.Check(f, err)
	signed, err := object.CompactSerialize()
	testkit.Check(f, err)
	parts := strings.Split(signed, ".")
	for _, seed := range []string{signed, "eyJhbGciOiJub25lIn0." + parts[1] + ".", parts[0] + ".e30." + parts[2], `{"keys": [{"kty": "EC", "crv": "P-256"}]}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_ = new(Keys).UnmarshalJSON([]byte(text)) // it must not panic
		var payload []byte
		token, err := Parse(text)
		if err == nil {
			payload, _, err = token.Verify(Keys{{JSONWebKey: jose.JSONWebKey{Key: key.Public()}}})
		}
		if err == nil && (string(payload) != `{"sub":"alice"}` || !token.Is(Plain)) || err != nil && text == signed {
			t.Errorf("got %s, %v", payload, err)
		}
	})
}
