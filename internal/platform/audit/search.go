package audit

import (
	"context"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db"
)

// Entry is a record as it is stored.
type Entry struct {
	ID      string    `json:"id"`
	At      time.Time `json:"at"`
	Action  Action    `json:"action"`
	Person  string    `json:"person"`
	Actor   string    `json:"actor" jsonschema:"who did it, if that was asked of the hub by someone"`
	Service string    `json:"service"`
	Home    string    `json:"home"`
	Address string    `json:"address"`
	Detail  string    `json:"detail"`
}

// Filter picks the records that meet all of its parts.
type Filter struct {
	Person, Actor, Service, Home, Address string
	// Action is a whole one, or its noun.
	Action      string
	From, Until time.Time
}

// Search lists records, the latest first. Its text is looked for in the detail.
func Search(ctx context.Context, q db.Querier, f Filter, s db.Search) (db.Page[Entry], error) {
	var where db.Where
	for _, part := range [][2]string{{"person = ?", f.Person}, {"actor <> '' AND actor = ?", f.Actor}, {"service = ?", f.Service}, {"home = ?", f.Home}, {"address = ?", f.Address}, {"id < ?", s.After}} {
		if part[1] != "" {
			where.And(part[0], part[1])
		}
	}
	if f.Action != "" {
		where.And("substr(action || '.', 1, ?) = ?", len(f.Action)+1, f.Action+".")
	}
	if !f.From.IsZero() {
		where.And("id >= ?", db.TimeKey(f.From))
	}
	if !f.Until.IsZero() {
		where.And("id < ?", db.TimeKey(f.Until))
	}
	where.Contains("detail", s.Text)
	return db.Paged(ctx, q, s, func(e *Entry) []any {
		return []any{&e.ID, db.Time(&e.At), &e.Action, &e.Person, &e.Actor, &e.Service, &e.Home, &e.Address, &e.Detail}
	}, func(e Entry) string { return e.ID },
		`SELECT id, at, action, person, actor, service, home, address, detail FROM audit`+where.String()+`ORDER BY id DESC`, where.Args...)
}

// Each yields all that a search finds. It holds no connection while it does.
func Each(ctx context.Context, q db.Querier, f Filter, text string, yield func(Entry) error) error {
	for s := (db.Search{Text: text, Limit: db.MaxPage}); ; {
		page, err := Search(ctx, q, f, s)
		for i := 0; i < len(page.Items) && err == nil; i++ {
			err = yield(page.Items[i])
		}
		if s.After = page.Next; s.After == "" || err != nil {
			return err
		}
	}
}

// Sweep deletes the records from before a time.
func Sweep(ctx context.Context, q db.Querier, before time.Time) (err error) {
	for more := true; more; {
		more, err = db.Changed(q.ExecContext(ctx, `DELETE FROM audit WHERE id IN (SELECT id FROM audit WHERE id < $1 LIMIT 1000)`, db.TimeKey(before)))
	}
	return err
}
