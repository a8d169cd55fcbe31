package logout

import (
	"cmp"
	"context"
	"database/sql"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// Tables hold what expires here, for [db.Sweep].
var Tables = []string{"participants", "logouts"}

const (
	// outlives is how long after a sign-on its parties are still told, since their own sessions may be longer.
	outlives = 24 * time.Hour
	// mostVisits is how often a browser is sent to one party, for its latest logins there.
	mostVisits = 8
)

// state is how far a participant is with logging out.
type state string

const (
	in        state = "in"
	ended     state = "ended"     // and it is yet to hear of it
	untold    state = "untold"    // there is no direct way to it
	unreached state = "unreached" // the direct way failed
	visited   state = "visited"   // the browser was sent there
	out       state = "out"
	asker     state = "asker" // the logout came in its name, with no proof
)

type participant struct {
	Presence
	id, session string
	state       state
	joined      int64
	// way, if set, sends the browser there, and that is yet to be done.
	way web.Handler
	// offers tells that the party has a logout for browsers, whether or not there is a way to it.
	offers bool
}

// failed does not count a home that offers no logout, which is most of them.
func (p *participant) failed() bool {
	return p.state != out && p.state != asker && (!p.Home || p.state != untold || p.offers)
}

func key(channel Channel, party, value string) string {
	return secret.Hash(string(channel), party, value)
}

// Join records a login in a session, under a sign-on that lasts until a time.
func Join(ctx context.Context, tx db.Querier, session, signOn string, p Presence, now, until time.Time) error {
	if p.Home { // whoever this is need not see the last person's services
		if _, err := tx.ExecContext(ctx, `DELETE FROM participants WHERE session = $1 AND told_at IS NOT NULL`, session); err != nil {
			return err
		}
	}
	_, err := tx.ExecContext(ctx,
		`INSERT INTO participants (id, session, name_key, index_key, presence, state, joined_at, expires_at, person) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
		 ON CONFLICT (id) DO NOTHING`,
		secret.Hash(signOn, string(p.Channel), p.Party, p.Name, p.Index), session, key(p.Channel, p.Party, p.Name), key(p.Channel, p.Party, p.Index),
		db.JSON(&p), string(in), now.UnixNano(), until.Add(outlives).UnixMilli(), p.Person)
	return err
}

// having lists the participants with any of some values in a column, the latest first.
func (d *Desk) having(ctx context.Context, column string, values ...string) (all []*participant, err error) {
	now := d.Now().UnixMilli()
	for _, value := range slices.Compact(slices.Sorted(slices.Values(values))) {
		err := db.Each(ctx, d.DB, `SELECT id, session, presence, state, joined_at, expires_at FROM participants WHERE `+column+` = $1`, value, func(rows *sql.Rows) error {
			p, expires := new(participant), int64(0)
			err := rows.Scan(&p.id, &p.session, db.JSON(&p.Presence), &p.state, &p.joined, &expires)
			if expires > now {
				all = append(all, p)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	slices.SortFunc(all, func(a, b *participant) int { return cmp.Or(cmp.Compare(b.joined, a.joined), cmp.Compare(a.id, b.id)) })
	return all, nil
}

func (p *participant) goesWith(other *participant) bool {
	return p.Group != "" && p.Group == other.Group && p.session == other.session
}

// keepLatest leaves of each group's participants the first, and forgets the others.
func (d *Desk) keepLatest(ctx context.Context, all []*participant) (kept []*participant, err error) {
	for _, p := range all {
		if !slices.ContainsFunc(kept, p.goesWith) {
			kept = append(kept, p)
		} else if _, err := d.DB.ExecContext(ctx, `DELETE FROM participants WHERE id = $1`, p.id); err != nil {
			return nil, err
		}
	}
	return kept, nil
}

func isIn(p *participant) bool { return p.state == in }

// named is what a request names.
type named struct {
	// Open are the sessions in which it names a login that stands, and Past those in which that has ended.
	Open []string `json:"open,omitempty"`
	Past []string `json:"past,omitempty"`
	// Done are the participants that its sender has ended by itself, with those that they had replaced.
	Done []string `json:"done,omitempty"`
}

func (d *Desk) find(ctx context.Context, r Request) (n named, err error) {
	column, keys := "name_key", []string{key(r.Channel, r.Party, r.Name)}
	if r.Name == "" {
		column, keys = "index_key", nil
		for _, index := range slices.DeleteFunc(slices.Clone(r.Indexes), func(index string) bool { return index == "" }) {
			keys = append(keys, key(r.Channel, r.Party, index))
		}
	}
	found, err := d.having(ctx, column, keys...)
	if err != nil {
		return n, err
	}
	found = slices.DeleteFunc(found, func(p *participant) bool {
		return len(r.Indexes) > 0 && !slices.Contains(r.Indexes, p.Index) && (p.Index != "" || !r.Proven)
	})
	for _, p := range found {
		if isIn(p) {
			n.Open = append(n.Open, p.session)
		} else {
			n.Past = append(n.Past, p.session)
		}
	}
	n.Open, n.Past = union(n.Open), union(n.Past)
	if !r.Done {
		return n, nil
	}
	others, err := d.having(ctx, "session", union(n.Open, n.Past)...)
	for _, o := range others {
		if o.Channel == r.Channel && o.Party == r.Party && slices.ContainsFunc(found, func(p *participant) bool {
			return o.id == p.id || o.session == p.session && o.Person == p.Person && p.Person != "" && o.joined < p.joined
		}) || slices.ContainsFunc(found, o.goesWith) {
			n.Done = append(n.Done, o.id)
		}
	}
	return n, err
}

func union(lists ...[]string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(lists...))))
}

// end logs out of some sessions. Those of their participants that are done get the state as.
func (d *Desk) end(ctx context.Context, sessions []string, by string, done []string, as state) error {
	return d.DB.Tx(ctx, func(tx db.Querier) error {
		for _, session := range sessions {
			if err := d.EndSignOns(ctx, tx, session, by); err != nil {
				return err
			}
			if _, err := tx.ExecContext(ctx, `UPDATE participants SET state = $1 WHERE session = $2 AND state = $3`, string(ended), session, string(in)); err != nil {
				return err
			}
		}
		for _, id := range done {
			if _, err := tx.ExecContext(ctx, `UPDATE participants SET state = $1 WHERE id = $2 AND state <> $3`, string(as), id, string(in)); err != nil {
				return err
			}
		}
		return nil
	})
}

// move never takes back what another request has recorded meanwhile, but for a confirmation.
func (d *Desk) move(ctx context.Context, p *participant, to state) error {
	statement, from := `UPDATE participants SET state = $1 WHERE id = $2 AND state = $3`, p.state
	if p.state = to; to == out {
		statement, from = `UPDATE participants SET state = $1 WHERE id = $2 AND state <> $3`, in
	}
	_, err := d.DB.ExecContext(ctx, statement, string(to), p.id, string(from))
	return err
}

// forget lets participants go that the person needs to hear no more of, once the page is old.
func (d *Desk) forget(ctx context.Context, all []*participant) error {
	now := d.Now()
	return d.DB.Tx(ctx, func(tx db.Querier) error {
		for _, p := range all {
			if p.way != nil {
				continue
			}
			if _, err := tx.ExecContext(ctx, `UPDATE participants SET told_at = $1, expires_at = $2 WHERE id = $3 AND told_at IS NULL`, now.UnixMilli(), now.Add(lifetime).UnixMilli(), p.id); err != nil {
				return err
			}
		}
		return nil
	})
}
