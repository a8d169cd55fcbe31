// Package audit records who did what. A record is written in the transaction of the change
// that it tells of, so there is never one without the other.
package audit

import (
	"context"
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// Action names a kind of event, as "noun.verb".
type Action string

// Event is one record. It holds the names of attributes, never their values.
type Event struct {
	At      time.Time
	Action  Action
	Person  string
	Service string
	Home    string
	Detail  string
}

// Record writes an event, with the address of the client whose request caused it.
func Record(ctx context.Context, tx db.Querier, e Event) error {
	address := ""
	if client := web.Client(ctx); client.IsValid() {
		address = client.String()
	}
	// The time leads the key, so that the key orders the records.
	id := fmt.Sprintf("%016x%s", e.At.UnixNano(), secret.NewID()[:12])
	_, err := tx.ExecContext(ctx,
		`INSERT INTO audit (id, at, action, person, service, home, address, detail) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)`,
		id, e.At.UnixMilli(), string(e.Action), e.Person, e.Service, e.Home, address, e.Detail)
	return err
}
