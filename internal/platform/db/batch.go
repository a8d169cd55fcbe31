package db

import (
	"context"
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
	_, err := q.ExecContext(ctx, statement.String()+")", r.values...)
	return err
}

// Batch has the rows that work passes to [Insert] written many at a time. Work must make no
// other statement, and must first insert into the tables that others refer to.
func Batch(ctx context.Context, tx Querier, work func(Querier)) error {
	b := &batch{tx: tx}
	work(b)
	return b.flush(ctx)
}

type batch struct {
	Querier // nil, so that a statement which would miss the waiting rows cannot go unnoticed
	tx      Querier
	tables  []rows
	waiting int
}

func (b *batch) add(ctx context.Context, into string, values []any) error {
	const mostWaiting = 5000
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
	const perStatement = 100 // values; the SQLite driver binds them in quadratic time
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
