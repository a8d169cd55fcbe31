package connect

import (
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/cryptosigner"

	"github.com/fedhub/fedhub/internal/wire/jwt"
)

// MediaType is that of both messages. Each is a compact JWS by the hub's metadata key.
const MediaType = "application/jose"

// BundlePath is below a view's address.
const BundlePath = "/bundle"

// Notice tells a webhook that an entity's view has changed.
type Notice struct {
	EntityID string `json:"entity_id"`
	Made     int64  `json:"iat"`
}

// Bundle is all of an entity's view.
type Bundle struct {
	EntityID string `json:"entity_id"`
	// View and Nonce are those of the request, so that no other bundle can stand in for this one.
	View  string `json:"view"`
	Nonce string `json:"nonce"`
	// Metadata has each partner under the name that Shibboleth's LocalDynamic provider looks for.
	Metadata map[string]string `json:"metadata"`
	Rules    map[string]string `json:"rules"`
}

type message interface{ kind() string }

func (Notice) kind() string { return "fedhub-notice+json" }
func (Bundle) kind() string { return "fedhub-bundle+json" }

// Sign makes a message.
func Sign[M message](key crypto.Signer, m M) (string, error) {
	payload, err := json.Marshal(m)
	if err != nil {
		return "", err
	}
	opaque := cryptosigner.Opaque(key)
	if len(opaque.Algs()) == 0 {
		return "", errors.New("JOSE has no algorithm for the metadata key")
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: opaque.Algs()[0], Key: opaque}, new(jose.SignerOptions).WithType(jose.ContentType(m.kind())))
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// Open reads one that any of some keys has signed.
func Open[M message](text string, keys []crypto.PublicKey) (m M, err error) {
	signed, err := jose.ParseSignedCompact(text, jwt.Algorithms)
	if err != nil || signed.Signatures[0].Protected.ExtraHeaders[jose.HeaderType] != m.kind() {
		return m, fmt.Errorf("it is not a signed message of the type %s", m.kind())
	}
	for _, key := range keys {
		if payload, err := signed.Verify(key); err == nil {
			return jwt.Decode[M](payload)
		}
	}
	return m, errors.New("its signature is not by the hub's metadata key")
}

func (n Notice) fresh(now time.Time) bool { return now.Sub(time.Unix(n.Made, 0)).Abs() < 5*time.Minute }
