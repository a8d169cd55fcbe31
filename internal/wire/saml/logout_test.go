package saml_test

import (
	"crypto"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Whatever verifies as signed names the login that was signed for.
func FuzzLogout(f *testing.F) {
	key := testkit.FixedKey(f)
	sent := saml.Logout{ID: "_1", Issuer: "urn:sp", IssueInstant: testkit.Epoch, NameID: &saml.NameID{Value: "alice"}, SessionIndexes: []string{"_s"}}
	seed, err := sent.Marshal(saml.BindingSOAP, key)
	testkit.Check(f, err)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		var got *saml.Logout
		received, err := saml.ReadSOAPLogout(data, saml.ParamRequest)
		if err == nil {
			got, err = received.Verify(xmldsig.Trust{Keys: []crypto.PublicKey{key.Key.Public()}}, "https://hub.example/slo")
		}
		signed := err == nil && got.Signed
		if signed && (got.Issuer != sent.Issuer || got.NameID == nil || *got.NameID != *sent.NameID || len(got.SessionIndexes) != 1) || !signed && string(data) == string(seed) {
			t.Errorf("got %+v, %v", got, err)
		}
	})
}
