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

// Charge is [Try] for a counter that allows so many in the day after its first, and then starts afresh.
func Charge(ctx context.Context, tx db.Querier, counter string, most int, now time.Time) error {
	if _, err := tx.ExecContext(ctx, `DELETE FROM wrong_passwords WHERE id = $1 AND expires_at <= $2`, counter, now.UnixMilli()); err != nil {
		return err
	}
	var tries int
	var end time.Time
	err := tx.QueryRowContext(ctx,
		`INSERT INTO wrong_passwords (id, tries, next_at, expires_at) VALUES ($1, 1, 0, $2)
		 ON CONFLICT (id) DO UPDATE SET tries = wrong_passwords.tries + 1 RETURNING tries, expires_at`,
		counter, now.Add(24*time.Hour).UnixMilli()).Scan(&tries, db.Time(&end))
	if err == nil && tries > most {
		return TooMany("for that name", end.Sub(now))
	}
	return err
}

// Refund takes back one [Charge], for a password that was right.
func Refund(ctx context.Context, q db.Querier, counter string) error {
	_, err := q.ExecContext(ctx, `UPDATE wrong_passwords SET tries = tries - 1 WHERE id = $1 AND tries > 0`, counter)
	return err
}

// Mark remembers, until a time, a place from which a right password has come. Its key must be no counter's.
func Mark(ctx context.Context, q db.Querier, key string, until time.Time) error {
	_, err := q.ExecContext(ctx,
		`INSERT INTO wrong_passwords (id, tries, next_at, expires_at) VALUES ($1, 0, 0, $2) ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at`,
		key, until.UnixMilli())
	return err
}

// Marked reports whether a [Mark] stands.
func Marked(ctx context.Context, q db.Querier, key string, now time.Time) (bool, error) {
	return db.Found(q.QueryRowContext(ctx, `SELECT 1 FROM wrong_passwords WHERE id = $1 AND expires_at > $2`, key, now.UnixMilli()).Scan(new(int)))
}

// TooMany is the refusal of a try.
func TooMany(whose string, wait time.Duration) error {
	return &refusal.Error{Status: http.StatusTooManyRequests, Message: fmt.Sprintf("There have been too many wrong passwords %s. Try again in %d min.", whose, int(math.Ceil(wait.Minutes())))}
}
