package people

import (
	"context"
	"time"

	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

// Pseudonym gives the identifier by which one service knows a person, and makes it the first time.
func Pseudonym(ctx context.Context, d *db.DB, person ID, service string, now time.Time) (value string, err error) {
	find := func(q db.Querier) (bool, error) {
		return db.Found(q.QueryRowContext(ctx, `SELECT value FROM pseudonyms WHERE person = $1 AND service = $2`, string(person), service).Scan(&value))
	}
	if found, err := find(d); found || err != nil {
		return value, err
	}
	err = d.Tx(ctx, func(tx db.Querier) error {
		if found, err := find(tx); found || err != nil {
			return err
		}
		value = secret.NewID()
		if _, err := tx.ExecContext(ctx, `INSERT INTO pseudonyms (value, person, service, created_at) VALUES ($1, $2, $3, $4)`,
			value, string(person), service, now.UnixMilli()); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{At: now, Action: "pseudonym.issued", Person: string(person), Service: service})
	})
	return value, err
}
