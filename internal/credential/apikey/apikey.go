// Package apikey keeps the keys by which a script acts at the hub's own API, in whatever roles its person has at that moment.
package apikey

import (
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

// Table is for [db.Sweep].
const Table = "api_keys"

const most, mostDays = 20, 365

// Key is one, without its text.
type Key struct {
	ID     string    `json:"id"`
	Person people.ID `json:"-"`
	Label  string    `json:"label"`
	MFA    bool      `json:"mfa"` // it was made with a second factor
	// Object, if set, is the one that it reaches.
	Object  string    `json:"object,omitempty"`
	Used    time.Time `json:"last_used,omitzero"`
	Expires time.Time `json:"expires"`
}

const selectKeys = `SELECT id, person, label, mfa, object, used_at, expires_at FROM api_keys WHERE expires_at > $1`

func (k *Key) columns() []any {
	return []any{&k.ID, &k.Person, &k.Label, &k.MFA, &k.Object, db.Time(&k.Used), db.Time(&k.Expires)}
}

// Of lists a person's.
func Of(t *txn.T, person people.ID) []Key {
	return txn.All(t, (*Key).columns, selectKeys+` AND person = $2 ORDER BY label, id`, db.Time(&t.Now), person)
}

// New gives the text of a new key. Its prefix lets secret scanners know it.
func New(t *txn.T, k Key, days int) (string, error) {
	if p, err := people.Hold(t, k.Person); err != nil || p.Status != people.Active {
		return "", refusal.Forbidden("That account cannot log in.")
	} else if err := refusal.Line("The name", &k.Label, 1, 100); err != nil {
		return "", err
	} else if days < 1 || days > mostDays {
		return "", refusal.Invalid("A key lasts from 1 to %d days.", mostDays)
	} else if len(slices.DeleteFunc(Of(t, k.Person), func(other Key) bool { return other.Object != k.Object })) >= most {
		return "", refusal.Conflict("You have %d keys, which is the limit. Revoke one first.", most)
	}
	text, id := "fha_"+secret.NewID()+secret.NewID(), secret.NewID()
	t.Exec(`INSERT INTO api_keys (id, hash, person, label, mfa, object, used_at, expires_at) VALUES ($1, $2, $3, $4, $5, $6, 0, $7)`,
		id, secret.Hash(text), k.Person, k.Label, k.MFA, k.Object, t.Now.AddDate(0, 0, days).UnixMilli())
	people.Record(t, "key.made", k.Person, id)
	people.Notify(t, k.Person, txn.Letter{Subject: "An API key was made in your name", Text: "An API key was made in your name. If that was not you, revoke it here:", Path: "/admin/keys"})
	return text, nil
}

// Use finds a key by its text, and notes to the minute when it was used.
func Use(t *txn.T, text string) (Key, bool) {
	k, found := txn.One(t, (*Key).columns, selectKeys+` AND hash = $2`, db.Time(&t.Now), secret.Hash(text))
	if found && t.Now.Sub(k.Used) >= time.Minute {
		t.Exec(`UPDATE api_keys SET used_at = $1 WHERE id = $2`, db.Time(&t.Now), k.ID)
	}
	return k, found
}

// Revoke ends one of a person's keys.
func Revoke(t *txn.T, person people.ID, id string) error {
	if !t.Exec(`DELETE FROM api_keys WHERE person = $1 AND id = $2`, person, id) {
		return refusal.NotFound("You have no such key.")
	}
	people.Record(t, "key.revoked", person, id)
	return nil
}

// RevokeAll ends them all.
func RevokeAll(t *txn.T, person people.ID) { t.Exec(`DELETE FROM api_keys WHERE person = $1`, person) }

// RevokeFor ends all that are limited to an object.
func RevokeFor(t *txn.T, object string) { t.Exec(`DELETE FROM api_keys WHERE object = $1`, object) }
