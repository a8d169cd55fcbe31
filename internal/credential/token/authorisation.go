// Package token stores OAuth's codes and tokens, as hashes, and what each stands for.
//
// An [Authorisation] is one yes. Its code, its line of refresh tokens and every [Access] token
// hang from it, and go with it. None of them holds an attribute: those are released anew at each use.
package token

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/consent"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/policy"
	"github.com/fedhub/fedhub/internal/trust/client"
)

// Why a code or a token is no good.
var (
	ErrUnknown = errors.New("it is unknown, has expired or has been revoked")
	ErrReused  = errors.New("it has been used before, so all tokens that came with it are now revoked")
)

// Store holds the tokens.
type Store struct {
	DB  *db.DB
	Now func() time.Time
}

// Sweep deletes what has expired.
func (s *Store) Sweep(ctx context.Context) error {
	return db.Sweep(ctx, s.DB, s.Now(), "access_tokens", "authorisations", "device_requests")
}

// Authorisation is what a person has let a client do or, with no person, what a client may do for itself.
type Authorisation struct {
	ID      string
	Client  string
	Person  people.ID
	SignOn  string
	Expires time.Time
	Used    time.Time
	Terms
}

// Wish is what a client has asked for.
type Wish struct {
	Scopes    client.Scopes `json:"scope,omitempty"`
	Resources []string      `json:"resources,omitempty"`
	// Delegates are the clients that the person is told it can pass its access on to.
	Delegates []string `json:"delegates,omitempty"`
	Claims    []Claim  `json:"claims,omitempty"`

	// These bind its code.
	RedirectURI string `json:"redirect_uri,omitempty"`
	Challenge   string `json:"challenge,omitempty"`
	Nonce       string `json:"nonce,omitempty"`

	// Label names a personal token.
	Label string `json:"label,omitempty"`
}

// Claim is one that the claims parameter asks for.
type Claim struct {
	Name      string         `json:"name"`
	Need      attribute.Need `json:"need,omitempty"`
	Values    []string       `json:"values,omitempty"`
	InIDToken bool           `json:"in_id_token,omitempty"`
}

// Terms are a wish that was granted, and the login at which it was.
type Terms struct {
	Wish
	Given     time.Time         `json:"given"`
	Agreement consent.Agreement `json:"agreement,omitzero"`
	// Offline lets it outlast the sign-on.
	Offline bool `json:"offline,omitempty"`

	Sub     string `json:"sub"`
	Session string `json:"session,omitempty"`
	ACR     string `json:"acr,omitempty"`
	// Login has the home's attributes only if it is good for this authorisation alone.
	Login policy.Subject `json:"login,omitzero"`
	Once  bool           `json:"once,omitempty"`
}

// CodeHash stands for an authorization code, or a device code, in the database.
func CodeHash(grant client.Grant, code string) string { return secret.Hash(string(grant), code) }

// Create stores an authorisation in place of any with its ID. codeHash may be empty.
func (s *Store) Create(ctx context.Context, tx db.Querier, a *Authorisation, codeHash string) error {
	if _, err := tx.ExecContext(ctx, `DELETE FROM authorisations WHERE id = $1`, a.ID); err != nil {
		return err
	}
	_, err := tx.ExecContext(ctx, `INSERT INTO authorisations (id, client, person, sign_on, terms, code_hash, expires_at) VALUES ($1, $2, $3, $4, $5, $6, $7)`,
		a.ID, a.Client, string(a.Person), a.SignOn, db.JSON(&a.Terms), nullable(codeHash), a.Expires.UnixMilli())
	return err
}

// Exists reports whether there is an authorisation with an ID.
func (s *Store) Exists(ctx context.Context, q db.Querier, id string) (bool, error) {
	return db.Found(q.QueryRowContext(ctx, `SELECT id FROM authorisations WHERE id = $1`, id).Scan(&id))
}

func nullable(text string) sql.NullString { return sql.NullString{String: text, Valid: text != ""} }

const columns = `a.id, a.client, a.person, a.sign_on, a.terms, a.used_at, a.expires_at`

// scan reads [columns], and then more.
func scan(row interface{ Scan(dest ...any) error }, more ...any) (*Authorisation, error) {
	a, expires := new(Authorisation), int64(0)
	found, err := db.Found(row.Scan(append([]any{&a.ID, &a.Client, &a.Person, &a.SignOn, db.JSON(&a.Terms), db.Time(&a.Used), &expires}, more...)...))
	if !found {
		return nil, cmp.Or(err, ErrUnknown)
	}
	a.Expires = time.UnixMilli(expires).UTC()
	return a, nil
}

// Turn is a code or a refresh token that has been presented. It can be spent once.
type Turn struct {
	*Authorisation
	// Spent tells that it already has been.
	Spent bool

	family, hash string // empty for a code
}

// ByCode finds a code.
func (s *Store) ByCode(ctx context.Context, codeHash string) (*Turn, error) {
	t := new(Turn)
	var err error
	t.Authorisation, err = scan(s.DB.QueryRowContext(ctx, `SELECT `+columns+`, a.redeemed_at IS NOT NULL FROM authorisations a WHERE code_hash = $1 AND expires_at > $2`,
		codeHash, s.Now().UnixMilli()), &t.Spent)
	return t, err
}

// A refresh token is this prefix, a secret that its whole line shares, and one of its own. So
// every earlier token of a line is known for what it is, with only the latest on record.
const refreshPrefix = "fhr_"

