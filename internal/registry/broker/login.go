package broker

import (
	"net/http"
	"time"

	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// login is one person's way through the broker. It holds nothing about who they are.
type login struct {
	Service string `json:"service"`
	// It has either the query of the discovery protocol or an AuthnRequest.
	Query      string   `json:"query,omitempty"`
	Request    []byte   `json:"request,omitempty"`
	RelayState []byte   `json:"relay_state,omitempty"`
	Hints      []string `json:"hints,omitempty"`
	// Browser is the hash of the one that began it, and Deliverer of the one that brought the home's answer.
	Browser   string `json:"browser"`
	Deliverer string `json:"deliverer,omitempty"`

	Home string `json:"home,omitempty"`
	// Warned tells that they have chosen to go on without some attribute, and Paired that their answer has been used.
	Warned   bool `json:"warned,omitempty"`
	Paired   bool `json:"paired,omitempty"`
	Waited   bool `json:"waited,omitempty"`
	Watching bool `json:"watching,omitempty"`

	id, challenge string
}

const (
	lifetime        = 30 * time.Minute
	waitingLifetime = 24 * time.Hour
)

func (l *login) path() string { return loginPath + l.id }

func (l *login) create(t *txn.T) error {
	l.id = secret.NewID()
	t.Insert(`broker_logins (id, challenge, state, expires_at)`, l.id, "", db.JSON(l), t.Now.Add(lifetime).UnixMilli())
	return nil
}

// save keeps a login that waits for a decision for longer.
func (l *login) save(t *txn.T) error {
	t.Exec(`UPDATE broker_logins SET challenge = $1, state = $2 WHERE id = $3`, l.challenge, db.JSON(l), l.id)
	if l.Waited {
		t.Exec(`UPDATE broker_logins SET expires_at = $1 WHERE id = $2`, t.Now.Add(waitingLifetime).UnixMilli(), l.id)
	}
	return nil
}

// choose starts afresh with a home, or with "" with none.
func (l *login) choose(home string) {
	*l = login{Service: l.Service, Query: l.Query, Request: l.Request, RelayState: l.RelayState, Hints: l.Hints, Browser: l.Browser, Home: home, id: l.id}
}

var errExpired = &web.Problem{Status: http.StatusNotFound, Title: "This login has expired", Message: "Or it was begun in another browser. Go back to the service, and log in again."}

// find takes the column id or challenge.
func (b *Broker) find(r *http.Request, column, value string) (l login, err error) {
	if !secret.IsID(value) {
		return l, errExpired
	}
	err = b.Registry.Desk.Read(r.Context(), func(t *txn.T) error {
		var found bool
		if l, found = txn.One(t, func(l *login) []any { return []any{db.JSON(l), &l.id, &l.challenge} }, `SELECT state, id, challenge FROM broker_logins WHERE `+column+` = $1 AND expires_at > $2`, value, db.Time(&t.Now)); !found {
			return errExpired
		}
		return nil
	})
	return l, err
}
