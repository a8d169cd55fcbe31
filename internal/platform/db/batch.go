package db

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strconv"
	"strings"
)

// Insert adds one row to a table, which is given with its columns: "people (id, created_at)".
func Insert(ctx context.Context, q Querier, into string, values ...any) error {
	if b, batched := q.(*batch); batched {
		return b.add(ctx, into, values)
	}
	return rows{into, len(values), values}.insert(ctx, q)
}

type rows struct {
	into   string
	width  int
	values []any
}

func (r rows) insert(ctx context.Context, q Querier) error {
	_, err := q.ExecContext(ctx, r.statement(), r.values...)
	return err
}

func (r rows) statement() string {
	var statement strings.Builder
	statement.WriteString("INSERT INTO " + r.into + " VALUES (")
	for i := range r.values {
		if i > 0 && i%r.width == 0 {
			statement.WriteString("), (")
		} else if i > 0 {
			statement.WriteString(", ")
		}
		statement.WriteString("$" + strconv.Itoa(i+1))
	}
	return statement.String() + ")"
}

// Batch speeds up work that passes many rows to [Insert]. Work must make no other statement, and
// must first insert into the tables that others refer to.
func (d *DB) Batch(ctx context.Context, tx Querier, work func(Querier)) error {
	b := &batch{tx: tx}
	if d.postgres {
		work(b)
		return b.flush(ctx)
	}
	// SQLite has no round trips to save, and would journal a statement of many rows. It needs its indexes in memory.
	const usualKiB, bulkKiB = "2000", "400000"
	b.prepared = make(map[string]*sql.Stmt)
	_, err := tx.ExecContext(ctx, "PRAGMA cache_size = -"+bulkKiB)
	if err == nil {
		work(b)
	}
	_, restored := tx.ExecContext(context.WithoutCancel(ctx), "PRAGMA cache_size = -"+usualKiB)
	return errors.Join(err, restored)
}

type batch struct {
	Querier // nil, so that a statement which would miss the waiting rows cannot go unnoticed
	tx      Querier
	tables  []rows
	waiting int
	// prepared is used instead for SQLite. The transaction's end closes them.
	prepared map[string]*sql.Stmt
}

func (b *batch) exec(ctx context.Context, row rows) (err error) {
	if tx, is := b.tx.(*sql.Tx); !is {
		return errors.New("a batch needs a transaction")
	} else if b.prepared[row.into] == nil {
		if b.prepared[row.into], err = tx.PrepareContext(ctx, row.statement()); err != nil { //nolint:sqlclosecheck // see above
			return err
		}
	}
	_, err = b.prepared[row.into].ExecContext(context.WithoutCancel(ctx), row.values...) // the transaction watches ctx, at less cost
	return err
}

func (b *batch) add(ctx context.Context, into string, values []any) error {
	const mostWaiting = 5000
	if b.prepared != nil {
		return b.exec(ctx, rows{into, len(values), values})
	}
	i := slices.IndexFunc(b.tables, func(r rows) bool { return r.into == into })
	if i < 0 {
		i, b.tables = len(b.tables), append(b.tables, rows{into: into, width: len(values)})
	}
	b.tables[i].values = append(b.tables[i].values, values...)
	if b.waiting++; b.waiting < mostWaiting {
		return nil
	}
	return b.flush(ctx)
}

func (b *batch) flush(ctx context.Context) error {
	const perStatement = 1000 // values
	b.waiting = 0
	for i, table := range b.tables {
		for table.values = range slices.Chunk(table.values, table.width*max(perStatement/table.width, 1)) {
			if err := table.insert(ctx, b.tx); err != nil {
				return err
			}
		}
		b.tables[i].values = nil
	}
	return nil
}
