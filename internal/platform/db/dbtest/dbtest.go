// Package dbtest gives each test a database of its own: SQLite, or PostgreSQL where
// FEDHUB_TEST_POSTGRES holds the URL of one in which it may create schemas.
package dbtest

import (
	"context"
	"net/url"
	"os"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/testkit"
)

// Location gives the place of a new, empty database.
func Location(tb testing.TB) db.Location {
	tb.Helper()
	server := os.Getenv("FEDHUB_TEST_POSTGRES")
	if server == "" {
		return db.Location{Dir: tb.TempDir()}
	}
	run := func(statement string) {
		ctx := context.WithoutCancel(tb.Context())
		conn, err := pgx.Connect(ctx, server)
		testkit.Check(tb, err)
		_, err = conn.Exec(ctx, statement)
		testkit.Check(tb, err)
		testkit.Check(tb, conn.Close(ctx))
	}
	schema := "test_" + secret.NewID()
	run("CREATE SCHEMA " + schema)
	tb.Cleanup(func() { run("DROP SCHEMA " + schema + " CASCADE") })
	address, err := url.Parse(server)
	testkit.Check(tb, err)
	query := address.Query()
	query.Set("search_path", schema)
	address.RawQuery = query.Encode()
	return db.Location{Postgres: address.String(), Dir: tb.TempDir()}
}

// Open opens a database until the test ends.
func Open(tb testing.TB, location db.Location) *db.DB {
	tb.Helper()
	d, err := db.Open(tb.Context(), location)
	testkit.Check(tb, err)
	tb.Cleanup(func() { testkit.Check(tb, d.Close()) })
	return d
}
