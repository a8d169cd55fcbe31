package hosts

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/credential/ledger"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/wire/openssh"
)

// Key is a public key that a person has uploaded.
type Key struct {
	Fingerprint string    `json:"fingerprint"`
	Public      string    `json:"public_key"`
	Label       string    `json:"label"`
	Home        string    `json:"home" jsonschema:"of the login that added it"`
	Class       string    `json:"authn_class" jsonschema:"of that login"`
	Created     time.Time `json:"created"`
	Used        time.Time `json:"last_offered,omitzero"`

	proof []byte
}

const maxKeys = 20 // for one person

// KeysOf lists a person's.
func KeysOf(t *txn.T, person people.ID) []Key {
	return txn.All(t, func(k *Key) []any {
		return []any{&k.Fingerprint, &k.Public, &k.Label, &k.Home, &k.Class, db.Time(&k.Created), db.Time(&k.Used), db.JSON(&k.proof)}
	}, `SELECT fingerprint, public_key, label, home, class, created_at, used_at, proof FROM ssh_keys WHERE person = $1 ORDER BY created_at, fingerprint`, person)
}

// Upload is a key as it was pasted, and found sound.
type Upload struct {
	key   openssh.Key
	label string
}

// ReadKey takes its comment if the label is blank.
func ReadKey(text, label string) (Upload, error) {
	key, err := openssh.ParseKey(text)
	if _, inLabel := openssh.ParseKey(label); errors.Is(err, openssh.ErrPrivate) || errors.Is(inLabel, openssh.ErrPrivate) {
		return Upload{}, refusal.Invalid("That is a private key. The hub has not kept it, but it has left your machine: make a new pair, and give the public key, whose file name ends in .pub.")
	} else if err != nil {
		return Upload{}, refusal.Invalid("That was not added: %v.", err)
	}
	const longest = 100
	if comment := []rune(key.Comment); strings.TrimSpace(label) == "" {
		label = cmp.Or(string(comment[:min(len(comment), longest)]), key.Public().Type())
	}
	err = refusal.Line("The key’s name", &label, 1, longest)
	return Upload{key, label}, err
}

// AddKey lets two people have the same, since anyone could claim a key that is public before its owner does.
func AddKey(t *txn.T, s *login.Session, u Upload) error {
	key := u.key
	if len(KeysOf(t, s.Person)) >= maxKeys {
		return refusal.Conflict("You have %d keys, which is the limit. Remove one first.", maxKeys)
	}
	if !t.Exec(`INSERT INTO ssh_keys (person, fingerprint, public_key, label, home, class, created_at, used_at, proof) VALUES ($1, $2, $3, $4, $5, $6, $7, 0, $8) ON CONFLICT DO NOTHING`,
		s.Person, key.Fingerprint(), key.String(), u.label, s.Home, s.Class, db.Time(&t.Now), db.JSON(&s.Proof)) {
		return refusal.Conflict("You have already added that key.")
	}
	people.Stir(t, s.Person)
	t.Record(audit.Event{Action: "ssh-key.added", Person: string(s.Person), Home: s.Home, Detail: key.Fingerprint()})
	people.Notify(t, s.Person, txn.Letter{
		Subject: "An SSH key was added to your account", Path: ledger.Path,
		Text: "The key " + key.Fingerprint() + " now logs in as you. If that is not yours, remove it and tell this hub’s operator at once.",
	})
	return nil
}

// RemoveKeys deletes those of a person's keys that are picked, and reports whether there were any.
func RemoveKeys(t *txn.T, person people.ID, why string, picks func(Key) bool) (some bool) {
	for _, k := range KeysOf(t, person) {
		if picks(k) && t.Exec(`DELETE FROM ssh_keys WHERE person = $1 AND fingerprint = $2`, person, k.Fingerprint) {
			people.Record(t, "ssh-key.removed", person, k.Fingerprint+": "+why)
			some = true
		}
	}
	people.Stir(t, person)
	return some
}
