package token

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/trust/client"
)

// Access is an access token.
type Access struct {
	From *Authorisation `json:"-"`
	// Hash stands for the token, and Parent for the one that it was exchanged for.
	Hash   string `json:"-"`
	Parent string `json:"-"`

	ID       string        `json:"id"`
	Scopes   client.Scopes `json:"scope,omitempty"`
	Audience []string      `json:"audience"`
	// Actors are the clients that it has been passed on to, in turn.
	Actors  []string  `json:"actors,omitempty"`
	Issued  time.Time `json:"issued"`
	Expires time.Time `json:"expires"`
	Used    time.Time `json:"-"` // only [Store.Delegated] gives it
}

// Holder gives the client that it was issued to.
func (a *Access) Holder() string { return a.Chain()[len(a.Actors)] }

// Chain gives the client that was authorised, and then the actors.
func (a *Access) Chain() []string { return append([]string{a.From.Client}, a.Actors...) }

// NewPersonal makes the text of a personal token. Its prefix lets secret scanners know it.
func NewPersonal() string { return "fhp_" + secret.NewID() + secret.NewID() }

// Issue stores an access token, unless what it comes from has just been revoked.
func (s *Store) Issue(ctx context.Context, tx db.Querier, a *Access) error {
	action, check, id := audit.Action("token.issued"), `UPDATE authorisations SET person = person WHERE id = $1`, a.From.ID
	if a.Parent != "" {
		action, check, id = "token.exchanged", `UPDATE access_tokens SET terms = terms WHERE id = $1`, a.Parent
	}
	if alive, err := db.Changed(tx.ExecContext(ctx, check, id)); !alive {
		return cmp.Or(err, ErrUnknown)
	}
	if _, err := tx.ExecContext(ctx, `INSERT INTO access_tokens (id, authorisation, parent, terms, expires_at) VALUES ($1, $2, $3, $4, $5)`,
		a.Hash, a.From.ID, nullable(a.Parent), db.JSON(a), a.Expires.UnixMilli()); err != nil {
		return err
	}
	return s.record(ctx, tx, action, a.From, a.Holder(), a.describe())
}

func (a *Access) describe() string {
	return fmt.Sprintf("token %s of authorisation %s, held by %s, for %s, with the scope %q",
		a.ID, a.From.ID, strings.Join(a.Chain(), " > "), strings.Join(a.Audience, " "), a.Scopes)
}

// Used notes that a party has relied on a token: in the audit log if that is delegated or personal, and otherwise now and then.
func (s *Store) Used(ctx context.Context, a *Access, by string) error {
	audited := len(a.Actors) > 0 || a.From.Client == client.Personal
	if !audited && (a.From.Person == "" || s.Now().Sub(a.From.Used) < 5*time.Minute) {
		return nil
	}
	return s.DB.Tx(ctx, func(tx db.Querier) error {
		statement, id := `UPDATE authorisations SET used_at = $1 WHERE id = $2`, a.From.ID
		if len(a.Actors) > 0 {
			statement, id = `UPDATE access_tokens SET used_at = $1 WHERE id = $2`, a.Hash
		}
		if _, err := tx.ExecContext(ctx, statement, s.Now().UnixMilli(), id); err != nil || !audited {
			return err
		}
		return s.record(ctx, tx, "token.used", a.From, by, a.describe())
	})
}

// ByAccess finds an access token. Its whole text is what is looked up, so a signature adds nothing here.
func (s *Store) ByAccess(ctx context.Context, text string) (*Access, error) {
	a := &Access{Hash: secret.Hash(text)}
	var err error
	a.From, err = scan(s.DB.QueryRowContext(ctx,
		`SELECT `+columns+`, t.terms FROM access_tokens t JOIN authorisations a ON a.id = t.authorisation WHERE t.id = $1 AND t.expires_at > $2 AND a.expires_at > $2`,
		a.Hash, s.Now().UnixMilli()), db.JSON(a))
	return a, err
}

// Delegated lists the tokens that have been passed on from an authorisation.
func (s *Store) Delegated(ctx context.Context, from *Authorisation) ([]Access, error) {
	return db.All(ctx, s.DB, func(a *Access) []any { return []any{db.JSON(a), db.Time(&a.Used)} },
		`SELECT terms, used_at FROM access_tokens WHERE authorisation = $1 AND parent IS NOT NULL AND expires_at > $2 ORDER BY expires_at DESC LIMIT 20`, from.ID, s.Now().UnixMilli())
}

// EndAccess revokes an access token, and all that it has been exchanged for.
func (s *Store) EndAccess(ctx context.Context, a *Access, by string) error {
	return s.DB.Tx(ctx, func(tx db.Querier) error {
		if ended, err := db.Changed(tx.ExecContext(ctx, `DELETE FROM access_tokens WHERE id = $1`, a.Hash)); !ended {
			return err
		}
		return s.record(ctx, tx, "token.revoked", a.From, by, a.describe())
	})
}
