package consent

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"strconv"
	"time"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
)

// Record is an agreement that is remembered.
type Record struct {
	Service string
	Given   time.Time
	Agreement
}

// Find gives the agreement that is remembered. The zero one answers no offer.
func Find(ctx context.Context, q db.Querier, person people.ID, service string) (a Agreement, err error) {
	_, err = db.Found(q.QueryRowContext(ctx, `SELECT agreement FROM consents WHERE person = $1 AND service = $2`, string(person), service).Scan(db.JSON(&a)))
	return a, err
}

// List gives all that is remembered of a person.
func List(ctx context.Context, q db.Querier, person people.ID) (all []Record, err error) {
	err = db.Each(ctx, q, `SELECT service, given_at, agreement FROM consents WHERE person = $1`, string(person), func(rows *sql.Rows) error {
		var r Record
		var given int64
		err := rows.Scan(&r.Service, &given, db.JSON(&r.Agreement))
		r.Given = time.UnixMilli(given).UTC()
		all = append(all, r)
		return err
	})
	return all, err
}

// Remember stores an agreement in place of an older one.
func Remember(ctx context.Context, tx db.Querier, person people.ID, service string, a Agreement, now time.Time) error {
	_, err := tx.ExecContext(ctx,
		`INSERT INTO consents (person, service, agreement, given_at) VALUES ($1, $2, $3, $4)
		 ON CONFLICT (person, service) DO UPDATE SET agreement = excluded.agreement, given_at = excluded.given_at`,
		string(person), service, db.JSON(&a), now.UnixMilli())
	return err
}

// Forget deletes an agreement, and reports whether there was one.
func Forget(ctx context.Context, tx db.Querier, person people.ID, service string) (bool, error) {
	return db.Changed(tx.ExecContext(ctx, `DELETE FROM consents WHERE person = $1 AND service = $2`, string(person), service))
}

// Hold reports whether an agreement still stands, and keeps it so until the transaction ends.
func Hold(ctx context.Context, tx db.Querier, person people.ID, service string, a Agreement) (bool, error) {
	var now Agreement
	found, err := db.Found(tx.QueryRowContext(ctx, `UPDATE consents SET given_at = given_at WHERE person = $1 AND service = $2 RETURNING agreement`,
		string(person), service).Scan(db.JSON(&now)))
	return found && maps.Equal(now.Values, a.Values), err
}

// ForgetAll deletes a person's agreements.
func ForgetAll(t *txn.T, person people.ID) { t.Exec(`DELETE FROM consents WHERE person = $1`, person) }

// Givers lists some of those who have agreed to a power of a service, in a stable order, and counts them all.
func Givers(t *txn.T, service, power string, skip, most int) (some []people.ID, total int) {
	var where db.Where
	where.And("service = ?", service)
	where.Contains("agreement", strconv.Quote(power))
	total, _ = txn.One(t, db.Single[int], `SELECT count(*) FROM consents`+where.String(), where.Args...)
	return txn.All(t, db.Single[people.ID], fmt.Sprintf(`SELECT person FROM consents %s ORDER BY person LIMIT %d OFFSET %d`, &where, most, skip), where.Args...), total
}
