// Package txn is one piece of work on the community's data, with its audit records and its mail.
//
// A [T] remembers the first fault of the database. From then on its statements do nothing and
// find nothing, and the work as a whole fails with that fault. So the functions that take a T
// return only their own refusals, and what they give must not be acted on before the work has ended.
package txn

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/mail"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// Runner starts work.
type Runner struct {
	DB     *db.DB
	Now    func() time.Time
	Outbox *mail.Outbox
	Site   *web.Site
}

// T is work under way.
type T struct {
	Ctx context.Context //nolint:containedctx // it lives no longer than its request
	Q   db.Querier
	Now time.Time

	runner *Runner
	fault  error
	after  []func(context.Context)
}

// Work gives a refusal, or nil.
type Work func(*T) error

// Run runs work that sends no mail, alone or inside the caller's transaction.
func Run(ctx context.Context, q db.Querier, now time.Time, work Work) error {
	return (&T{Ctx: ctx, Q: q, Now: now}).run(work)
}

// Read runs work that changes nothing.
func (r *Runner) Read(ctx context.Context, work Work) error { return r.In(ctx, r.DB, work) }

// In runs work inside the caller's transaction. It must not use [T.After].
func (r *Runner) In(ctx context.Context, tx db.Querier, work Work) error {
	return (&T{Ctx: ctx, Q: tx, Now: r.Now(), runner: r}).run(work)
}

// Do commits all that work does, or nothing. As with [db.DB.Tx], it may be run again.
func (r *Runner) Do(ctx context.Context, work Work) error {
	var t *T
	if err := r.DB.Tx(ctx, func(tx db.Querier) error {
		t = &T{Ctx: ctx, Q: tx, Now: r.Now(), runner: r}
		return t.run(work)
	}); err != nil {
		return err
	}
	for _, then := range t.after {
		then(context.WithoutCancel(ctx))
	}
	return nil
}

func (t *T) run(work Work) error {
	refusal := work(t)
	return cmp.Or(t.fault, refusal)
}

// After has something done once the work is committed.
func (t *T) After(then func(context.Context)) { t.after = append(t.after, then) }

// Check makes an error the work's fault.
func (t *T) Check(err error) { t.fault = cmp.Or(t.fault, err) }

// Fault gives it, for work that must act on what it has read before it ends.
func (t *T) Fault() error { return t.fault }

// Exec runs a statement, and tells whether it touched a row.
func (t *T) Exec(statement string, args ...any) (changed bool) {
	if t.fault == nil {
		changed, t.fault = db.Changed(t.Q.ExecContext(t.Ctx, statement, args...))
	}
	return changed
}

// Insert is [db.Insert].
func (t *T) Insert(into string, values ...any) {
	if t.fault == nil {
		t.fault = db.Insert(t.Ctx, t.Q, into, values...)
	}
}

// Batch speeds up work that does nothing but [T.Insert], [T.Record] and [T.Mail].
func (t *T) Batch(work func()) {
	tx := t.Q
	t.Check(t.runner.DB.Batch(t.Ctx, tx, func(q db.Querier) {
		t.Q = q
		work()
	}))
	t.Q = tx
}

// All runs a query.
func All[V any](t *T, columns func(*V) []any, query string, args ...any) (all []V) {
	if t.fault == nil {
		all, t.fault = db.All(t.Ctx, t.Q, columns, query, args...)
	}
	return all
}

// One runs a query for one row at most.
func One[V any](t *T, columns func(*V) []any, query string, args ...any) (value V, found bool) {
	if all := All(t, columns, query, args...); len(all) > 0 {
		return all[0], true
	}
	return value, false
}

// Exists reports whether a query has a row. It begins with what follows FROM.
func (t *T) Exists(query string, args ...any) bool {
	_, found := One(t, db.Single[int], `SELECT 1 FROM `+query+` LIMIT 1`, args...)
	return found
}

// Paged is [db.Paged].
func Paged[V any](t *T, s db.Search, columns func(*V) []any, key func(V) string, query string, args ...any) (page db.Page[V]) {
	if t.fault == nil {
		page, t.fault = db.Paged(t.Ctx, t.Q, s, columns, key, query, args...)
	}
	return page
}

// Record writes an audit record.
func (t *T) Record(e audit.Event) {
	if e.At = t.Now; t.fault == nil {
		t.fault = audit.Record(t.Ctx, t.Q, e)
	}
}

// Letter is a mail that leads to one of the hub's pages.
type Letter struct {
	Subject, Text, Path string
	// Encrypt, if set, is applied to the whole body.
	Encrypt func(string) (string, error)
}

// Mail queues a letter.
func (t *T) Mail(to string, l Letter) {
	site := t.runner.Site
	body := fmt.Sprintf("%s\n\n%s\n", l.Text, site.Address(l.Path))
	if l.Encrypt != nil && t.fault == nil {
		body, t.fault = l.Encrypt(body)
	}
	if t.fault == nil {
		t.fault = t.runner.Outbox.Queue(t.Ctx, t.Q, to, fmt.Sprintf("[%s] %s", site.Brand.Name, l.Subject), body)
	}
}
