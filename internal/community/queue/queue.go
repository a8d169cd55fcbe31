// Package queue holds the requests that wait for a holder of some role to say yes or no.
package queue

import (
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// Table is for [db.Sweep].
const Table = "requests"

// Path is the page of those who decide.
const Path = role.AdminPath + "/queue"

const (
	waits    = 90 * 24 * time.Hour
	mostOpen = 20 // for one person
	// MaxNote bounds a note to or from whoever decides.
	MaxNote = 1000
)

// Kind says what a yes does.
type Kind string

// Request is one that waits.
type Request struct {
	ID      string      `json:"id"`
	Kind    Kind        `json:"kind"`
	Decider role.Role   `json:"decider"`
	Person  people.Card `json:"person"`
	// Summary follows "asks to".
	Summary string    `json:"summary"`
	Note    string    `json:"note" jsonschema:"what the person typed"`
	Detail  string    `json:"detail" jsonschema:"the address that was invited, or the account to be merged"`
	Created time.Time `json:"created"`
}

const selectRequests = `SELECT ` + people.CardColumns + `, q.id, q.kind, q.decider, q.object, q.summary, q.note, q.detail, q.created_at FROM requests q JOIN people p ON p.id = q.person`

func (r *Request) columns() []any {
	return append(r.Person.Columns(), &r.ID, &r.Kind, &r.Decider.Kind, &r.Decider.Object, &r.Summary, &r.Note, &r.Detail, db.Time(&r.Created))
}

// Submit adds a request, and alerts those who decide.
func Submit(t *txn.T, r Request) error {
	if err := refusal.Text("The note", &r.Note, 0, MaxNote); err != nil {
		return err
	}
	t.Exec(`DELETE FROM requests WHERE person = $1 AND expires_at <= $2`, r.Person.ID, db.Time(&t.Now))
	if len(Of(t, r.Person.ID)) >= mostOpen {
		return refusal.Conflict("You have %d requests waiting, which is the limit.", mostOpen)
	}
	if !t.Exec(`INSERT INTO requests (id, kind, decider, object, person, summary, note, detail, created_at, expires_at) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) ON CONFLICT DO NOTHING`,
		db.OrderedID(t.Now), r.Kind, r.Decider.Kind, r.Decider.Object, r.Person.ID, r.Summary, r.Note, r.Detail, db.Time(&t.Now), t.Now.Add(waits).UnixMilli()) {
		return refusal.Conflict("You have already asked for that, and it is waiting for a decision.")
	}
	people.Record(t, "request.made", r.Person.ID, r.Summary)
	news := fmt.Sprintf("%s asks to %s", r.Person.Called(), r.Summary)
	r.Decider.Notify(t, txn.Letter{Subject: news, Text: news + ". You can decide on it here:", Path: Path}, "")
	return nil
}

// Of lists a person's own requests.
func Of(t *txn.T, person people.ID) []Request {
	return txn.All(t, (*Request).columns, selectRequests+` WHERE q.person = $1 AND q.expires_at > $2 ORDER BY q.id`, person, db.Time(&t.Now))
}

// For lists what a person may decide, the oldest first.
func For(t *txn.T, decider people.ID, s db.Search) db.Page[Request] {
	var where db.Where
	where.And("q.id > ? AND q.expires_at > ?", s.After, db.Time(&t.Now))
	if where.Contains("q.summary || ' ' || p.name || ' ' || p.mail", s.Text); !role.Operators.HeldBy(t, decider) {
		where.And("q.decider = ? AND q.object IN "+role.Reach, role.Manager, decider, role.Manager)
	}
	return txn.Paged(t, s, (*Request).columns, func(r Request) string { return r.ID }, selectRequests+where.String()+`ORDER BY q.id`, where.Args...)
}

// Take removes a request for whoever decides it. Of two who do so at once, one gets it.
func Take(t *txn.T, id string, decider people.ID) (Request, error) {
	r, found := txn.One(t, (*Request).columns, selectRequests+` WHERE q.id = $1 AND q.expires_at > $2`, id, db.Time(&t.Now))
	if found && !r.Decider.HeldBy(t, decider) {
		return r, refusal.Forbidden("That request is for someone else to decide.")
	} else if !found || !t.Exec(`DELETE FROM requests WHERE id = $1`, id) {
		return r, refusal.NotFound("That request has already been decided, or has expired.")
	}
	return r, nil
}

// Answer records a decision, and tells the person.
func (r Request) Answer(t *txn.T, approved bool, note string) error {
	if err := refusal.Text("The note", &note, 0, MaxNote); err != nil {
		return err
	}
	verdict := "declined"
	if approved {
		verdict = "approved"
	}
	people.Record(t, "request.decided", r.Person.ID, verdict+": "+r.Summary)
	letter := txn.Letter{Subject: fmt.Sprintf("Your request to %s was %s", r.Summary, verdict)}
	if letter.Text = letter.Subject + "."; note != "" {
		letter.Text += " Whoever decided wrote:\n\n" + note
	}
	people.Notify(t, r.Person.ID, letter)
	return nil
}

// Drop removes a person's requests about an object.
func Drop(t *txn.T, person people.ID, object string) {
	t.Exec(`DELETE FROM requests WHERE person = $1 AND object = $2`, person, object)
}
