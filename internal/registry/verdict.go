package registry

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/mail"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// asked is what a request for a pair carries.
type asked struct {
	SP     string           `json:"sp"`
	IdP    string           `json:"idp"`
	Wanted []attribute.Name `json:"attributes"`
}

func topic(sp, idp string) string { return sp + " " + idp }

func (p Pair) ask(t *txn.T) error {
	wanted, err := p.Wanted()
	for _, s := range []Side{p.SP, p.IdP} {
		if s.Awaited && err == nil {
			err = queue.Submit(t, queue.Request{
				Kind: Pairing, Decider: s.Contacts(), Person: people.Card{Name: "Someone at " + p.IdP.EntityID}, Topic: topic(p.SP.ID, p.IdP.ID), Summary: "use " + p.SP.EntityID,
				Note: "The service calls itself " + p.SP.Name + ", and asks for: " + cmp.Or(fmt.Sprintf("%.700s", attribute.Join(wanted, ", ")), "no attributes"), Detail: queue.Carry(asked{p.SP.ID, p.IdP.ID, wanted}),
			})
		}
	}
	return err
}

// decide stores one side's verdict. An identity provider's approval is for what the service asks for now.
func (p Pair) decide(t *txn.T, side string, v verdict) {
	wanted, _ := p.Wanted() // of a service that has gone, nothing is agreed
	p.decideOn(t, side, v, wanted)
}

func (p Pair) decideOn(t *txn.T, side string, v verdict, wanted []attribute.Name) {
	if side == p.SP.ID {
		t.Exec(`UPDATE pairs SET sp_verdict = $1 WHERE sp = $2 AND idp = $3`, v, p.SP.ID, p.IdP.ID)
	} else {
		t.Exec(`UPDATE pairs SET idp_verdict = $1, agreed = $2 WHERE sp = $3 AND idp = $4`, v, db.JSON(&wanted), p.SP.ID, p.IdP.ID)
	}
	queue.Retract(t, Pairing, role.Contact.On(side), topic(p.SP.ID, p.IdP.ID))
}

func (r *Registry) decidePair(t *txn.T, request queue.Request, d community.Decision) error {
	about := queue.Carried[asked](request)
	p := r.pairOf(t, about.SP, about.IdP)
	if p.Created.IsZero() {
		return refusal.Conflict("One of the two has left.")
	}
	p.decideOn(t, request.Decider.Name(), map[bool]verdict{true: approved, false: refused}[d.Approve], about.Wanted)
	return r.settle(t, p, d.Note)
}

// Decide is a contact's verdict on the pairs that their entity has with another, whether or not one was asked for.
// A refusal stands until they approve.
func (r *Registry) Decide(t *txn.T, e Entity, partner string, approve bool) error {
	all := slices.DeleteFunc(r.Pairs(t, e), func(p Pair) bool { return p.Other(e.ID).EntityID != partner })
	if len(all) == 0 {
		return refusal.NotFound("It has no pair with %.200q.", partner)
	}
	for _, p := range all {
		p.decide(t, e.ID, map[bool]verdict{true: approved, false: refused}[approve])
		if err := r.settle(t, p, ""); err != nil {
			return err
		}
	}
	return nil
}

// settle tells all whom a verdict concerns.
func (r *Registry) settle(t *txn.T, was Pair, note string) error {
	p := r.pairOf(t, was.SP.ID, was.IdP.ID)
	was.record(t, "pair.decided", string(p.State))
	if p.push(t); p.State == Waiting {
		return p.ask(t)
	} else if p.State == was.State || p.State == Lapsed {
		return nil
	}
	news := was.SP.EntityID + " and " + was.IdP.EntityID + map[bool]string{true: " are now connected", false: " are not connected"}[p.State == Active]
	for _, s := range []Side{p.SP, p.IdP} {
		queue.Retract(t, Pairing, s.Contacts(), topic(p.SP.ID, p.IdP.ID))
		s.tell(t, news, note)
	}
	outcome := map[bool]string{true: "You can now log in at the service with your institution’s account.", false: "The request was declined."}[p.State == Active]
	for _, address := range txn.All(t, db.Single[string], `DELETE FROM pair_watchers WHERE sp = $1 AND idp = $2 RETURNING mail`, p.SP.ID, p.IdP.ID) {
		t.Mail(address, txn.Letter{Subject: news, Text: news + ". " + outcome + " You asked to be told of this.", Path: "/"})
	}
	return nil
}

// Watch has an address told when a waiting pair is decided. Nothing else is sent there.
func (p Pair) Watch(t *txn.T, address string) error {
	const most, kept = 200, 90 * 24 * time.Hour
	if !mail.IsAddress(address) {
		return refusal.Invalid("That is not one e-mail address such as ann@example.org.")
	} else if p.State != Waiting || len(txn.All(t, db.Single[int], `SELECT 1 FROM pair_watchers WHERE sp = $1 AND idp = $2`, p.SP.ID, p.IdP.ID)) >= most {
		return refusal.Conflict("No more addresses can be taken for this request.")
	}
	t.Exec(`INSERT INTO pair_watchers (sp, idp, mail, expires_at) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`, p.SP.ID, p.IdP.ID, address, t.Now.Add(kept).UnixMilli())
	return nil
}
