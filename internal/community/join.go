package community

import (
	"fmt"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/community/aup"
	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// The kinds of request.
const (
	Join  queue.Kind = "join"
	Renew queue.Kind = "renew"
	Merge queue.Kind = "merge"
)

// Admit adds a member or a role for a manager, and tells the person.
func Admit(t *txn.T, g group.Group, manager, person people.ID, roleName string, ends time.Time) error {
	if limit, err := g.MayAdmit(t, manager, person); err != nil {
		return err
	} else if err := g.Add(t, person, group.Grant{Role: roleName, Ends: ends, Limit: limit}); err != nil {
		return err
	}
	news := "You are a member of " + g.Called()
	if roleName != "" {
		news = fmt.Sprintf("You have the role of %s in %s", roleName, g.Called())
	}
	people.Notify(t, person, txn.Letter{Subject: news, Text: news + ". You can see for how long, or leave, here:", Path: group.OwnPath})
	return nil
}

// Expel removes a member, who then no longer manages the group or any below it either.
func Expel(t *txn.T, g group.Group, person people.ID) error {
	nothing := g.Remove(t, person, "") // they may have left, and kept the role
	for _, held := range role.Of(t, person) {
		if run, missing := group.Get(t, held.Object); missing == nil && run.Path.Within(g.Path) {
			if err := run.Managers().Revoke(t, person); err != nil {
				return err
			}
			nothing = nil
		}
	}
	return nothing
}

// Apply asks to join a group that is open, and accepts the version of its organisation's policy that was shown.
func Apply(t *txn.T, g group.Group, person people.ID, shown int, note string) error {
	if !g.Open {
		return refusal.NotFound("There is no such group.")
	}
	p, err := enrol(t, g, person, shown)
	if err != nil {
		return err
	}
	return queue.Submit(t, queue.Request{Kind: Join, Decider: g.Managers(), Person: p, Summary: "join " + g.Path.Plain(), Note: note})
}

func enrol(t *txn.T, g group.Group, person people.ID, shown int) (people.Card, error) {
	p, err := people.Hold(t, person)
	if err != nil {
		return p.Card, err
	} else if term, is := g.TermOf(t, person); is && term.Rule == "" {
		return p.Card, refusal.Conflict("You are already a member of %s.", g.Called())
	}
	return p.Card, aup.Accept(t, person, g.Top(t).ID, shown)
}

// AskRenewal asks to put off the end of a membership or of a role in it.
func AskRenewal(t *txn.T, g group.Group, person people.ID, note string) error {
	p, err := people.Hold(t, person)
	if err != nil {
		return err
	} else if !slices.ContainsFunc(group.Of(t, person), func(h group.Held) bool { return h.ID == g.ID && h.Renewable() }) {
		return refusal.NotFound("You have nothing there that could be renewed.")
	}
	return queue.Submit(t, queue.Request{Kind: Renew, Decider: g.Managers(), Person: p.Card, Summary: "stay longer in " + g.Path.Plain(), Note: note})
}

// Decision is an answer to a request.
type Decision struct {
	Request string
	By      people.ID
	Approve bool
	Note    string
	Ends    time.Time // of a membership, if not the usual one
}

// Decide answers a request, and carries out a yes.
func (d *Desk) Decide(t *txn.T, decision Decision) error {
	r, err := queue.Take(t, decision.Request, decision.By)
	if err == nil && decision.Approve {
		err = d.approve(t, r, decision)
	} else if decline := d.Decliners[r.Kind]; err == nil && decline != nil {
		err = decline(t, r, decision)
	}
	if err != nil {
		return err
	}
	return r.Answer(t, decision.Approve, decision.Note)
}

func (d *Desk) approve(t *txn.T, r queue.Request, decision Decision) error {
	if r.Person.Status != people.Active {
		return refusal.Conflict("That account is suspended.")
	} else if r.Kind == Merge {
		return d.Merge(t, people.ID(r.Detail), r.Person.ID)
	} else if other := d.Approvers[r.Kind]; other != nil {
		return other(t, r, decision)
	}
	g, err := group.Get(t, r.Decider.Object)
	if err != nil {
		return err
	}
	limit, err := g.MayAdmit(t, decision.By, r.Person.ID)
	if err != nil {
		return err
	}
	if r.Kind != Renew {
		return g.Add(t, r.Person.ID, group.Grant{Ends: decision.Ends, Limit: limit})
	} else if _, is := g.TermOf(t, r.Person.ID); !is {
		return refusal.Conflict("That membership has already ended. Add them as a member instead.")
	}
	return g.Renew(t, r.Person.ID, decision.Ends, limit)
}
