package saml_test

import (
	"path/filepath"
	"reflect"
	"regexp"
	"testing"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

func sampleQueries() []*saml.Query {
	common := saml.Query{ID: "_q", Version: "2.0", IssueInstant: testkit.Epoch, Issuer: "urn:sp", Destination: "https://aa.example/", Subject: saml.NameID{Value: "a<&>\"é"}}
	attributes, decision := common, common
	attributes.Kind, attributes.Attributes = saml.AttributeQuery, []saml.Attribute{saml.NewAttribute("urn:a", "a", "1")}
	decision.Kind, decision.Resource, decision.Actions = saml.AuthzDecisionQuery, "https://sp.example/?a&b", []saml.Action{{Namespace: "urn:n", Name: "read"}}
	return []*saml.Query{&attributes, &decision}
}

func readQuery(message []byte, pair keys.Pair) (*saml.Query, error) {
	received, err := saml.ReadQuery(message)
	if err != nil {
		return nil, err
	}
	return received.Verify(trusting(pair), nil)
}

func TestQueriesAreValidAndOthersCanVerifyThem(t *testing.T) {
	pair, dir := testkit.RSA(t, "sp"), t.TempDir()
	testkit.Check(t, pair.Save(filepath.Join(dir, "key"), filepath.Join(dir, "crt")))
	for _, query := range sampleQueries() {
		message, err := query.Marshal(&pair)
		testkit.Check(t, err)
		got, err := readQuery(message, pair)
		testkit.Equal(t, err == nil && reflect.DeepEqual(got, query), true)
		testkit.Check(t, testkit.XMLSecVerify(t, message, filepath.Join(dir, "crt"), "--id-attr:ID", string(query.Kind)))
		testkit.WantSchemaValid(t, regexp.MustCompile(`</?soap:[^>]*>`).ReplaceAll(message, nil))
	}
}

func FuzzSOAP(f *testing.F) {
	pair, query := testkit.FixedKey(f), sampleQueries()[0]
	message, err := query.Marshal(&pair)
	testkit.Check(f, err)
	reply := saml.Reply{Issuer: "urn:aa", Audience: query.Issuer, RequestID: query.ID, Now: testkit.Epoch, Signer: pair}
	a := reply.NewAnswer(query.Subject)
	a.ID, a.Attributes = "_a", query.Attributes
	response, err := reply.Success(a, nil)
	testkit.Check(f, err)
	f.Add(message)
	f.Add(saml.Envelop(response))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := readQuery(data, pair); err == nil && got.Kind != "Response" && !reflect.DeepEqual(got, query) {
			t.Fatalf("accepted %+v", got)
		}
		answer, err := saml.ParseAnswer(data)
		if err != nil {
			return
		}
		if got, err := answer.Accept(query, reply.Issuer, trusting(pair), nil, testkit.Epoch); err == nil && !reflect.DeepEqual(got.Attributes, a.Attributes) {
			t.Fatalf("accepted %+v", got)
		}
	})
}
