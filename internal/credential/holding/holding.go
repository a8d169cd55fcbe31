// Package holding gathers a person's credentials of all kinds, for their pages, an operator's and their export.
package holding

import (
	"cmp"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/credential/certs"
	"github.com/fedhub/fedhub/internal/credential/hosts"
	"github.com/fedhub/fedhub/internal/credential/ledger"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// Credentials are a person's.
type Credentials struct {
	Accounts     []hosts.Account      `json:"host_accounts"`
	Keys         []hosts.Key          `json:"ssh_keys"`
	CommonName   string               `json:"x509_common_name,omitempty"`
	Certificates []ledger.Certificate `json:"certificates"`
}

// Of has the certificates in force, and the latest others.
func Of(t *txn.T, person people.ID) Credentials {
	name, _ := certs.CommonName(t, person)
	return Credentials{hosts.AccountsOf(t, person), hosts.KeysOf(t, person), name, ledger.Of(t, person)}
}

// Revoke ends a certificate by its serial number, or an uploaded key by its fingerprint, with all else that has the same key.
func Revoke(t *txn.T, person people.ID, id, why string) error {
	if _, err := people.Hold(t, person); err != nil {
		return err
	}
	barred := ledger.Bar(t, person, id, why)
	key := cmp.Or(barred, id)
	if hosts.RemoveKeys(t, person, why, func(k hosts.Key) bool { return k.Fingerprint == key }) {
		ledger.Revoke(t, person, why, func(c ledger.Certificate) bool { return c.Key == key })
	} else if barred == "" {
		return refusal.NotFound("There is no such certificate or key, or it has already ended.")
	}
	return nil
}

// Cut ends those that a person got through a home, or with "" through any.
func Cut(t *txn.T, person people.ID, home string) {
	why := "the login that it rested on has ended"
	if home == "" {
		why = "all of the person's access was ended"
	}
	ledger.Revoke(t, person, why, func(c ledger.Certificate) bool { return home == "" || c.Home == home })
	hosts.Cut(t, person, home, why)
}

// Move gives one person the names of another that they lack.
func Move(t *txn.T, from, into people.ID) {
	hosts.Move(t, from, into)
	certs.Move(t, from, into)
}

// Erase leaves what must not be given out again, and what revocation lists need.
func Erase(t *txn.T, person people.ID) {
	ledger.Erase(t, person)
	certs.Erase(t, person)
	for _, a := range hosts.AccountsOf(t, person) {
		hosts.GiveUp(t, person, a.Hosts)
	}
}
