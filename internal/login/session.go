package login

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/login/logout"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// NewLogout makes the desk that ends this flow's sessions.
func (f *Flow) NewLogout() *logout.Desk {
	return &logout.Desk{DB: f.DB, Site: f.Site, Now: f.Now, Adapters: make(map[logout.Channel]logout.Adapter), Families: make(map[logout.Channel]func(string) logout.Adapter), Sessions: f.sessions, EndSignOns: f.endSignOns, SignedOn: f.hasSignOn}
}

func (f *Flow) hasSignOn(r *http.Request) (bool, error) {
	on, err := f.currentSignOn(r)
	return on != nil, err
}

// sessions gives a browser's. A session is named after the browser's secret at its first sign-on.
func (f *Flow) sessions(r *http.Request) ([]string, error) {
	all := f.Site.BrowserHashes(r)
	on, err := f.currentSignOn(r)
	if on != nil && !slices.Contains(all, on.session) {
		all = append(all, on.session)
	}
	return all, err
}

var errLoggedOut = &web.Problem{
	Status: http.StatusConflict, Title: "You have just logged out", Message: "Go to the service that you want to use, and log in from there.",
}

// join adds a party to a sign-on's session. Its update makes it and a logout take turns, so
// that no service is let in after the others have been told.
func (s *step) join(tx db.Querier, on *signOn, presence *logout.Presence) error {
	alive, err := db.Changed(tx.ExecContext(s.ctx, `UPDATE sign_ons SET person = person WHERE id = $1`, on.id))
	switch {
	case err != nil:
		return err
	case !alive:
		return errLoggedOut
	case presence == nil:
		return nil
	}
	presence.Person = string(on.person)
	return logout.Join(s.ctx, tx, on.session, on.id, *presence, s.now, on.Until)
}

// Enter adds a party to the session of a sign-on after its login, and reports whether that still stands.
func (f *Flow) Enter(ctx context.Context, tx db.Querier, signOn string, presence logout.Presence) (bool, error) {
	var session string
	var until time.Time
	alive, err := db.Found(tx.QueryRowContext(ctx, `UPDATE sign_ons SET person = person WHERE id = $1 AND expires_at > $2 RETURNING session, person, expires_at`,
		signOn, f.Now().UnixMilli()).Scan(&session, &presence.Person, db.Time(&until)))
	if !alive {
		return false, err
	}
	return true, logout.Join(ctx, tx, session, signOn, presence, f.Now(), until)
}

func (f *Flow) endSignOns(ctx context.Context, tx db.Querier, session, by string) error {
	persons, err := db.Texts[string](ctx, tx, `DELETE FROM sign_ons WHERE session = $1 RETURNING person`, session)
	for _, person := range slices.Compact(slices.Sorted(slices.Values(persons))) {
		if err == nil {
			err = audit.Record(ctx, tx, audit.Event{At: f.Now(), Action: "sign-on.ended", Person: person, Service: by})
		}
	}
	return err
}

// SignedOn reports whether a sign-on has neither expired nor been logged out of.
func (f *Flow) SignedOn(ctx context.Context, id string) (bool, error) {
	return db.Found(f.DB.QueryRowContext(ctx, `SELECT id FROM sign_ons WHERE id = $1 AND expires_at > $2`, id, f.Now().UnixMilli()).Scan(&id))
}
