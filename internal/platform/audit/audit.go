// Package audit records who did what. A record is written in the transaction of the change
// that it tells of, so there is never one without the other.
package audit

import (
	"context"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db"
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

type actorKey struct{}

// By names who is behind all that is recorded under a context.
func By(ctx context.Context, actor string) context.Context {
	return context.WithValue(ctx, actorKey{}, actor)
}

// Record writes an event, with the address of the client whose request caused it.
func Record(ctx context.Context, tx db.Querier, e Event) error {
	address := ""
	if client := web.Client(ctx); client.IsValid() {
		address = client.String()
	}
	actor, _ := ctx.Value(actorKey{}).(string)
	return db.Insert(ctx, tx, `audit (id, at, action, person, service, home, address, detail, actor)`,
		db.OrderedID(e.At), e.At.UnixMilli(), string(e.Action), e.Person, e.Service, e.Home, address, e.Detail, actor)
}
