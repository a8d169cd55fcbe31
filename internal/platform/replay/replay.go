// Package replay remembers signed messages until they expire, so that each counts once on any node.
package replay

import (
	"context"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

// Table is for [db.Sweep].
const Table = "seen_messages"

// FirstTime notes a sender's message, and reports whether it is new.
func FirstTime(ctx context.Context, q db.Querier, sender, id string, until time.Time) (bool, error) {
	return db.Changed(q.ExecContext(ctx, `INSERT INTO seen_messages (id, expires_at) VALUES ($1, $2) ON CONFLICT (id) DO NOTHING`,
		secret.Hash(sender, id), until.UnixMilli()))
}
