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
	// mostLogins is how many of a browser's latest logins at one party are ended. Each has replaced the one before.
	mostLogins = 8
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
)

type participant struct {
	Presence
	id     string
	state  state
	joined int64
	// way, if set, sends the browser there, and that is yet to be done.
	way web.Handler
}

// failed does not count a home that offers no logout, which is most of them.
func (p *participant) failed() bool {
	return p.state != out && (!p.Home || p.state == unreached || p.state == visited)
}

func key(channel Channel, party, value string) string {
	return secret.Hash(string(channel), party, value)
}

// Join records a login in a session, under a sign-on that lasts until a time.
func Join(ctx context.Context, tx db.Querier, session, signOn string, p Presence, now, until time.Time) error {
	_, err := tx.ExecContext(ctx,
		`INSERT INTO participants (id, session, name_key, index_key, presence, state, joined_at, expires_at) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
		 ON CONFLICT (id) DO NOTHING`,
		secret.Hash(signOn, string(p.Channel), p.Party, p.Name, p.Index), session, key(p.Channel, p.Party, p.Name), key(p.Channel, p.Party, p.Index),
		db.JSON(&p), string(in), now.UnixNano(), until.Add(outlives).UnixMilli())
	return err
}

// each reads the participants that have a value in a column.
func (d *Desk) each(ctx context.Context, column, value string, take func(p *participant, session string)) error {
	now := d.Now().UnixMilli()
	return db.Each(ctx, d.DB, `SELECT id, session, presence, state, joined_at, expires_at FROM participants WHERE `+column+` = $1`, value, func(rows *sql.Rows) error {
		p, session, expires := new(participant), "", int64(0)
		err := rows.Scan(&p.id, &session, db.JSON(&p.Presence), &p.state, &p.joined, &expires)
		if err == nil && expires > now {
			take(p, session)
		}
		return err
	})
}

// find gives the sessions that a request names.
func (d *Desk) find(ctx context.Context, r Request) (sessions []string, err error) {
	take := func(p *participant, session string) {
		named := len(r.Indexes) == 0 || slices.Contains(r.Indexes, p.Index) || p.Index == "" && r.Proven
		if named && p.state == in && !slices.Contains(sessions, session) {
			sessions = append(sessions, session)
		}
	}
	if r.Name != "" {
		err = d.each(ctx, "name_key", key(r.Channel, r.Party, r.Name), take)
		return sessions, err
	}
	for _, index := range r.Indexes {
		if index != "" && err == nil {
			err = d.each(ctx, "index_key", key(r.Channel, r.Party, index), take)
		}
	}
	return sessions, err
}

// open reports whether anyone is logged in through these sessions.
func (d *Desk) open(ctx context.Context, sessions []string) (open bool, err error) {
	for _, session := range sessions {
		if err := d.each(ctx, "session", session, func(p *participant, _ string) { open = open || p.state == in }); err != nil {
			return false, err
		}
	}
	return open, nil
}

// ended lists the participants that have been logged out of, the latest first.
func (d *Desk) ended(ctx context.Context, sessions []string) (all []*participant, err error) {
	for _, session := range sessions {
		var some []*participant
		if err := d.each(ctx, "session", session, func(p *participant, _ string) { some = append(some, p) }); err != nil {
			return nil, err
		}
		slices.SortFunc(some, func(a, b *participant) int { return cmp.Or(cmp.Compare(b.joined, a.joined), cmp.Compare(a.id, b.id)) })
		logins := make(map[string]int)
		for _, p := range some {
			if party := key(p.Channel, p.Party, ""); p.state != in && logins[party] < mostLogins {
				logins[party]++
				all = append(all, p)
			}
		}
	}
	return all, nil
}

func (d *Desk) end(ctx context.Context, sessions []string, by Origin) error {
	var done []string
	for _, session := range sessions {
		err := d.each(ctx, "session", session, func(p *participant, _ string) {
			if by.Done && p.Channel == by.Channel && p.Party == by.Party {
				done = append(done, p.id)
			}
		})
		if err != nil {
			return err
		}
	}
	return d.DB.Tx(ctx, func(tx db.Querier) error {
		for _, session := range sessions {
			if err := d.EndSignOns(ctx, tx, session, by.Party); err != nil {
				return err
			}
			if _, err := tx.ExecContext(ctx, `UPDATE participants SET state = $1 WHERE session = $2 AND state = $3`, string(ended), session, string(in)); err != nil {
				return err
			}
		}
		for _, id := range done {
			if _, err := tx.ExecContext(ctx, `UPDATE participants SET state = $1 WHERE id = $2`, string(out), id); err != nil {
				return err
			}
		}
		return nil
	})
}

// move never takes back a confirmation that another request has recorded.
func (d *Desk) move(ctx context.Context, p *participant, to state) error {
	p.state = to
	_, err := d.DB.ExecContext(ctx, `UPDATE participants SET state = $1 WHERE id = $2 AND state <> $3`, string(to), p.id, string(out))
	return err
}

// forget lets the participants that a person has been told about go, once the page is old.
func (d *Desk) forget(ctx context.Context, sessions []string) error {
	for _, session := range sessions {
		if _, err := d.DB.ExecContext(ctx, `UPDATE participants SET expires_at = $1 WHERE session = $2 AND state <> $3 AND expires_at > $1`,
			d.Now().Add(lifetime).UnixMilli(), session, string(in)); err != nil {
			return err
		}
	}
	return nil
}
