// Package factor keeps the second factors that the hub checks itself: authenticator apps
// (RFC 6238), passkeys and security keys (WebAuthn), and recovery codes.
//
// A check that fails gives a [Verdict] and no error, so that the count of wrong codes is committed.
package factor

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// Path is where a person manages theirs.
const Path = people.AccountPath + "/factors"

// Kind is a kind of factor.
type Kind string

// The kinds.
const (
	App      Kind = "totp"
	Passkey  Kind = "passkey"
	recovery Kind = "recovery"
)

const (
	most          = 10
	recoveryCodes = 10
	recoveryChars = 16 // 80 bits, so guesses need no limit and a hash needs no salt beyond the person
	// patience is how long a page that sets up or asks for a factor may be left open.
	patience = 15 * time.Minute
)

// Factor is one that a person has.
type Factor struct {
	ID      string    `json:"id"`
	Kind    Kind      `json:"kind"`
	Label   string    `json:"label"`
	Created time.Time `json:"created"`
	Used    time.Time `json:"last_used,omitzero"`

	secret  string
	counter int64
}

// Verdict is "" for a factor that is proven, and otherwise tells the person why not.
type Verdict string

// Keyring makes and checks factors.
type Keyring struct {
	box  *secret.Box
	name string
	// passkeys is nil at an IP address, where browsers have none.
	passkeys *webauthn.WebAuthn
}

// NewKeyring makes a site's.
func NewKeyring(site *web.Site, box *secret.Box) *Keyring {
	k := &Keyring{box: box, name: site.Brand.Name}
	k.passkeys, _ = webauthn.New(&webauthn.Config{RPID: site.URL.Hostname(), RPDisplayName: cmp.Or(k.name, "Fedhub"), RPOrigins: []string{site.Address("")}})
	return k
}

// HasPasskeys reports whether the hub's address allows them.
func (k *Keyring) HasPasskeys() bool { return k.passkeys != nil }

func all(t *txn.T, person people.ID, kinds ...Kind) []Factor {
	return slices.DeleteFunc(txn.All(t, func(f *Factor) []any {
		return []any{&f.ID, &f.Kind, &f.Label, db.Time(&f.Created), db.Time(&f.Used), &f.secret, &f.counter}
	}, `SELECT id, kind, label, created_at, used_at, secret, counter FROM factors WHERE person = $1 ORDER BY created_at, label, id`, person),
		func(f Factor) bool { return !slices.Contains(kinds, f.Kind) })
}

// Of lists a person's apps and passkeys.
func Of(t *txn.T, person people.ID) []Factor { return all(t, person, App, Passkey) }

// CodesLeft counts their recovery codes.
func CodesLeft(t *txn.T, person people.ID) int { return len(all(t, person, recovery)) }

func add(t *txn.T, person people.ID, f Factor) error {
	if _, err := people.Hold(t, person); err != nil {
		return err
	} else if err := refusal.Line("The name", &f.Label, 1, 60); err != nil {
		return err
	} else if len(Of(t, person)) >= most {
		return refusal.Conflict("You have %d second factors, which is the limit. Remove one first.", most)
	}
	if !insert(t, person, f) {
		return refusal.Conflict("That has already been added.")
	}
	people.Record(t, "factor.added", person, string(f.Kind))
	alert(t, person, "A second factor was added to your account")
	return nil
}

func insert(t *txn.T, person people.ID, f Factor) bool {
	return t.Exec(`INSERT INTO factors (id, person, kind, label, secret, counter, created_at, used_at) VALUES ($1, $2, $3, $4, $5, $6, $7, 0) ON CONFLICT DO NOTHING`,
		f.ID, person, f.Kind, f.Label, f.secret, f.counter, db.Time(&t.Now))
}

func alert(t *txn.T, person people.ID, news string) {
	people.Notify(t, person, txn.Letter{Subject: news, Text: news + ". If that was not you or at your request, change your password at your institution and tell this hub’s operator at once.", Path: Path})
}

// Remove takes a factor away, and with the last one the recovery codes.
func Remove(t *txn.T, person people.ID, id string) error {
	if _, err := people.Hold(t, person); err != nil {
		return err
	} else if !t.Exec(`DELETE FROM factors WHERE person = $1 AND id = $2 AND kind <> $3`, person, id, recovery) {
		return refusal.NotFound("You have no such factor.")
	}
	if len(Of(t, person)) == 0 {
		t.Exec(`DELETE FROM factors WHERE person = $1`, person)
	}
	people.Record(t, "factor.removed", person, "")
	alert(t, person, "A second factor was removed from your account")
	return nil
}

// Reset lets a person who has lost their factors start again, as one who never had any.
func Reset(t *txn.T, person people.ID) {
	t.Exec(`DELETE FROM factors WHERE person = $1`, person)
	t.Exec(`DELETE FROM wrong_codes WHERE person = $1`, person)
	t.Exec(`UPDATE identities SET mfa = FALSE WHERE person = $1`, person)
	people.Record(t, "factor.reset", person, "")
	alert(t, person, "An operator removed all second factors from your account")
}

// Move gives one person another's apps and passkeys.
func Move(t *txn.T, from, into people.ID) {
	t.Exec(`UPDATE factors SET person = $2 WHERE person = $1 AND kind <> $3`, from, into, recovery)
}

// NewCodes replaces a person's recovery codes.
func NewCodes(t *txn.T, person people.ID) (codes []string, err error) {
	if len(Of(t, person)) == 0 {
		return nil, refusal.Conflict("Recovery codes stand in for a second factor. Add one first.")
	}
	if t.Exec(`DELETE FROM factors WHERE person = $1 AND kind = $2`, person, recovery) {
		alert(t, person, "Your recovery codes were replaced")
	}
	for range recoveryCodes {
		code := secret.NewID()[:recoveryChars]
		insert(t, person, Factor{ID: secret.NewID(), Kind: recovery, secret: secret.Hash(string(person), code)})
		codes = append(codes, strings.Join([]string{code[:4], code[4:8], code[8:12], code[12:]}, "-"))
	}
	people.Record(t, "factor.added", person, string(recovery))
	return codes, nil
}

func useRecoveryCode(t *txn.T, person people.ID, code string) Verdict {
	if !t.Exec(`DELETE FROM factors WHERE person = $1 AND kind = $2 AND secret = $3`, person, recovery, secret.Hash(string(person), code)) {
		people.Record(t, "factor.refused", person, string(recovery))
		return "That is not one of your recovery codes, or it has been used."
	}
	t.Exec(`DELETE FROM wrong_codes WHERE person = $1`, person)
	people.Record(t, "factor.used", person, string(recovery))
	alert(t, person, "One of your recovery codes was used")
	return ""
}

// advance notes a use. It fails if the counter has not moved on, as with a code that is used twice.
func (f Factor) advance(t *txn.T, person people.ID, counter int64) bool {
	if !t.Exec(`UPDATE factors SET counter = $1, used_at = $2 WHERE id = $3 AND (counter < $1 OR counter = 0 AND $1 = 0)`, counter, db.Time(&t.Now), f.ID) {
		return false
	}
	t.Exec(`DELETE FROM wrong_codes WHERE person = $1`, person)
	people.Record(t, "factor.used", person, string(f.Kind))
	return true
}
