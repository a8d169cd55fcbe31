package token

import (
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/policy"
)

// Bearer is an access token that the policy has just admitted at a resource which the hub serves itself.
type Bearer struct {
	*Access
	Subject *policy.Subject
	// Lapsed is as in [policy.Question].
	Lapsed bool
	// Told is what both its holder and the resource may learn.
	Told policy.Disclosure
}

// Hold refuses work if the token has been revoked since, and makes a suspension or a revocation wait for it.
func (b *Bearer) Hold(t *txn.T) error {
	if p, err := people.Hold(t, b.From.Person); err != nil || p.Status != people.Active || !t.Exec(`UPDATE access_tokens SET terms = terms WHERE id = $1`, b.Hash) {
		return refusal.Unauthorized("The token has just been revoked.")
	}
	return nil
}
