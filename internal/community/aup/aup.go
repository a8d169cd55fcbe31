// Package aup keeps acceptable use policies, every version of each, and who has accepted which.
package aup

import (
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// Hub owns the policy that is for everyone. Any other owner is a virtual organisation's ID.
const Hub = "hub"

// MaxText bounds a policy, in characters.
const MaxText = 20_000

// Policy is one version.
type Policy struct {
	Owner     string    `json:"owner"`
	Version   int       `json:"version"`
	Title     string    `json:"title"`
	Text      string    `json:"text,omitempty"`
	Published time.Time `json:"published"`
}

// Route is the pattern of [Policy.Path].
const Route = "/policies/{owner}/{version}"

// Path is where anyone can read it.
func (p Policy) Path() string { return fmt.Sprintf("/policies/%s/%d", p.Owner, p.Version) }

func (p Policy) String() string { return fmt.Sprintf("%s, version %d", p.Title, p.Version) }

const selectPolicy = `SELECT owner, version, title, text, published_at FROM policies WHERE owner = $1`

func (p *Policy) columns() []any {
	return []any{&p.Owner, &p.Version, &p.Title, &p.Text, db.Time(&p.Published)}
}

func latest(t *txn.T, owner string) Policy {
	p, _ := txn.One(t, (*Policy).columns, selectPolicy+` ORDER BY version DESC LIMIT 1`, owner)
	return p
}

// InForce gives an owner's policy, or nil.
func InForce(t *txn.T, owner string) *Policy {
	if p := latest(t, owner); p.Text != "" {
		return &p
	}
	return nil
}

// Get gives any version.
func Get(t *txn.T, owner string, version int64) (Policy, error) {
	p, _ := txn.One(t, (*Policy).columns, selectPolicy+` AND version = $2`, owner, version)
	if p.Text == "" {
		return p, refusal.NotFound("There is no such policy.")
	}
	return p, nil
}

// Publish makes a new version, which everyone must accept anew. With no text there is no policy from now on.
func Publish(t *txn.T, owner, title, text string) error {
	was := latest(t, owner)
	if err := refusal.Text("The text", &text, 0, MaxText); err != nil {
		return err
	} else if text == was.Text {
		return refusal.Conflict("The text is the same as before, so there is no new version.")
	}
	p := Policy{Owner: owner, Version: was.Version + 1, Title: title}
	t.Exec(`INSERT INTO policies (owner, version, title, text, published_at) VALUES ($1, $2, $3, $4, $5)`, owner, p.Version, title, text, db.Time(&t.Now))
	t.Record(audit.Event{Action: "policy.published", Detail: p.String()})
	return nil
}

// AcceptedBy reports whether a person has accepted this very version.
func (p Policy) AcceptedBy(t *txn.T, person people.ID) bool {
	return t.Exists(`acceptances WHERE person = $1 AND owner = $2 AND version = $3`, person, p.Owner, p.Version)
}

// Accept records that a person accepts the version that they were shown, if that is still in force.
func Accept(t *txn.T, person people.ID, owner string, shown int) error {
	p := InForce(t, owner)
	if p == nil || p.AcceptedBy(t, person) {
		return nil
	}
	if shown == 0 {
		return refusal.Invalid("The acceptable use policy must be accepted first.")
	} else if p.Version != shown {
		return refusal.Conflict("The acceptable use policy has just changed. Go back, reload the page and read the new one.")
	}
	t.Exec(`INSERT INTO acceptances (person, owner, version, accepted_at) VALUES ($1, $2, $3, $4)`, person, owner, shown, db.Time(&t.Now))
	people.Record(t, "policy.accepted", person, p.String())
	people.Stir(t, person)
	return nil
}

// Acceptance is a policy without its text, and when it was accepted.
type Acceptance struct {
	Policy
	Accepted time.Time `json:"accepted"`
}

// Of lists a person's acceptances, the latest first.
func Of(t *txn.T, person people.ID) []Acceptance {
	return txn.All(t, func(a *Acceptance) []any {
		return []any{&a.Owner, &a.Version, &a.Title, db.Time(&a.Published), db.Time(&a.Accepted)}
	}, `SELECT p.owner, p.version, p.title, p.published_at, a.accepted_at FROM acceptances a JOIN policies p ON p.owner = a.owner AND p.version = a.version
		WHERE a.person = $1 ORDER BY a.accepted_at DESC, p.version DESC`, person)
}

// Move gives one person another's acceptances.
func Move(t *txn.T, from, into people.ID) {
	t.Exec(`INSERT INTO acceptances (person, owner, version, accepted_at) SELECT $2, owner, version, accepted_at FROM acceptances WHERE person = $1 ON CONFLICT DO NOTHING`, from, into)
}
