package source

import (
	"context"
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
)

// acceptanceLifetime lets every node see an acceptance, and keeps it from excusing a later loss.
const acceptanceLifetime = 24 * time.Hour

// Accept records that an operator accepts a source's shrinking. It is told by counts, not by
// one document, since a feed may be signed anew before the operator gets to it.
func Accept(ctx context.Context, d *db.DB, name string, held Held, now time.Time) error {
	return d.Tx(ctx, func(tx db.Querier) error {
		if _, err := tx.ExecContext(ctx,
			`INSERT INTO source_acceptances (source, from_count, to_count, accepted_at) VALUES ($1, $2, $3, $4)
			 ON CONFLICT (source) DO UPDATE SET from_count = excluded.from_count, to_count = excluded.to_count, accepted_at = excluded.accepted_at`,
			name, held.From, held.To, now.UnixMilli()); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{At: now, Action: "source.accepted", Detail: fmt.Sprintf("%s, from %d entities to %d", name, held.From, held.To)})
	})
}

// IsAccepted reports whether an operator has lately accepted this shrinking, or a worse one.
func IsAccepted(ctx context.Context, d *db.DB, name string, held Held, now time.Time) (accepted bool, err error) {
	err = d.QueryRowContext(ctx, `SELECT count(*) > 0 FROM source_acceptances WHERE source = $1 AND from_count = $2 AND to_count <= $3 AND accepted_at > $4`,
		name, held.From, held.To, max(now.Add(-acceptanceLifetime).UnixMilli(), held.Since.UnixMilli()-1)).Scan(&accepted)
	return accepted, err
}
