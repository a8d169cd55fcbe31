package community

import (
	"slices"
	"strconv"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

const day = 24 * time.Hour

func sighting(name string) string { return secret.Hash("sighting", attribute.LowerASCII(name)) }

// Count notes a login, and the names by which the service could later report the person.
func (d *Desk) Count(t *txn.T, person people.ID, service string, names []string) {
	if person != "" {
		t.Exec(`INSERT INTO person_logins (person, service, logins, last_at) VALUES ($1, $2, 1, $3)
			ON CONFLICT (person, service) DO UPDATE SET logins = person_logins.logins + 1, last_at = excluded.last_at`, person, service, db.Time(&t.Now))
		for _, name := range slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(names))), func(name string) bool { return name == "" }) {
			t.Exec(`INSERT INTO sightings (id, hash, person, expires_at) VALUES ($1, $2, $3, $4) ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at`,
				secret.Hash(sighting(name), string(person))[:32], sighting(name)[:32], person, t.Now.Add(d.Retention).UnixMilli())
		}
	}
	t.Exec(`INSERT INTO daily_logins (day, service, logins) VALUES ($1, $2, 1) ON CONFLICT (day, service) DO UPDATE SET logins = daily_logins.logins + 1`,
		t.Now.Truncate(day).UnixMilli(), service)
}

// Trace finds who is meant by anything that a service or a home has called them. A name that
// has passed from one person to another finds both.
func (d *Desk) Trace(t *txn.T, identifier string) []people.Person {
	ids, err := people.Search(t.Ctx, t.Q, identifier, d.Scope)
	if t.Check(err); d.GuestScope != "" && attribute.LowerASCII(attribute.ScopeOf(identifier)) == d.GuestScope {
		more, err := people.Search(t.Ctx, t.Q, identifier, d.GuestScope)
		t.Check(err)
		ids = append(ids, more...)
	}
	ids = append(ids, txn.All(t, db.Single[people.ID], `SELECT person FROM sightings WHERE hash = $1 LIMIT 50`, sighting(identifier)[:32])...)
	ids = append(ids, txn.All(t, db.Single[people.ID], `SELECT person FROM posix_names WHERE name = $1 AND person IS NOT NULL`, identifier)...)
	if uid, err := strconv.ParseInt(identifier, 10, 32); err == nil {
		ids = append(ids, txn.All(t, db.Single[people.ID], `SELECT person FROM posix_names WHERE id = $1 AND person IS NOT NULL`, uid)...)
	}
	found := []people.Person{}
	for i := 0; i < len(ids); i++ {
		if p, err := people.Get(t, ids[i]); err == nil && !slices.Contains(ids[:i], p.ID) {
			found, ids = append(found, p), append(ids, p.MergedInto)
		}
	}
	return found
}

// Use counts the logins at a service.
type Use struct {
	Service string    `json:"service"`
	Logins  int64     `json:"logins"`
	Last    time.Time `json:"last" jsonschema:"for one person a time, and otherwise a day"`
}

func (u *Use) columns() []any { return []any{&u.Service, &u.Logins, db.Time(&u.Last)} }

// UseBy lists a person's, the latest first.
func UseBy(t *txn.T, person people.ID) []Use {
	return txn.All(t, (*Use).columns, `SELECT service, logins, last_at FROM person_logins WHERE person = $1 ORDER BY last_at DESC, service`, person)
}

func moveUse(t *txn.T, from, into people.ID) {
	t.Exec(`INSERT INTO person_logins (person, service, logins, last_at) SELECT $2, service, logins, last_at FROM person_logins WHERE person = $1
		ON CONFLICT (person, service) DO UPDATE SET logins = person_logins.logins + excluded.logins`, from, into)
}

// Day counts the logins of one day, in UTC.
type Day struct {
	Day    time.Time `json:"day"`
	Logins int64     `json:"logins"`
}

// Usage is that of some days up to today.
type Usage struct {
	Days     []Day `json:"days"`
	Services []Use `json:"services"`
}

// UsageOver counts at one service, or with "" at all.
func UsageOver(t *txn.T, days int, service string) (u Usage) {
	first := t.Now.UTC().Truncate(day).AddDate(0, 0, 1-days)
	var where db.Where
	if where.And("day >= ?", db.Time(&first)); service != "" {
		where.And("service = ?", service)
	}
	u.Services = txn.All(t, (*Use).columns, `SELECT service, CAST(sum(logins) AS BIGINT), max(day) FROM daily_logins`+where.String()+`GROUP BY service ORDER BY 2 DESC, 1`, where.Args...)
	for i := range days {
		u.Days = append(u.Days, Day{Day: first.AddDate(0, 0, i)})
	}
	for _, d := range txn.All(t, func(d *Day) []any { return []any{db.Time(&d.Day), &d.Logins} }, `SELECT day, CAST(sum(logins) AS BIGINT) FROM daily_logins`+where.String()+`GROUP BY day`, where.Args...) {
		u.Days[min(int(d.Day.Sub(first)/day), days-1)].Logins += d.Logins // another node's clock may be ahead
	}
	return u
}
