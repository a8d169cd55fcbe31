package registry

import (
	"cmp"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/registry/export"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// State is how a service and an identity provider stand with each other. It is worked out at each use.
type State string

// The states. Only an active pair sees each other.
const (
	Unpaired State = "unpaired"
	Waiting  State = "waiting"
	Active   State = "active"
	Refused  State = "refused" // by a revocation or by a list
	Lapsed   State = "lapsed"  // one of the two is not published in its role
)

// Side is one of a pair.
type Side struct {
	Entity
	// Entry is nil if it is not published in its role.
	Entry *catalog.Entry
	Role  entity.Role
	// Awaited and Refuses tell that it is for this side that the pair is not active.
	Awaited, Refuses bool
}

// Pair is a service and an identity provider, whether or not they have been paired.
type Pair struct {
	SP, IdP Side
	State   State
	// Since is when it was last found in another state than before.
	Created, Since time.Time

	spApproved bool
	agreed     []export.Wish // nil unless the identity provider has approved
	told       State
	registry   *Registry
	now        time.Time
}

const selectPairs = `SELECT sp, idp, sp_approved, agreed, told, told_at, created_at FROM pairs`

func (p *Pair) columns() []any {
	return []any{&p.SP.ID, &p.IdP.ID, &p.spApproved, db.JSON(&p.agreed), &p.told, db.Time(&p.Since), db.Time(&p.Created)}
}

// Other gives the side that is not a registration's own.
func (p Pair) Other(id string) Side {
	if p.SP.ID == id {
		return p.IdP
	}
	return p.SP
}

// Federated reports whether one federation has registered both, so that they have each other's metadata and one schema.
func (p Pair) Federated() bool {
	sp, idp := p.SP.Entry, p.IdP.Entry
	return sp != nil && idp != nil && sp.Source.Name != SourceName && idp.Source.Name != SourceName && sp.Registrar != "" && sp.Registrar == idp.Registrar
}

// Metadata gives the whole of a side that is published.
func (p Pair) Metadata(s Side) (*entity.Entity, error) {
	e, _, err := p.registry.Catalog.Member(s.EntityID, s.Role, p.now)
	return e, err
}

// Wishes gives what the service asks for. It is nil only if that cannot be read.
func (p Pair) Wishes() []export.Wish {
	service, err := p.Metadata(p.SP)
	if err != nil {
		return nil
	}
	return append([]export.Wish{}, export.Wishes(p.registry.Source.Schema(), service)...)
}

// Mark stands for the wishes that a contact has been shown.
func Mark(wishes []export.Wish) string { return secret.Hash(queue.Carry(wishes))[:16] }

// judge fills in a pair that has its sides' IDs and, if it is stored, its row. Fresher entities stand in for the roster's.
func (r *Registry) judge(p Pair, now time.Time, fresher ...Entity) Pair {
	roster, snapshot := r.Source.Roster(), r.Catalog.Snapshot(now)
	p.registry, p.now, p.SP.Role, p.IdP.Role = r, now, entity.RoleSP, entity.RoleIdP
	for _, s := range []*Side{&p.SP, &p.IdP} {
		if i := slices.IndexFunc(fresher, func(e Entity) bool { return e.ID == s.ID }); i >= 0 {
			s.Entity = fresher[i]
		} else if m := roster.byID[s.ID]; m != nil {
			s.Entity = m.Entity
		}
		if entry := snapshot.Entry(s.EntityID); s.Published > 0 && entry != nil && slices.Contains(entry.Roles, s.Role) && slices.Contains(s.Roles, s.Role) && entry.Invalid == "" && !entry.Source.State().Gone {
			s.Entry = entry
		}
	}
	if p.State = Lapsed; p.SP.Entry == nil || p.IdP.Entry == nil {
		return p
	}
	p.SP.Refuses, p.IdP.Refuses = p.SP.refuses(p.IdP.EntityID), p.IdP.refuses(p.SP.EntityID)
	p.SP.Awaited = p.SP.Terms.demands(p.IdP.Entry.Attributes, entity.RoleIdP) && !p.spApproved
	p.IdP.Awaited = p.IdP.Terms.demands(p.SP.Entry.Attributes, entity.RoleSP) && !p.withinAgreed()
	switch {
	case p.SP.Refuses || p.IdP.Refuses || p.SP.ID == p.IdP.ID:
		p.State = Refused
	case p.Created.IsZero():
		p.State = Unpaired
	case p.SP.Awaited || p.IdP.Awaited:
		p.State = Waiting
	default:
		p.State = Active
	}
	return p
}

func (e Entity) refuses(partner string) bool {
	return !e.Terms.admits(partner) || slices.Contains(e.Revoked, partner)
}

// withinAgreed reports whether the service asks for no more than the identity provider has approved.
func (p Pair) withinAgreed() bool {
	if p.agreed == nil {
		return false
	}
	wishes := p.Wishes()
	return wishes != nil && export.Within(wishes, p.agreed)
}

func (r *Registry) pairOf(t *txn.T, sp, idp string, fresher ...Entity) Pair {
	p, _ := txn.One(t, (*Pair).columns, selectPairs+` WHERE sp = $1 AND idp = $2`, sp, idp)
	p.SP.ID, p.IdP.ID = sp, idp
	return r.judge(p, t.Now, fresher...)
}

// current is pairOf for a change, which must not rest on a roster from before its turn came.
func (r *Registry) current(t *txn.T, sp, idp string) Pair {
	return r.pairOf(t, sp, idp, txn.All(t, (*Entity).columns, selectEntities+` WHERE id IN ($1, $2)`, sp, idp)...)
}

// Between takes two entityIDs.
func (r *Registry) Between(t *txn.T, sp, idp string) Pair {
	var ids [2]string
	for i, entityID := range []string{sp, idp} {
		if m := r.Source.Roster().byEntityID[entityID]; m != nil {
			ids[i] = m.ID
		}
	}
	return r.pairOf(t, ids[0], ids[1])
}

// Admits gives a test of the homes that a service and its people can be offered.
func (r *Roster) Admits(service string) func(home string) bool {
	sp := r.byEntityID[service]
	return func(home string) bool {
		idp := r.byEntityID[home]
		return sp != nil && idp != nil && idp != sp && sp.Terms.admits(home)
	}
}

// Pairs lists all of an entity's, by its partners' entityIDs.
func (r *Registry) Pairs(t *txn.T, e Entity) []Pair {
	all := txn.All(t, (*Pair).columns, selectPairs+` WHERE sp = $1 UNION ALL `+selectPairs+` WHERE idp = $1`, e.ID)
	for i := range all {
		all[i] = r.judge(all[i], t.Now)
	}
	slices.SortStableFunc(all, func(a, b Pair) int { return cmp.Compare(a.Other(e.ID).EntityID, b.Other(e.ID).EntityID) })
	return all
}

func (p Pair) record(t *txn.T, action audit.Action, detail string) {
	t.Record(audit.Event{Action: action, Service: p.SP.EntityID, Home: p.IdP.EntityID, Detail: detail})
}

// Pair is for when someone of the identity provider has just authenticated there. It asks whoever must approve.
func (r *Registry) Pair(t *txn.T, p Pair) Pair {
	if role.Lock(t); r.current(t, p.SP.ID, p.IdP.ID).State == Unpaired {
		t.Insert(`pairs (sp, idp, sp_approved, agreed, told, told_at, created_at)`, p.SP.ID, p.IdP.ID, false, "null", Unpaired, db.Time(&t.Now), db.Time(&t.Now))
		p.record(t, "pair.made", "")
	}
	return r.settle(t, p)
}

// partners lists those that it has a pair with, in any state.
func (e Entity) partners(t *txn.T) []Entity {
	return txn.All(t, (*Entity).columns, selectEntities+` WHERE id IN (SELECT idp FROM pairs WHERE sp = $1 UNION SELECT sp FROM pairs WHERE idp = $1)`, e.ID)
}

// lapse ends all of an entity's pairs.
func (e Entity) lapse(t *txn.T) {
	for _, partner := range e.partners(t) {
		e.part(t, partner, "One of them has left the registry.")
	}
}

// part ends the pairs of two entities, with all approvals. A new one needs a new login.
func (e Entity) part(t *txn.T, partner Entity, why string) {
	for _, p := range []Pair{{SP: Side{Entity: e}, IdP: Side{Entity: partner}}, {SP: Side{Entity: partner}, IdP: Side{Entity: e}}} {
		if t.Exec(`DELETE FROM pairs WHERE sp = $1 AND idp = $2`, p.SP.ID, p.IdP.ID) {
			p.record(t, "pair.ended", "by "+e.ID)
			p.conclude(t, why)
		}
	}
}
