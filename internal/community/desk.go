// Package community holds what spans its parts: linking, joining, suspending, merging and deleting.
package community

import (
	"context"
	"errors"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/factor"
	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/mail"
)

// Desk runs the community. Its fields are set before it serves.
type Desk struct {
	txn.Runner
	Factors *factor.Keyring
	Keeper  Keeper
	// Approvers carry out the kinds of request that other parts have added, and Decliners act on a no, if that has an effect.
	Approvers, Decliners map[queue.Kind]Approver
	// Scope is the hub's own. Its identifiers also go out in GuestScope, if that is set.
	Scope, GuestScope string
	AutoLink          []AutoLink
	RemindBefore      time.Duration
	// Retention is how long the audit log, and what leads to it, is kept.
	Retention time.Duration
}

// Approver carries out a decision.
type Approver func(*txn.T, queue.Request, Decision) error

// AutoLink names an identifier that is never reassigned, and the homes that are trusted to have verified it.
type AutoLink struct {
	Attribute attribute.Name `yaml:"attribute,required"`
	Homes     []string       `yaml:"homes,required"`
}

// Keeper holds what logins have left of a person outside the community.
type Keeper interface {
	// SignOff ends their sign-ons through a home, or with "" through any.
	SignOff(t *txn.T, person people.ID, home string)
	// Revoke ends their tokens, keys and all else that works without a sign-on, and has their services told.
	Revoke(t *txn.T, person people.ID)
	// Forget deletes what a home has said of them and all that may rest on that, or with "" all attributes and consents.
	Forget(t *txn.T, person people.ID, home string)
	// Move gives one person what homes have said of another, and any account that the hub keeps for that one.
	Move(t *txn.T, from, into people.ID) error
	// Keeps reports whether the hub itself keeps a home's accounts, and Close ends a person's at that home, or with "" at any.
	Keeps(t *txn.T, home string) bool
	Close(t *txn.T, person people.ID, home string)
}

// Sweep ends memberships, sends reminders, and deletes what is past its time.
func (d *Desk) Sweep(ctx context.Context) (err error) {
	for more := true; more && err == nil; {
		err = d.Do(ctx, func(t *txn.T) error {
			more = group.Sweep(t, d.RemindBefore)
			return nil
		})
	}
	return errors.Join(err, db.Sweep(ctx, d.DB, d.Now(), queue.Table, mail.Table, "invitations", "sightings"), audit.Sweep(ctx, d.DB, d.Now().Add(-d.Retention)))
}