// IsRefresh reports whether a text has the form of a refresh token.
func IsRefresh(text string) bool {
	return strings.HasPrefix(text, refreshPrefix) && len(text) == len(refreshPrefix)+2*secret.IDLength
}

// ByRefresh finds a refresh token.
func (s *Store) ByRefresh(ctx context.Context, text string) (*Turn, error) {
	if !IsRefresh(text) {
		return nil, ErrUnknown
	}
	t, latest := &Turn{family: text[:len(text)-secret.IDLength], hash: secret.Hash(text)}, ""
	var err error
	t.Authorisation, err = scan(s.DB.QueryRowContext(ctx, `SELECT `+columns+`, a.refresh_hash FROM authorisations a WHERE family_hash = $1 AND expires_at > $2`,
		secret.Hash(t.family), s.Now().UnixMilli()), &latest)
	t.Spent = latest != t.hash
	return t, err
}

// Spend stores the access token that a turn is spent on, has the authorisation last until a time,
// and gives the next refresh token if one is wanted. Of two requests at once, one gets [ErrReused].
func (s *Store) Spend(ctx context.Context, t *Turn, access *Access, until time.Time, refreshable bool) (next string, err error) {
	var family, hash string
	if refreshable {
		next = cmp.Or(t.family, refreshPrefix+secret.NewID()) + secret.NewID()
		family, hash = secret.Hash(next[:len(next)-secret.IDLength]), secret.Hash(next)
	}
	err = s.DB.Tx(ctx, func(tx db.Querier) error {
		won, err := db.Changed(tx.ExecContext(ctx,
			`UPDATE authorisations SET redeemed_at = $1, used_at = $1, family_hash = $2, refresh_hash = $3, expires_at = $4
			 WHERE id = $5 AND (refresh_hash = $6 OR redeemed_at IS NULL)`,
			s.Now().UnixMilli(), nullable(family), nullable(hash), until.UnixMilli(), t.ID, t.hash))
		if !won {
			return cmp.Or(err, ErrReused)
		}
		return s.Issue(ctx, tx, access)
	})
	if errors.Is(err, ErrReused) {
		return "", s.Reused(ctx, t)
	}
	return next, err
}

// Reused revokes what a turn that is presented again belongs to, since either its client or a
// thief has the tokens. It gives [ErrReused].
func (s *Store) Reused(ctx context.Context, t *Turn) error {
	return cmp.Or(s.End(context.WithoutCancel(ctx), t.Authorisation, "token.reused"), ErrReused)
}

// End revokes an authorisation, and every token that came of it.
func (s *Store) End(ctx context.Context, a *Authorisation, action audit.Action) error {
	return s.DB.Tx(ctx, func(tx db.Querier) error {
		if ended, err := db.Changed(tx.ExecContext(ctx, `DELETE FROM authorisations WHERE id = $1`, a.ID)); !ended {
			return err
		}
		return s.record(ctx, tx, action, a, a.Client, "authorisation "+a.ID)
	})
}

func (s *Store) record(ctx context.Context, tx db.Querier, action audit.Action, a *Authorisation, service, detail string) error {
	return audit.Record(ctx, tx, audit.Event{At: s.Now(), Action: action, Person: string(a.Person), Service: service, Home: a.Login.Home, Detail: detail})
}

// Of lists a person's authorisations.
func (s *Store) Of(ctx context.Context, q db.Querier, person people.ID) (all []*Authorisation, err error) {
	err = db.Each(ctx, q, `SELECT `+columns+` FROM authorisations a WHERE person = $1 AND person <> ''`, string(person), func(rows *sql.Rows) error {
		a, err := scan(rows)
		if err == nil && a.Expires.After(s.Now()) {
			all = append(all, a)
		}
		return err
	})
	return all, err
}

// Narrow has a person's earlier authorisations of a client withhold what a new one does.
func (s *Store) Narrow(ctx context.Context, tx db.Querier, by *Authorisation) error {
	if len(by.Agreement.Withheld) == 0 {
		return nil
	}
	all, err := s.Of(ctx, tx, by.Person)
	for _, a := range all {
		if a.Client == by.Client && err == nil {
			a.Agreement.Narrow(by.Agreement)
			_, err = tx.ExecContext(ctx, `UPDATE authorisations SET terms = $1 WHERE id = $2`, db.JSON(&a.Terms), a.ID)
		}
	}
	return err
}

// Revoke ends all of a person's authorisations of a client, and reports whether there were any.
func (s *Store) Revoke(ctx context.Context, tx db.Querier, person people.ID, clientID string) (bool, error) {
	return db.Changed(tx.ExecContext(ctx, `DELETE FROM authorisations WHERE person = $1 AND client = $2`, string(person), clientID))
}

// RevokeAll ends all of a person's authorisations.
func RevokeAll(t *txn.T, person people.ID) {
	t.Exec(`DELETE FROM authorisations WHERE person = $1`, person)
}

// RevokeThrough ends those that were given at a login through a home.
func RevokeThrough(t *txn.T, person people.ID, home string) {
	for _, a := range txn.All(t, func(a *Authorisation) []any { return []any{&a.ID, db.JSON(&a.Terms)} }, `SELECT id, terms FROM authorisations WHERE person = $1`, person) {
		if a.Login.Home == home {
			t.Exec(`DELETE FROM authorisations WHERE id = $1`, a.ID)
		}
	}
}
