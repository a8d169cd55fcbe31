package registry

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/mail"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/registry/export"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// asked is what a request for a pair carries.
type asked struct {
	SP   string `json:"sp"`
	IdP  string `json:"idp"`
	Mark string `json:"wishes"`
}

func (p Pair) topic() string { return p.SP.ID + " " + p.IdP.ID }

// ask puts a request in the queue of each side that is awaited, in place of one that shows other wishes. If a queue is full, the page of pairs still has it.
func (p Pair) ask(t *txn.T) {
	wishes := p.Wishes()
	var shown []string
	for _, w := range wishes {
		shown = append(shown, w.String())
	}
	note := fmt.Sprintf("The service calls itself %s, and asks for: %s", p.SP.Name, cmp.Or(strings.Join(shown, ", "), "no attributes"))
	if refusal.Text("", &note, 0, queue.MaxNote) != nil {
		note = "What the service asks for cannot be shown here. Read it on the entity’s page of pairs first."
	}
	for _, s := range []Side{p.SP, p.IdP} {
		detail := queue.Carry(asked{p.SP.ID, p.IdP.ID, Mark(wishes)})
		if s.Awaited && t.Exists(`requests WHERE object = $1 AND detail = $2 AND expires_at > $3`, s.Contacts().Object, detail, db.Time(&t.Now)) {
			continue
		} else if replaces := queue.Retract(t, Pairing, s.Contacts(), p.topic()); s.Awaited {
			_ = queue.Submit(t, queue.Request{ // as above
				Kind: Pairing, Decider: s.Contacts(), Person: people.Card{Name: "Someone at " + p.IdP.EntityID}, Topic: p.topic(), Summary: "use " + p.SP.EntityID, Note: note, Detail: detail, Quiet: replaces || p.registry.saidEnough(t, s.ID+p.topic()),
			})
		}
	}
}

// approve stores one side's approval. An identity provider's is for some wishes.
func (p Pair) approve(t *txn.T, side string, wishes []export.Wish) {
	if side == p.SP.ID {
		t.Exec(`UPDATE pairs SET sp_approved = TRUE WHERE sp = $1 AND idp = $2`, p.SP.ID, p.IdP.ID)
	} else {
		t.Exec(`UPDATE pairs SET agreed = $1 WHERE sp = $2 AND idp = $3`, db.JSON(&wishes), p.SP.ID, p.IdP.ID)
	}
}

func (r *Registry) decidePair(t *txn.T, request queue.Request, d community.Decision) error {
	about := queue.Carried[asked](request)
	p := r.current(t, about.SP, about.IdP)
	other := p.Other(request.Decider.Name())
	own := p.Other(other.ID).Entity
	if d.Approve {
		return r.Approve(t, own, Consent{other.EntityID, other.Role, about.Mark})
	}
	return r.Revoke(t, own, other.EntityID, d.Note)
}

// Consent names a pair as a contact has seen it.
type Consent struct {
	Partner string      `json:"partner" jsonschema:"its entityID"`
	Role    entity.Role `json:"role" jsonschema:"the partner's: sp or idp"`
	Wishes  string      `json:"wishes" jsonschema:"as the list of pairs gives it, so that nothing is approved that the service has asked for since"`
}

// Approve is one side's yes.
func (r *Registry) Approve(t *txn.T, e Entity, c Consent) error {
	p := r.Between(t, e.EntityID, c.Partner)
	if c.Role == entity.RoleSP {
		p = r.Between(t, c.Partner, e.EntityID)
	}
	wishes := p.Wishes()
	if other := p.Other(e.ID); p.State != Waiting || other.Role != c.Role || p.Other(other.ID).ID != e.ID {
		return refusal.Conflict("No such pair is waiting.")
	} else if c.Role == entity.RoleSP && Mark(wishes) != c.Wishes {
		return refusal.Conflict("The service has changed what it asks for. Reload the page, and look again.")
	}
	p.approve(t, e.ID, wishes)
	p.record(t, "pair.approved", "by "+e.ID)
	r.settle(t, p)
	return nil
}

