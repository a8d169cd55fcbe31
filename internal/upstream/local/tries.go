package local

import (
	"context"
	"errors"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/ratelimit"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

const (
	freePerNetwork = 5
	mostPerDay     = 100
	knownFor       = 30 * 24 * time.Hour
)

// errEntryBusy must be answered as a wrong password is, since it shows that the entry exists.
var errEntryBusy = errors.New("there have been too many wrong passwords for the entry")

// try is one password's place in the counters.
type try struct {
	// name counts what was typed on one network, whether or not anyone has that name.
	name string
	// entry counts on one network and daily on all, since a directory takes many spellings for one name.
	entry, daily string
	// known marks a network from which the entry has logged in. It is outside the daily count, which strangers can use up.
	known string
	// charged tells whether this try is in the daily count.
	charged bool
}

// newTry gives a name that nobody has counters like an entry's, so that it takes as long.
func newTry(h *Home, typed, network string, found *account) *try {
	name := strings.Join(strings.Fields(strings.ToLower(strings.ToUpper(norm.NFKC.String(h.bare(typed))))), " ")
	whose := secret.Hash("nobody", h.Name, name)
	if found != nil {
		whose = secret.Hash("somebody", h.Name, found.DN)
	}
	return &try{
		name: secret.Hash("typed", h.Name, name, network), entry: secret.Hash("entry", whose, network),
		daily: secret.Hash("daily", whose), known: secret.Hash("known", whose, network),
	}
}

// begin counts the password as wrong. It fails with a refusal for the person, or with [errEntryBusy].
func (t *try) begin(ctx context.Context, store *db.DB, now time.Time) error {
	// The name's count stands on its own, or it would show when the entry's is given up.
	if err := store.Tx(ctx, func(tx db.Querier) error {
		_, err := ratelimit.Try(ctx, tx, t.name, freePerNetwork, now)
		return err
	}); err != nil {
		return err
	}
	err := store.Tx(ctx, func(tx db.Querier) error { return t.countForEntry(ctx, tx, now) })
	if errors.As(err, new(*refusal.Error)) {
		return errEntryBusy
	}
	return err
}

func (t *try) countForEntry(ctx context.Context, tx db.Querier, now time.Time) error {
	if _, err := ratelimit.Try(ctx, tx, t.entry, freePerNetwork, now); err != nil {
		return err
	}
	known, err := ratelimit.Marked(ctx, tx, t.known, now)
	if t.charged = !known; known || err != nil {
		return err
	}
	return ratelimit.Charge(ctx, tx, t.daily, mostPerDay, now)
}

// succeed takes only this try off the daily count, so that a person's logins buy a guesser nothing.
func (t *try) succeed(ctx context.Context, store *db.DB, now time.Time) error {
	return store.Tx(ctx, func(tx db.Querier) error {
		if t.charged {
			if err := ratelimit.Refund(ctx, tx, t.daily); err != nil {
				return err
			}
		}
		if err := ratelimit.Forgive(ctx, tx, t.name); err != nil {
			return err
		} else if err := ratelimit.Forgive(ctx, tx, t.entry); err != nil {
			return err
		}
		return ratelimit.Mark(ctx, tx, t.known, now.Add(knownFor))
	})
}
