package hosts

import (
	"fmt"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/posix"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/credential/directory"
	"github.com/fedhub/fedhub/internal/credential/ledger"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/policy"
)

// Account is a person's in a group of hosts.
type Account struct {
	Hosts  string    `json:"host_group"`
	Person people.ID `json:"person"`
	// Account is as the latest review left it.
	directory.Account

	approval approval
	turn     int64
}

// Wanted reports whether the person has not given it up.
func (a Account) Wanted() bool { return a.approval.Home != "" }

// approval is the login at which a person last asked for their account.
type approval struct {
	Home          string    `json:"home"`
	Class         string    `json:"class,omitempty"`
	Authenticated time.Time `json:"authenticated,omitzero"`
	// Given is zero if that login no longer counts for keys.
	Given time.Time `json:"given,omitzero"`
	// Chosen are the attributes that they have agreed to at their account page. It is nil after a login that put no choice to them.
	Chosen []attribute.Name `json:"chosen"`
	// GivenUp is all that is left once they have.
	GivenUp time.Time `json:"given_up,omitzero"`
}

func approvalOf(s *policy.Subject, given time.Time) approval {
	return approval{Home: s.Home, Class: s.Class, Authenticated: s.Authenticated, Given: given}
}

// accounts runs a query that begins with what follows WHERE.
func accounts(t *txn.T, where string, args ...any) []Account {
	return txn.All(t, func(a *Account) []any {
		return []any{&a.Hosts, &a.Person, db.JSON(&a.Account), db.JSON(&a.approval), &a.turn}
	},
		`SELECT host_group, person, entry, approval, turn FROM host_accounts WHERE `+where, args...)
}

// AccountsOf lists a person's.
func AccountsOf(t *txn.T, person people.ID) []Account {
	return accounts(t, `person = $1 ORDER BY host_group`, person)
}

// AccountsIn lists those of a group of hosts.
func AccountsIn(t *txn.T, hosts string) []Account {
	return accounts(t, `host_group = $1 ORDER BY uid`, hosts)
}

func (a Account) record(t *txn.T, action audit.Action) {
	t.Record(audit.Event{Action: action, Person: string(a.Person), Service: Service(a.Hosts), Detail: fmt.Sprintf("%s, uid %d", a.Login, a.UID)})
}

func (a Account) approve(t *txn.T, by approval) {
	t.Exec(`UPDATE host_accounts SET approval = $1, turn = turn + 1, due_at = 0 WHERE host_group = $2 AND uid = $3`, db.JSON(&by), a.Hosts, a.UID)
}

// open makes an account, which stays locked until its review, or renews one. The caller holds the person.
func (d *Desk) open(t *txn.T, g *Group, person people.ID, fullName string, by approval) (posix.Name, error) {
	name, err := posix.Assign(t, person, fullName, d.FirstID)
	if err != nil {
		return name, err
	}
	a := Account{Hosts: g.Name, Person: person, Account: directory.Locked(name)}
	if had := accounts(t, `host_group = $1 AND uid = $2`, g.Name, name.ID); len(had) > 0 {
		a = had[0]
	} else {
		t.Insert(`host_accounts (host_group, uid, person, approval, entry, turn, due_at)`, g.Name, name.ID, person, "{}", db.JSON(&a.Account), 0, 0)
	}
	chosen := by.Chosen
	switch {
	case chosen == nil && by.Given.Before(a.approval.GivenUp):
		return name, refusal.Forbidden("You have given this account up since you approved this token. Ask for it again at your account page, or log in anew.")
	case !a.Wanted():
		a.record(t, "host-account.requested")
	case a.approval.Given.After(by.Given):
		by = a.approval
	}
	if by.Chosen = chosen; chosen == nil {
		by.Chosen = a.approval.Chosen
	}
	a.approve(t, by)
	return name, nil
}

// GiveUp locks a person's account in a group of hosts, and revokes their certificates for it.
func GiveUp(t *txn.T, person people.ID, hosts string) {
	for _, a := range AccountsOf(t, person) {
		if a.Hosts == hosts && a.Wanted() {
			a.approve(t, approval{GivenUp: t.Now})
			t.Exec(`UPDATE host_accounts SET entry = $1 WHERE host_group = $2 AND uid = $3`, db.JSON(new(directory.Locked(a.Own()))), hosts, a.UID)
			noteChange(t, hosts)
			a.record(t, "host-account.given-up")
		}
	}
	ledger.Revoke(t, person, "the account was given up", func(c ledger.Certificate) bool { return c.Service == Service(hosts) })
}

// Cut ends what a person has gained by logging in through a home, or with "" through any. Their accounts stay theirs.
func Cut(t *txn.T, person people.ID, home, why string) {
	RemoveKeys(t, person, why, func(k Key) bool { return home == "" || k.Home == home })
	for _, a := range AccountsOf(t, person) {
		if a.Wanted() && (home == "" || a.approval.Home == home) {
			a.approval.Given = time.Time{}
			a.approve(t, a.approval)
		}
	}
}

// Move gives one person another's accounts, if they have none.
func Move(t *txn.T, from, into people.ID) {
	if posix.Move(t, from, into) {
		Cut(t, from, "", "the account was merged") // while they are still theirs
		t.Exec(`UPDATE host_accounts SET person = $2 WHERE person = $1`, from, into)
	}
	people.Stir(t, into)
}

// Abandoned lists the groups of hosts that have open accounts and are not among some.
func Abandoned(t *txn.T, known []string) []string {
	return slices.DeleteFunc(txn.All(t, db.Single[string], `SELECT host_group FROM directories ORDER BY 1`), func(name string) bool {
		return slices.Contains(known, name) || !slices.ContainsFunc(AccountsIn(t, name), func(a Account) bool { return a.Open })
	})
}
