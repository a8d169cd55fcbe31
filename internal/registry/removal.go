package registry

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// Removal is why an entity is taken out.
type Removal struct {
	Reason      string `json:"reason"`
	Compromised bool   `json:"compromised,omitempty" jsonschema:"bars all keys of a version for good"`
	Version     int    `json:"version,omitempty" jsonschema:"that version; the last that was published unless given"`
}

// Withdraw takes an entity out at once. After an operator has done so, or a compromise, only an operator lets it back in.
func (r *Registry) Withdraw(t *txn.T, e Entity, by people.ID, why Removal) error {
	switch operator, err := role.Operators.HeldBy(t, by), refusal.Line("The reason", &why.Reason, 1, 200); {
	case err != nil:
		return err
	case why.Compromised:
		return r.compromise(t, e, by, why)
	case operator:
		e.bar(t, approvalBar)
	case e.Published == 0:
		return refusal.Conflict("It is not published.")
	}
	r.remove(t, e, "It was withdrawn: "+why.Reason)
	return nil
}

// compromise acts on whichever registration has the entityID now, and leaves that published if it has replaced those keys.
// Keys that another source has are that source's to remove, and may already be the new ones; so they are not barred.
func (r *Registry) compromise(t *txn.T, e Entity, by people.ID, why Removal) error {
	holder, held := txn.One(t, (*Entity).columns, selectEntities+` WHERE entity_id = $1 AND published > 0`, e.EntityID)
	number := cmp.Or(why.Version, e.LastPublished)
	if number < 1 || number > e.LastPublished { // anyone can send another's certificate
		return refusal.Conflict("Only a version up to the last that was published can be reported.")
	} else if held && !holder.Contacts().HeldBy(t, by) {
		return refusal.Forbidden("Another registration has that entityID now. Tell this hub’s operator.")
	}
	stolen, err := r.Review(t, e, number)
	if err != nil {
		return err
	} else if !held {
		holder = e
	}
	isNew := false
	for _, key := range stolen.keys {
		isNew = !stolen.Elsewhere && e.bar(t, key) || isNew
	}
	present, err := r.Review(t, holder, holder.Published)
	replaced := err == nil && len(stolen.keys) > 0 && !slices.ContainsFunc(present.keys, func(key string) bool { return slices.Contains(stolen.keys, key) })
	if !replaced {
		isNew = e.bar(t, approvalBar) || isNew || held
	}
	if isNew {
		e.record(t, "entity.compromised", fmt.Sprint("version ", number))
		holder.alarm(t, by, fmt.Sprintf("It is in version %d of %s: %s", number, e.ID, why.Reason))
	}
	if !replaced && isNew {
		r.remove(t, holder, "A key is compromised: "+why.Reason)
	}
	return nil
}

// alarm also ends its API keys, which may have lain beside the stolen one.
func (e Entity) alarm(t *txn.T, by people.ID, detail string) {
	t.Exec(`DELETE FROM api_keys WHERE object = $1`, e.Contacts().Object)
	news := "A key of " + e.EntityID + " is compromised"
	role.Operators.Notify(t, txn.Letter{Subject: news, Text: news + ". " + detail, Path: e.Path()}, by)
	for _, id := range e.withFormer(t) {
		if partner, gone := Find(t, id); gone == nil {
			partner.tell(t, "Your partner "+e.EntityID+" has a compromised key", "Make sure that your software has dropped its old metadata, and look at its recent logins.")
		}
	}
}

// withFormer lists its partners or, if it is not published, those that it last had.
func (e Entity) withFormer(t *txn.T) (ids []string) {
	if e.Published == 0 {
		return e.Former
	}
	for _, partner := range e.partners(t) {
		ids = append(ids, partner.ID)
	}
	return ids
}

func (r *Registry) remove(t *txn.T, e Entity, why string) {
	kept := Standing{Grants: e.Grants, Revoked: e.Revoked, Former: e.withFormer(t), Registered: e.Registered, LastPublished: e.LastPublished, Halted: why, Removed: why}
	e.lapse(t)
	queue.Retract(t, Publication, role.Operators, e.ID)
	e.Published, e.Standing = 0, kept
	e.record(t, "entity.removed", why)
	e.tell(t, e.EntityID+" is no longer published", why)
	r.save(t, e)
}
