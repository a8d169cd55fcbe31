// Package ledger records the SSH and X.509 certificates that the hub has issued, and which of them are revoked.
package ledger

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// Path is where a person sees theirs.
const Path = people.AccountPath + "/credentials"

// Table expires, for [db.Sweep].
const Table = "certificates"

// Kind is a kind of certificate.
type Kind string

// The kinds. A proxy is revoked through the certificate that it was made from, which serves nothing else.
const (
	SSH   Kind = "ssh"
	X509  Kind = "x509"
	Proxy Kind = "proxy"
)

// Certificate is the record of one.
type Certificate struct {
	Serial  string    `json:"serial" jsonschema:"in decimal"`
	Kind    Kind      `json:"kind"`
	Person  people.ID `json:"-"`
	Service string    `json:"service"`
	// Client is the one that the person authorised.
	Client string `json:"client"`
	Home   string `json:"home"`
	About
	Issued  time.Time `json:"issued"`
	Ends    time.Time `json:"ends"`
	Revoked time.Time `json:"revoked,omitzero"`
	// Proof is that of the login, as the policy has it.
	Proof []byte `json:"-"`
}

// About is what a certificate says.
type About struct {
	Holder string   `json:"holder" jsonschema:"the client that got it"`
	Key    string   `json:"key" jsonschema:"its key's fingerprint"`
	Names  []string `json:"names" jsonschema:"its principals, or its subject and any FQANs"`
	Class  string   `json:"authn_class,omitempty" jsonschema:"of the login that it came of"`
	// Barred tells that someone revoked it by hand, so that its key may be in other hands.
	Barred bool `json:"key_barred,omitempty"`
}

func (c *Certificate) columns() []any {
	return []any{&c.Serial, &c.Kind, &c.Person, &c.Service, &c.Client, &c.Home, db.JSON(&c.About), db.Time(&c.Issued), db.Time(&c.Ends), db.Time(&c.Revoked), db.JSON(&c.Proof)}
}

const columns = `id, kind, person, service, client, home, about, issued_at, ends_at, revoked_at, proof`

const (
	// MaxCurrent bounds what one person can add to a revocation list through one client: revoked certificates count too.
	MaxCurrent = 500
	// kept is how long one is still shown after its end.
	kept = 30 * 24 * time.Hour
	// listed is how long one stays on a revocation list after its end, for hosts whose clocks are behind.
	listed = 24 * time.Hour
)

// Record notes a new certificate. The caller holds the person.
func Record(t *txn.T, c Certificate) error {
	same, _ := txn.One(t, db.Single[int], `SELECT count(*) FROM certificates WHERE person = $1 AND ends_at > $2 AND client = $3`, c.Person, db.Time(&t.Now), c.Client)
	revoked := txn.All(t, func(a *About) []any { return []any{db.JSON(a)} }, `SELECT about FROM certificates WHERE person = $1 AND revoked_at > 0`, c.Person)
	switch {
	case same >= MaxCurrent:
		return refusal.Conflict("This client has got you %d certificates that have yet to expire, which is the limit.", MaxCurrent)
	case slices.ContainsFunc(revoked, func(a About) bool { return a.Barred && a.Key == c.Key }):
		return refusal.Forbidden("A certificate for this key was revoked, so someone else may have the key. Move its files away and make a new one, or name another with --key.")
	case !c.Ends.After(t.Now):
		return refusal.Forbidden("Your access ends at this moment.")
	}
	t.Insert(`certificates (`+columns+`, expires_at)`, c.Serial, c.Kind, c.Person, c.Service, c.Client, c.Home, db.JSON(&c.About), t.Now.UnixMilli(), c.Ends.UnixMilli(), 0, db.JSON(&c.Proof), c.Ends.Add(kept).UnixMilli())
	detail := fmt.Sprintf("to %s until %s, for the key %s", c.Holder, c.Ends.Format(time.RFC3339), c.Key)
	if c.Kind == SSH {
		detail += ", as " + strings.Join(c.Names, " ")
	}
	c.record(t, "certificate.issued", detail)
	return nil
}

func (c *Certificate) record(t *txn.T, action audit.Action, detail string) {
	t.Record(audit.Event{Action: action, Person: string(c.Person), Service: c.Service, Home: c.Home, Detail: fmt.Sprintf("%s %s: %s", c.Kind, c.Serial, detail)})
}

// Of lists a person's: those in force first, and then the latest.
func Of(t *txn.T, person people.ID) []Certificate {
	const ended = 10
	return append(Current(t, person), txn.All(t, (*Certificate).columns,
		`SELECT `+columns+` FROM certificates WHERE person = $1 AND (revoked_at > 0 OR ends_at <= $2) ORDER BY issued_at DESC, id LIMIT $3`, person, db.Time(&t.Now), ended)...)
}

// All lists every record of a person.
func All(t *txn.T, person people.ID) []Certificate {
	return txn.All(t, (*Certificate).columns, `SELECT `+columns+` FROM certificates WHERE person = $1 ORDER BY issued_at, id`, person)
}

// Current lists those in force.
func Current(t *txn.T, person people.ID) []Certificate {
	return txn.All(t, (*Certificate).columns, `SELECT `+columns+` FROM certificates WHERE person = $1 AND ends_at > $2 AND revoked_at = 0 ORDER BY issued_at DESC, id`, person, db.Time(&t.Now))
}

// InForce reports whether it has neither expired nor been revoked.
func (c Certificate) InForce(now time.Time) bool { return c.Revoked.IsZero() && c.Ends.After(now) }

// Revoke ends those of a person's certificates that are picked, and reports whether there were any.
func Revoke(t *txn.T, person people.ID, why string, picks func(Certificate) bool) (some bool) {
	for _, c := range Current(t, person) {
		if picks(c) && t.Exec(`UPDATE certificates SET revoked_at = $1 WHERE id = $2 AND revoked_at = 0`, db.Time(&t.Now), c.Serial) {
			c.record(t, "certificate.revoked", why)
			some = true
		}
	}
	return some
}

// Bar revokes a certificate with all others for its key, which then gets no more. It gives the key, or "" if that was not in force.
func Bar(t *txn.T, person people.ID, serial, why string) string {
	all := Current(t, person)
	i := slices.IndexFunc(all, func(c Certificate) bool { return c.Serial == serial })
	if i < 0 {
		return ""
	}
	all[i].Barred = true
	t.Exec(`UPDATE certificates SET about = $1 WHERE id = $2`, db.JSON(&all[i].About), serial)
	Revoke(t, person, why, func(c Certificate) bool { return c.Key == all[i].Key })
	return all[i].Key
}

// Erase leaves of a person's records what the revocation lists need.
func Erase(t *txn.T, person people.ID) {
	t.Exec(`UPDATE certificates SET about = '{}', home = '', proof = 'null' WHERE person = $1`, person)
}

// Revocation is a line of a revocation list.
type Revocation struct {
	Serial string
	At     time.Time
}

// Revocations lists those of some kinds.
func Revocations(t *txn.T, kinds ...Kind) (all []Revocation) {
	for _, kind := range kinds {
		all = append(all, txn.All(t, func(r *Revocation) []any { return []any{&r.Serial, db.Time(&r.At)} },
			`SELECT id, revoked_at FROM certificates WHERE revoked_at > 0 AND kind = $1 AND ends_at > $2 ORDER BY id`, kind, t.Now.Add(-listed).UnixMilli())...)
	}
	return all
}
