package login

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// loginLifetime is how long a page of a login may be left open, and a home may take to answer.
const loginLifetime = 8 * time.Hour

// pending is a login under way. It belongs to the browser that began it.
type pending struct {
	id          string
	browserHash string // empty until it is first stored
	state
}

type state struct {
	Request  Request   `json:"request"`
	Home     string    `json:"home,omitempty"`    // where the person was last sent
	SignOn   string    `json:"sign_on,omitempty"` // what the login rests on
	Finished time.Time `json:"finished,omitzero"`
	Denial   Denial    `json:"denial,omitempty"`

	// Without names the required attributes that the person has chosen to go on without.
	Without      string `json:"without,omitempty"`
	SentToSupply bool   `json:"sent_to_supply,omitempty"`

	// NoMFAAt is a home that has refused to confirm a second factor, and WithoutMFA tells that the person has.
	NoMFAAt    string `json:"no_mfa_at,omitempty"`
	WithoutMFA bool   `json:"without_mfa,omitempty"`
	// Raised is the sign-on that a factor was checked for in this very login.
	Raised string `json:"raised,omitempty"`
	// New tells that the login has started its sign-on.
	New bool `json:"new,omitempty"`
	// Passed are the acceptable use policies that are not to be shown again in this login.
	Passed []string `json:"passed,omitempty"`
	// Second is the authentication that is to be linked.
	Second *Authentication `json:"second,omitempty"`
}

func loginPath(id string) string { return "/login/" + id }

func (p *pending) path() string { return loginPath(p.id) }

// restart forgets all but the request.
func (p *pending) restart() { p.state = state{Request: p.Request} }

func (p *pending) save(ctx context.Context, tx db.Querier, now time.Time) error {
	_, err := tx.ExecContext(ctx,
		`INSERT INTO logins (id, browser_hash, state, expires_at) VALUES ($1, $2, $3, $4)
		 ON CONFLICT (id) DO UPDATE SET state = excluded.state, expires_at = excluded.expires_at`,
		p.id, p.browserHash, db.JSON(&p.state), now.Add(loginLifetime).UnixMilli())
	return err
}

var (
	errExpired = &web.Problem{
		Status: http.StatusGone, Title: "This login has expired",
		Message: "It was left open for too long, or opened from a bookmark. Go to the service that you want to use, and log in from there.",
	}
	errOtherBrowser = &web.Problem{
		Status: http.StatusForbidden, Title: "This login was started elsewhere",
		Message: "A login can only be finished in the browser that started it, and that browser must accept cookies from this site. " +
			"Go to the service that you want to use, and log in from there.",
		Cause: errors.New("the browser lacks the login's cookie"),
	}
)

// Waiting gives the path of a login that is not finished, or "".
func (f *Flow) Waiting(ctx context.Context, id string) string {
	var s state
	if f.DB.QueryRowContext(ctx, `SELECT state FROM logins WHERE id = $1 AND expires_at > $2`, id, f.Now().UnixMilli()).Scan(db.JSON(&s)) != nil || !s.Finished.IsZero() {
		return ""
	}
	return loginPath(id)
}

// load fetches a login for the browser that began it.
func (s *step) load(id string) error {
	if !secret.IsID(id) {
		return errExpired
	}
	p := &pending{id: id}
	found, err := db.Found(s.DB.QueryRowContext(s.ctx, `SELECT browser_hash, state FROM logins WHERE id = $1 AND expires_at > $2`,
		id, s.now.UnixMilli()).Scan(&p.browserHash, db.JSON(&p.state)))
	if err != nil {
		return err
	}
	if !found || s.adapter(p.Request.Protocol) == nil {
		return errExpired
	}
	if s.browser, found = s.Site.Recognize(s.w, s.r, p.browserHash); !found {
		return errOtherBrowser
	}
	s.login = p
	return nil
}
