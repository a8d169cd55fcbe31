package mds

import (
	"context"
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/trust/source"
)

// checkOrder refuses a document that would undo something newer.
func (f *Federation) checkOrder(ctx context.Context, tx db.Querier, d *document) error {
	held, err := f.edition(ctx, tx, d.entityID)
	if err != nil {
		return err
	}
	if err := f.Policy.Admit(d.read.Header, held, d.published); err != nil {
		return refusal(err)
	}
	created := d.read.Created
	older := func(than string) error { return refusal(fmt.Errorf("%w: it is from before %s", source.ErrOlder, than)) }
	if d.entityID != "" {
		aggregate, err := f.edition(ctx, tx, "")
		if err != nil {
			return err
		}
		if !created.IsZero() && created.Before(aggregate.Created) {
			return older("the federation's aggregate")
		}
		return f.amend(ctx, tx, d.published)
	}
	var amended int64
	found, err := db.Found(tx.QueryRowContext(ctx, `SELECT amended_at FROM mds_amendments WHERE federation = $1`, f.Name).Scan(&amended))
	if err != nil || !found {
		return err
	}
	// With no creationInstant, only the aggregate that is already held is known to be earlier.
	if created.IsZero() && d.read.ValidUntil.Equal(held.ValidUntil) || !created.IsZero() && created.Unix() < amended {
		return older("a single entity was published or withdrawn; sign it again")
	}
	_, err = tx.ExecContext(ctx, `DELETE FROM mds_amendments WHERE federation = $1`, f.Name)
	return err
}

func (f *Federation) edition(ctx context.Context, tx db.Querier, entityID string) (held source.Edition, err error) {
	_, err = db.Found(tx.QueryRowContext(ctx, `SELECT edition FROM mds_documents WHERE federation = $1 AND entity_id = $2`, f.Name, entityID).Scan(db.JSON(&held)))
	return held, err
}

func (f *Federation) amend(ctx context.Context, tx db.Querier, now time.Time) error {
	_, err := tx.ExecContext(ctx,
		`INSERT INTO mds_amendments (federation, amended_at) VALUES ($1, $2) ON CONFLICT (federation) DO UPDATE SET amended_at = excluded.amended_at`, f.Name, now.Unix())
	return err
}