// Revoke ends or declines an entity's pairs with another. That stands for the entityID, whoever registers it, until [Registry.Readmit].
func (r *Registry) Revoke(t *txn.T, e Entity, partner, note string) error {
	all := e.partners(t)
	i := slices.IndexFunc(all, func(other Entity) bool { return other.EntityID == partner })
	if i < 0 {
		return refusal.NotFound("It has no pair with %.200q.", partner)
	}
	e.part(t, all[i], "One of them has decided against it.")
	all[i].tell(t, e.EntityID+" has ended or declined its pair with "+partner, note)
	e.Revoked = append(slices.Clip(e.Revoked), partner)
	r.save(t, e)
	return nil
}

// Readmit lets a later login pair them again.
func (r *Registry) Readmit(t *txn.T, e Entity, partner string) error {
	if !slices.Contains(e.Revoked, partner) {
		return refusal.NotFound("It has not revoked a pair with %.200q.", partner)
	}
	e.Revoked = slices.DeleteFunc(slices.Clone(e.Revoked), func(id string) bool { return id == partner })
	e.record(t, "pair.readmitted", partner)
	r.save(t, e)
	return nil
}

// settle gives a pair as it is now, and tells all whom a change of its state concerns, whatever has caused that.
func (r *Registry) settle(t *txn.T, was Pair) Pair {
	p := r.current(t, was.SP.ID, was.IdP.ID)
	if p.State == Waiting {
		p.ask(t)
	}
	if p.Created.IsZero() || p.State == p.told || p.State == Lapsed { // which may be this node's view alone
		return p
	}
	t.Exec(`UPDATE pairs SET told = $1, told_at = $2 WHERE sp = $3 AND idp = $4`, p.State, db.Time(&t.Now), p.SP.ID, p.IdP.ID)
	p.record(t, "pair.changed", string(p.State))
	switch p.Since = t.Now; p.State {
	case Active:
		p.conclude(t, "")
	case Refused:
		p.conclude(t, "One of them has decided against it.")
	default:
		p.SP.push(t)
		p.IdP.push(t)
	}
	return p
}

// conclude ends a pair's wait: with a reason against it, or with none.
func (p Pair) conclude(t *txn.T, against string) {
	for _, s := range []Side{p.SP, p.IdP} {
		s.push(t)
		queue.Retract(t, Pairing, s.Contacts(), p.topic())
	}
	news := p.SP.EntityID + " and " + p.IdP.EntityID + map[bool]string{true: " are now connected", false: " are not connected"}[against == ""]
	for _, address := range txn.All(t, db.Single[string], `DELETE FROM pair_watchers WHERE sp = $1 AND idp = $2 RETURNING mail`, p.SP.ID, p.IdP.ID) {
		t.Mail(address, txn.Letter{Subject: news, Text: news + ". " + cmp.Or(against, "You can now log in at the service with your institution’s account.") + " You asked to be told of this.", Path: "/"})
	}
}

// Watch has an address told when a waiting pair is decided. Nothing else is sent there.
func (p Pair) Watch(t *txn.T, address string) error {
	const most, kept = 200, 90 * 24 * time.Hour
	switch {
	case p.State != Waiting:
		return nil
	case !mail.IsAddress(address):
		return refusal.Invalid("That is not one e-mail address such as ann@example.org.")
	case len(txn.All(t, db.Single[int], `SELECT 1 FROM pair_watchers WHERE sp = $1 AND idp = $2`, p.SP.ID, p.IdP.ID)) >= most:
		return refusal.Conflict("No more addresses can be taken for this request.")
	}
	t.Exec(`INSERT INTO pair_watchers (sp, idp, mail, expires_at) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`, p.SP.ID, p.IdP.ID, address, t.Now.Add(kept).UnixMilli())
	return nil
}
