package admin

import (
	"github.com/fedhub/fedhub/internal/credential/apikey"
)

type (
	newKey struct {
		Label string `json:"label"`
		Days  int    `json:"days"`
	}
	oneKey struct {
		ID string `json:"id"`
	}
)

// keyOperations are not in the API, so that a key cannot outlive itself.
func keyOperations() []declared {
	return []declared{
		query(spec{name: "listKeys", route: "GET /keys", needs: anyHolder, page: "keys", pagesOnly: true}, func(c *call, _ none) ([]apikey.Key, error) {
			return apikey.Of(c.T, c.person), nil
		}),
		query(spec{name: "offerKey", route: "GET /keys/new", needs: anyHolder, page: "key", pagesOnly: true, proof: true}, func(*call, none) (string, error) { return "", nil }),
		query(spec{name: "makeKey", route: "POST /keys/new", needs: anyHolder, page: "key", back: "/keys/new", pagesOnly: true, proof: true}, func(c *call, in newKey) (string, error) {
			return apikey.New(c.T, apikey.Key{Person: c.person, Label: in.Label, MFA: c.mfa}, in.Days)
		}),
		command(spec{name: "revokeKey", route: "POST /keys/remove", needs: anyHolder, back: "/keys", news: "The key is revoked.", pagesOnly: true}, func(c *call, in oneKey) error {
			return apikey.Revoke(c.T, c.person, in.ID)
		}),
	}
}
