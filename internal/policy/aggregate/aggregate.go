// Package aggregate asks outside sources about a person: LDAP directories, JSON services and
// SAML attribute authorities. It only fetches; package policy judges what comes back.
package aggregate

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

// Fetcher is one kind of source.
type Fetcher interface {
	// Keys lists the attributes that it finds a person by.
	Keys() []attribute.Name
	// Query says what it would ask, and whom. Equal queries may share an answer.
	Query(person attribute.Set) string
	// Fetch's errors are logged, so they quote nothing about the person.
	Fetch(ctx context.Context, person attribute.Set, now time.Time) (Answer, error)
}

// Answer is what a source said.
type Answer struct {
	Sent     []attribute.Statement `json:"sent"`
	Received time.Time             `json:"received"`
	// Until is how long the source lets it be kept, if it says.
	Until time.Time `json:"until,omitzero"`
	// Unknown tells that the source does not know the person.
	Unknown bool `json:"-"`
	// Reused marks one that comes from the store.
	Reused bool `json:"-"`
}

// maxOpen keeps a source that hangs from using up the hub's connections.
const maxOpen = 128

// Client asks one source, within a time.
type Client struct {
	Fetcher
	timeout time.Duration
	open    chan struct{}
}

// NewClient bounds a fetcher.
func NewClient(f Fetcher, timeout time.Duration) *Client {
	return &Client{f, timeout, make(chan struct{}, maxOpen)}
}

// Ask fetches an answer.
func (c *Client) Ask(ctx context.Context, person attribute.Set, now time.Time) (answer Answer, err error) {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	select {
	case c.open <- struct{}{}:
		defer func() { <-c.open }()
		answer, err = c.Fetch(ctx, person, now)
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		err = fmt.Errorf("it did not answer within %s", c.timeout)
	}
	answer.Received = now
	return answer, err
}

// Recall gives the stored answer to the same query, if that was received after a time.
func (c *Client) Recall(ctx context.Context, q db.Querier, person attribute.Set, since, now time.Time) (answer Answer, err error) {
	found, err := db.Found(q.QueryRowContext(ctx, `SELECT answer FROM source_answers WHERE id = $1 AND expires_at > $2`,
		secret.Hash(c.Query(person)), now.UnixMilli()).Scan(db.JSON(&answer)))
	answer.Reused = found && answer.Received.After(since)
	return answer, err
}

// Keep stores an answer until a time, in place of an older one.
func (c *Client) Keep(ctx context.Context, q db.Querier, id string, person attribute.Set, answer Answer, until time.Time) error {
	key := secret.Hash(c.Query(person))
	if !until.After(answer.Received) || len(answer.Sent) == 0 { // someone who is not known may be a moment later
		_, err := q.ExecContext(ctx, `DELETE FROM source_answers WHERE id = $1`, key)
		return err
	}
	_, err := q.ExecContext(ctx,
		`INSERT INTO source_answers (id, person, answer, expires_at) VALUES ($1, $2, $3, $4)
		 ON CONFLICT (id) DO UPDATE SET person = excluded.person, answer = excluded.answer, expires_at = excluded.expires_at`,
		key, id, db.JSON(&answer), until.UnixMilli())
	return err
}

// Table is where answers are stored, for [db.Sweep].
const Table = "source_answers"
