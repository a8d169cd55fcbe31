package factor_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-webauthn/webauthn/protocol/webauthncbor"

	"github.com/fedhub/fedhub/internal/community/factor"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db/dbtest"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/testkit"
)

// key is an authenticator and its browser.
type key struct {
	*testing.T
	private      *ecdsa.PrivateKey
	id           []byte
	origin, host string
	flags        byte
	counter      uint32
}

func newKey(t *testing.T) key {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	testkit.Check(t, err)
	return key{t, private, []byte(secret.NewID()), "https://hub.example", "hub.example", 1, 5}
}

var encode = base64.RawURLEncoding.EncodeToString

func (k key) begin(kind string, c *factor.Ceremony, flags byte) (client, authenticator []byte) {
	var options struct{ Challenge string }
	testkit.Check(k, json.Unmarshal([]byte(c.Options), &options))
	host := sha256.Sum256([]byte(k.host))
	return fmt.Appendf(nil, `{"type":"webauthn.%s","challenge":%q,"origin":%q}`, kind, options.Challenge, k.origin), binary.BigEndian.AppendUint32(append(host[:], flags), k.counter)
}

func (k key) answer(client []byte, more string) string {
	return fmt.Sprintf(`{"id":%[1]q,"rawId":%[1]q,"type":"public-key","response":{"clientDataJSON":%q,%s}}`, encode(k.id), encode(client), more)
}

func (k key) create(c *factor.Ceremony) string {
	const attested = 0x40
	client, data := k.begin("create", c, k.flags|attested)
	point, err := k.private.PublicKey.Bytes()
	testkit.Check(k, err)
	public, err := webauthncbor.Marshal(map[int]any{1: 2, 3: -7, -1: 1, -2: point[1:33], -3: point[33:]})
	testkit.Check(k, err)
	object, err := webauthncbor.Marshal(map[string]any{"fmt": "none", "attStmt": struct{}{}, "authData": slices.Concat(data, make([]byte, 17), []byte{byte(secret.IDLength)}, k.id, public)})
	testkit.Check(k, err)
	return k.answer(client, fmt.Sprintf(`"attestationObject":%q`, encode(object)))
}

func (k key) get(c *factor.Ceremony, handle people.ID) string {
	client, data := k.begin("get", c, k.flags)
	inner := sha256.Sum256(client)
	digest := sha256.Sum256(slices.Concat(data, inner[:]))
	signature, err := ecdsa.SignASN1(rand.Reader, k.private, digest[:])
	testkit.Check(k, err)
	return k.answer(client, fmt.Sprintf(`"authenticatorData":%q,"signature":%q,"userHandle":%q`, encode(data), encode(signature), encode([]byte(handle))))
}

func TestAPasskeyCountsOnlyForItsOwnSitePersonSignOnAndChallenge(t *testing.T) {
	d := dbtest.Open(t, dbtest.Location(t))
	ring := factor.NewKeyring(&web.Site{URL: &url.URL{Scheme: "https", Host: "hub.example"}}, secret.NewBox("key"))
	testkit.Check(t, txn.Run(t.Context(), d, testkit.Epoch, func(tx *txn.T) error {
		enrol := func(name string, k key) people.ID {
			id, err := people.Find(tx.Ctx, d, "home", []people.Identifier{{Kind: people.Subject, Value: name}}, tx.Now)
			testkit.Check(t, err)
			offer := ring.OfferPasskey(tx, people.Card{ID: id}, "on")
			testkit.Check(t, ring.AddPasskey(tx, id, "on", offer.Sealed, "key", k.create(offer)))
			return id
		}
		own, other := newKey(t), newKey(t)
		ann, bob := enrol("ann", own), enrol("bob", other)
		refused := func(verdict factor.Verdict, cause string) {
			t.Helper()
			if !strings.Contains(string(verdict), cause) {
				t.Errorf("got %q, want a refusal with %q", verdict, cause)
			}
		}
		own.counter++
		for cause, change := range map[string]func(*key){
			"origin": func(k *key) { k.origin = "https://hub.example.evil.example" }, "authenticator response": func(k *key) { k.host = "evil.example" },
			"refused": func(k *key) { k.flags = 0 }, "signature": func(k *key) { k.private = other.private },
			"not one of yours": func(k *key) { *k = other }, "copied": func(k *key) { k.counter-- },
		} {
			k, asked := own, ring.AskPasskey(tx, ann, "on")
			change(&k)
			refused(ring.CheckPasskey(tx, ann, "on", asked.Sealed, k.get(asked, ann)), cause)
		}
		asked, second, late := ring.AskPasskey(tx, ann, "on"), ring.AskPasskey(tx, ann, "on"), ring.AskPasskey(tx, ann, "on")
		refused(ring.CheckPasskey(tx, ann, "another", asked.Sealed, own.get(asked, ann)), "too long")
		refused(ring.CheckPasskey(tx, ann, "on", second.Sealed, own.get(asked, ann)), "challenge")
		testkit.Equal(t, ring.CheckPasskey(tx, ann, "on", asked.Sealed, own.get(asked, ann)), "")
		own.counter++
		refused(ring.CheckPasskey(tx, ann, "on", asked.Sealed, own.get(asked, ann)), "sent twice")
		tx.Now = tx.Now.Add(16 * time.Minute)
		refused(ring.CheckPasskey(tx, ann, "on", late.Sealed, own.get(late, ann)), "too long")

		factor.Move(tx, ann, bob)
		asked = ring.AskPasskey(tx, bob, "on")
		testkit.Equal(t, ring.CheckPasskey(tx, bob, "on", asked.Sealed, own.get(asked, ann)), "")
		return nil
	}))
}
