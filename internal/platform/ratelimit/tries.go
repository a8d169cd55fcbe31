package ratelimit

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// TriesTable counts wrong passwords for all nodes. It is for [db.Sweep].
const TriesTable = "wrong_passwords"

// Try counts a password as wrong before it is checked, so that many at once get no further. Past the free ones, each
// has to wait longer: the transaction then gets a refusal, and must be given up. It gives the try's number.
func Try(ctx context.Context, tx db.Querier, counter string, free int, now time.Time) (tries int, err error) {
	const firstWait, longestWait, remembered = time.Minute, 15 * time.Minute, 24 * time.Hour
	var next time.Time
	err = tx.QueryRowContext(ctx,
		`INSERT INTO wrong_passwords (id, tries, next_at, expires_at) VALUES ($1, 1, 0, $2)
		 ON CONFLICT (id) DO UPDATE SET tries = wrong_passwords.tries + 1, expires_at = excluded.expires_at RETURNING tries, next_at`,
		counter, now.Add(remembered).UnixMilli()).Scan(&tries, db.Time(&next))
	switch {
	case err != nil:
	case next.After(now):
		err = TooMany("for that name", next.Sub(now))
	case tries >= free:
		_, err = tx.ExecContext(ctx, `UPDATE wrong_passwords SET next_at = $1 WHERE id = $2`, now.Add(min(firstWait<<min(tries-free, 4), longestWait)).UnixMilli(), counter)
	}
	return tries, err
}

// Forgive forgets a counter's tries, once one has been right.
func Forgive(ctx context.Context, q db.Querier, counter string) error {
	_, err := q.ExecContext(ctx, `DELETE FROM wrong_passwords WHERE id = $1`, counter)
	return err
}

// TooMany is the refusal of a try.
func TooMany(whose string, wait time.Duration) error {
	return &refusal.Error{Status: http.StatusTooManyRequests, Message: fmt.Sprintf("There have been too many wrong passwords %s. Try again in %d min.", whose, int(math.Ceil(wait.Minutes())))}
}
