package registry

import (
	"cmp"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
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
	Refused  State = "refused" // by a verdict or by a list
	Lapsed   State = "lapsed"  // one of the two is not published in its role
)

type verdict string

const (
	approved verdict = "approved"
	refused  verdict = "refused"
)

// Side is one of a pair.
type Side struct {
	Entity
	// Entry is nil if it is not published in its role.
	Entry   *catalog.Entry
	Role    entity.Role
	verdict verdict
	// Awaited and Refuses tell that it is for this side that the pair is not active.
	Awaited, Refuses bool
}

// Pair is a service and an identity provider, whether or not they have been paired.
type Pair struct {
	SP, IdP Side
	State   State
	Created time.Time

	agreed   []attribute.Name
	registry *Registry
	now      time.Time
}

const selectPairs = `SELECT sp, idp, sp_verdict, idp_verdict, agreed, created_at FROM pairs`

func (p *Pair) columns() []any {
	return []any{&p.SP.ID, &p.IdP.ID, &p.SP.verdict, &p.IdP.verdict, db.JSON(&p.agreed), db.Time(&p.Created)}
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

// Wanted names what the service asks for.
func (p Pair) Wanted() (names []attribute.Name, err error) {
	service, err := p.Metadata(p.SP)
	if err != nil {
		return nil, err
	}
	for _, w := range export.Wishes(p.registry.Source.Schema(), service) {
		names = append(names, w.Name)
	}
	return names, nil
}

// judge fills in a pair that has its sides' IDs and, if it is stored, its row.
func (r *Registry) judge(p Pair, now time.Time) Pair {
	roster, snapshot := r.Source.Roster(), r.Catalog.Snapshot(now)
	p.registry, p.now, p.SP.Role, p.IdP.Role = r, now, entity.RoleSP, entity.RoleIdP
	for _, s := range []*Side{&p.SP, &p.IdP} {
		if m := roster.byID[s.ID]; m != nil {
			if s.Entity, s.Entry = m.Entity, snapshot.Entry(m.EntityID); s.Entry != nil && (!slices.Contains(s.Entry.Roles, s.Role) || s.Entry.Invalid != "" || s.Entry.Source.State().Gone) {
				s.Entry = nil
			}
		}
	}
	p.SP.Refuses, p.IdP.Refuses = p.SP.verdict == refused, p.IdP.verdict == refused
	if p.State = Lapsed; p.SP.Entry == nil || p.IdP.Entry == nil {
		return p
	}
	p.SP.Refuses, p.IdP.Refuses = p.SP.Refuses || !p.SP.Terms.admits(p.IdP.EntityID), p.IdP.Refuses || !p.IdP.Terms.admits(p.SP.EntityID)
	p.SP.Awaited = p.SP.Terms.demands(p.IdP.Entry.Attributes, entity.RoleIdP) && p.SP.verdict != approved
	p.IdP.Awaited = p.IdP.Terms.demands(p.SP.Entry.Attributes, entity.RoleSP) && (p.IdP.verdict != approved || p.outgrown())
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

// outgrown reports whether the service now asks for more than the identity provider has approved.
func (p Pair) outgrown() bool {
	wanted, err := p.Wanted()
	return err != nil || slices.ContainsFunc(wanted, func(name attribute.Name) bool { return !slices.Contains(p.agreed, name) })
}

func (r *Registry) pairOf(t *txn.T, sp, idp string) Pair {
	p, _ := txn.One(t, (*Pair).columns, selectPairs+` WHERE sp = $1 AND idp = $2`, sp, idp)
	p.SP.ID, p.IdP.ID = sp, idp
	return r.judge(p, t.Now)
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
		if all[i] = r.judge(all[i], t.Now); all[i].Other(e.ID).EntityID == "" { // it is not published, and one of the two has refused the other
			other, _ := Find(t, all[i].Other(e.ID).ID)
			map[bool]*Side{true: &all[i].IdP, false: &all[i].SP}[all[i].SP.ID == e.ID].Entity = other
		}
	}
	slices.SortStableFunc(all, func(a, b Pair) int { return cmp.Compare(a.Other(e.ID).EntityID, b.Other(e.ID).EntityID) })
	return all
}

func (p Pair) record(t *txn.T, action audit.Action, detail string) {
	t.Record(audit.Event{Action: action, Service: p.SP.EntityID, Home: p.IdP.EntityID, Detail: detail})
}

// Pair is for when someone of the identity provider has just authenticated there. It asks whoever must approve.
func (r *Registry) Pair(t *txn.T, sp, idp string) (p Pair, err error) {
	role.Lock(t) // so that a removal cannot miss it
	if _, err := r.Source.Current(t.Ctx, t.Now); err != nil {
		return p, err
	}
	if p = r.Between(t, sp, idp); p.State == Unpaired {
		t.Insert(`pairs (sp, idp, sp_verdict, idp_verdict, agreed, created_at)`, p.SP.ID, p.IdP.ID, "", "", "[]", db.Time(&t.Now))
		p = r.Between(t, sp, idp)
		if p.record(t, "pair.made", string(p.State)); p.State == Active {
			p.push(t)
		}
	}
	if p.State == Waiting {
		err = p.ask(t)
	}
	return p, err
}

func (p Pair) push(t *txn.T) {
	p.SP.push(t)
	p.IdP.push(t)
}

// partners lists those that it has a pair with, in any state.
func (e Entity) partners(t *txn.T) []Entity {
	return txn.All(t, (*Entity).columns, selectEntities+` WHERE id IN (SELECT idp FROM pairs WHERE sp = $1 UNION SELECT sp FROM pairs WHERE idp = $1)`, e.ID)
}

// lapse ends an entity's pairs. A refusal stays, so that it cannot be shed by leaving and coming back.
func (e Entity) lapse(t *txn.T) {
	for _, partner := range e.partners(t) {
		partner.push(t)
		queue.Retract(t, Pairing, partner.Contacts(), topic(e.ID, partner.ID), topic(partner.ID, e.ID))
		queue.Retract(t, Pairing, e.Contacts(), topic(e.ID, partner.ID), topic(partner.ID, e.ID))
	}
	t.Exec(`DELETE FROM pairs WHERE (sp = $1 OR idp = $1) AND sp_verdict <> $2 AND idp_verdict <> $2`, e.ID, refused)
	t.Exec(`DELETE FROM pair_watchers WHERE sp = $1 OR idp = $1`, e.ID)
}
