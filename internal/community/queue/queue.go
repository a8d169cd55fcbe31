// Package queue holds the requests that wait for a holder of some role to say yes or no.
package queue

import (
	"database/sql"
	"encoding/json"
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
	waits = 90 * 24 * time.Hour
	// The most that can wait: of one person, of one who asks in bulk, and of all strangers for one role.
	mostOpen, mostInBulk, mostOfStrangers = 20, 1000, 500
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
	Person  people.Card `json:"person" jsonschema:"with no ID, what a stranger typed, or where it comes from"`
	// Summary follows "asks to".
	Summary string    `json:"summary"`
	Note    string    `json:"note" jsonschema:"what the person typed"`
	Detail  string    `json:"detail" jsonschema:"the address that was invited, the account to be merged, or JSON for another kind"`
	Created time.Time `json:"created"`

	// Topic lets one person have several of one kind wait for one role. It and InBulk count when it is made.
	Topic  string `json:"-"`
	InBulk bool   `json:"-"`
	// Quiet spares the mail, for one that replaces another.
	Quiet bool `json:"-"`
}

const selectRequests = `SELECT coalesce(p.id, ''), coalesce(p.name, q.name), coalesce(p.mail, q.mail), coalesce(p.status, 'active'),
	q.id, q.kind, q.decider, q.object, q.summary, q.note, q.detail, q.created_at FROM requests q LEFT JOIN people p ON p.id = q.person`

func (r *Request) columns() []any {
	return append(r.Person.Columns(), &r.ID, &r.Kind, &r.Decider.Kind, &r.Decider.Object, &r.Summary, &r.Note, &r.Detail, db.Time(&r.Created))
}

// Submit adds a request, and alerts those who decide.
func Submit(t *txn.T, r Request) error {
	if err := refusal.Text("The note", &r.Note, 0, MaxNote); err != nil {
		return err
	}
	topic := string(r.Person.ID) + r.Topic
	t.Exec(`DELETE FROM requests WHERE object = $1 AND kind = $2 AND topic = $3 AND expires_at <= $4`, r.Decider.Object, r.Kind, topic, db.Time(&t.Now))
	if err := r.withinLimit(t); err != nil {
		return err
	}
	known, stranger := sql.NullString{String: string(r.Person.ID), Valid: r.Person.ID != ""}, r.Person
	if known.Valid {
		stranger = people.Card{}
	}
	added := t.Exec(`INSERT INTO requests (id, kind, decider, object, topic, person, name, mail, summary, note, detail, created_at, expires_at)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13) ON CONFLICT DO NOTHING`,
		db.OrderedID(t.Now), r.Kind, r.Decider.Kind, r.Decider.Object, topic, known, stranger.Name, stranger.Mail, r.Summary, r.Note, r.Detail, db.Time(&t.Now), t.Now.Add(waits).UnixMilli())
	if !added && known.Valid {
		return refusal.Conflict("You have already asked for that, and it is waiting for a decision.")
	} else if !added { // a stranger is not told who else has asked
		return nil
	}
	people.Record(t, "request.made", r.Person.ID, r.Summary)
	news := fmt.Sprintf("%s asks to %s", r.Person.Called(), r.Summary)
	if !r.Quiet {
		r.Decider.Notify(t, txn.Letter{Subject: news, Text: news + ". You can decide on it here:", Path: Path}, "")
	}
	return nil
}

func (r Request) withinLimit(t *txn.T) error {
	waiting := func(condition string, args ...any) int {
		n, _ := txn.One(t, db.Single[int], `SELECT count(*) FROM requests WHERE expires_at > $1 AND `+condition, append([]any{db.Time(&t.Now)}, args...)...)
		return n
	}
	most := mostOpen
	if r.InBulk {
		most = mostInBulk
	}
	if r.Person.ID == "" && waiting(`object = $2 AND person IS NULL`, r.Decider.Object) >= mostOfStrangers {
		return refusal.Conflict("Too many requests are waiting there already. Try again in a few days.")
	} else if r.Person.ID != "" && waiting(`person = $2 AND kind = $3`, r.Person.ID, r.Kind) >= most {
		return refusal.Conflict("You have %d such requests waiting, which is the limit.", most)
	}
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
	if where.Contains("q.summary || ' ' || coalesce(p.name || ' ' || p.mail, q.name || ' ' || q.mail)", s.Text); !role.Operators.HeldBy(t, decider) {
		where.And("(q.decider, q.object) IN (SELECT kind, descendant FROM roles JOIN object_tree ON ancestor = object WHERE roles.person = ?)", decider)
	}
	return txn.Paged(t, s, (*Request).columns, func(r Request) string { return r.ID }, selectRequests+where.String()+`ORDER BY q.id`, where.Args...)
}

var errGone = refusal.NotFound("That request has already been decided, or has expired.")

// Get gives one that waits.
func Get(t *txn.T, id string) (Request, error) {
	r, found := txn.One(t, (*Request).columns, selectRequests+` WHERE q.id = $1 AND q.expires_at > $2`, id, db.Time(&t.Now))
	if !found {
		return r, errGone
	}
	return r, nil
}

// Take removes a request for whoever decides it. Of two who do so at once, one gets it.
func Take(t *txn.T, id string, decider people.ID) (Request, error) {
	r, err := Get(t, id)
	if err == nil && !r.Decider.HeldBy(t, decider) {
		return r, refusal.Forbidden("That request is for someone else to decide.")
	} else if err != nil || !t.Exec(`DELETE FROM requests WHERE id = $1`, id) {
		return r, errGone
	}
	return r, nil
}

// Record records a decision, and gives its word.
func (r Request) Record(t *txn.T, approved bool) (verdict string) {
	if verdict = "declined"; approved {
		verdict = "approved"
	}
	people.Record(t, "request.decided", r.Person.ID, verdict+": "+r.Summary)
	return verdict
}

// Answer records a decision, and tells the person.
func (r Request) Answer(t *txn.T, approved bool, note string) error {
	if err := refusal.Text("The note", &note, 0, MaxNote); err != nil {
		return err
	}
	letter := txn.Letter{Subject: fmt.Sprintf("Your request to %s was %s", r.Summary, r.Record(t, approved))}
	if letter.Text = letter.Subject + "."; note != "" {
		letter.Text += " Whoever decided wrote:\n\n" + note
	}
	if r.Person.ID != "" {
		people.Notify(t, r.Person.ID, letter)
	} else if letter.Path = "/"; r.Person.Mail != "" {
		t.Mail(r.Person.Mail, letter)
	}
	return nil
}

// Drop removes a person's requests about an object.
func Drop(t *txn.T, person people.ID, object string) {
	t.Exec(`DELETE FROM requests WHERE person = $1 AND object = $2`, person, object)
}

// Retract removes the requests of a kind, on some topics, that no person has made. It tells whether there was any.
func Retract(t *txn.T, kind Kind, decider role.Role, topics ...string) (found bool) {
	for _, topic := range topics {
		found = t.Exec(`DELETE FROM requests WHERE object = $1 AND kind = $2 AND topic = $3`, decider.Object, kind, topic) || found
	}
	return found
}

// Carry writes a value as a request's detail.
func Carry[T any](value T) string {
	text, _ := json.Marshal(value) // they are plain data
	return string(text)
}

// Carried reads it.
func Carried[T any](r Request) (value T) {
	_ = json.Unmarshal([]byte(r.Detail), &value) // another kind carries the zero value
	return value
}
