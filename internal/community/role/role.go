// Package role is the one mechanism for who may do what at the hub itself.
//
// The holders of a role are equals: each can grant it and revoke it, and the last cannot be
// removed. A role on an object holds for all that is below that object, and operators hold every role.
package role

import (
	"fmt"
	"strings"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// Kind is a kind of role.
type Kind string

// The kinds.
const (
	Operator Kind = "operator"
	Manager  Kind = "manager"
	// Administrator is of a guest authority, and Owner of a resource that guests use.
	Administrator Kind = "administrator"
	Owner         Kind = "owner"
	// Contact is of an entity in the registry.
	Contact Kind = "contact"
)

// On gives the role of administrator, owner or contact of something with a name.
func (k Kind) On(name string) Role {
	title := map[Kind]string{Administrator: "an administrator of the guest authority ", Owner: "an owner of the resource ", Contact: "a contact of the entity "}[k]
	return Role{k, string(k) + "/" + name, title + name}
}

// AdminPath is where roles are used.
const AdminPath = "/admin"

// Role is a kind on an object.
type Role struct {
	Kind   Kind   `json:"kind"`
	Object string `json:"object,omitempty"`
	// Title calls it something in a sentence.
	Title string `json:"-"`
}

// Operators is the role that has no object.
var Operators = Role{Kind: Operator, Title: "an operator"}

// Name is what [Kind.On] was given.
func (r Role) Name() string { return strings.TrimPrefix(r.Object, string(r.Kind)+"/") }

// Place puts a new object below another, or below nothing if that is "".
func Place(t *txn.T, object, parent string) {
	t.Exec(`INSERT INTO object_tree (ancestor, descendant) SELECT ancestor, $1 FROM object_tree WHERE descendant = $2`, object, parent)
	t.Exec(`INSERT INTO object_tree (ancestor, descendant) VALUES ($1, $1)`, object)
}

// covers is true of a row r that holds the kind $1 on the object $2 or above it.
const covers = `r.kind = $1 AND r.object IN (SELECT ancestor FROM object_tree WHERE descendant = $2 UNION SELECT $2)`

const active = `roles r JOIN people p ON p.id = r.person AND p.status = 'active'`

// able also leaves out those whose only login is a guest account that has ended by $3.
const able = active + ` AND (NOT EXISTS (SELECT 1 FROM guests WHERE person = p.id AND closed = '' AND ends_at <= $3) OR (SELECT count(*) FROM identities WHERE person = p.id) > 1)`

// HeldBy reports whether a person may act in the role now.
func (r Role) HeldBy(t *txn.T, person people.ID) bool {
	return t.Exists(active+` WHERE r.person = $3 AND (r.kind = 'operator' OR `+covers+`)`, r.Kind, r.Object, person)
}

// Reach is a subquery, for [db.Where.And], of the objects on which a person holds a kind.
const Reach = `(SELECT descendant FROM object_tree JOIN roles ON roles.object = object_tree.ancestor WHERE roles.person = ? AND roles.kind = ?)`

// Of lists a person's roles.
func Of(t *txn.T, person people.ID) []Role {
	return txn.All(t, func(r *Role) []any { return []any{&r.Kind, &r.Object} }, `SELECT kind, object FROM roles WHERE person = $1 ORDER BY kind, object`, person)
}

// Holders lists those who were granted this very role.
func (r Role) Holders(t *txn.T) []people.Card {
	return txn.All(t, (*people.Card).Columns,
		`SELECT `+people.CardColumns+` FROM roles r JOIN people p ON p.id = r.person WHERE r.kind = $1 AND r.object = $2 ORDER BY p.sort_key, p.id`, r.Kind, r.Object)
}

// Able lists those of them who can log in.
func (r Role) Able(t *txn.T) []people.Card {
	return txn.All(t, (*people.Card).Columns, `SELECT `+people.CardColumns+` FROM `+able+` WHERE r.kind = $1 AND r.object = $2 ORDER BY p.sort_key, p.id`, r.Kind, r.Object, db.Time(&t.Now))
}

// Notify mails those who hold it here or above or, if there are none, the operators.
func (r Role) Notify(t *txn.T, letter txn.Letter, except people.ID) {
	all := txn.All(t, db.Single[people.ID], `SELECT DISTINCT r.person FROM `+able+` WHERE `+covers, r.Kind, r.Object, db.Time(&t.Now))
	if len(all) == 0 && r.Kind != Operator {
		Operators.Notify(t, letter, except)
	}
	for _, person := range all {
		if person != except {
			people.Notify(t, person, letter)
		}
	}
}

// Lock makes changes to roles take turns, so that two holders cannot remove each other at once.
// It comes before the check of whoever makes the change.
func Lock(t *txn.T) { t.Exec(`UPDATE role_lock SET turn = turn`) }

// Grant gives the role to a person.
func (r Role) Grant(t *txn.T, person people.ID) error {
	p, err := people.Hold(t, person)
	if err != nil {
		return err
	} else if p.Status != people.Active {
		return refusal.Conflict("That account is suspended.")
	}
	if t.Exec(`INSERT INTO roles (kind, object, person, granted_at) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`, r.Kind, r.Object, person, db.Time(&t.Now)) {
		people.Record(t, "role.granted", person, r.Title)
		r.tell(t, p.Card, "now")
	}
	return nil
}

// Idle reports whether it is on an entity that is not published. Anyone can get such a role, so it neither protects nor binds its holder.
func (r Role) Idle(t *txn.T) bool {
	return r.Kind == Contact && !t.Exists(`entities WHERE id = $1 AND published > 0`, r.Name())
}

// Revoke takes it away.
func (r Role) Revoke(t *txn.T, person people.ID) error {
	p, err := people.Get(t, person)
	if err != nil || !t.Exec(`DELETE FROM roles WHERE kind = $1 AND object = $2 AND person = $3`, r.Kind, r.Object, person) {
		return refusal.NotFound("That person is not %s.", r.Title)
	}
	if !r.Idle(t) && !t.Exists(able+` WHERE `+covers, r.Kind, r.Object, db.Time(&t.Now)) {
		return refusal.Conflict("Nobody else who can log in is %s. Give the role to someone else first.", r.Title)
	}
	people.Record(t, "role.revoked", person, r.Title)
	r.tell(t, p.Card, "no longer")
	return nil
}

// Abolish takes it from all its holders, as its object goes.
func (r Role) Abolish(t *txn.T) {
	holders := r.Holders(t)
	t.Exec(`DELETE FROM roles WHERE kind = $1 AND object = $2`, r.Kind, r.Object)
	for _, p := range holders {
		people.Record(t, "role.revoked", p.ID, r.Title)
		people.Notify(t, p.ID, txn.Letter{Subject: "You are no longer " + r.Title, Text: "You are no longer " + r.Title + ", which has been deleted."})
	}
}

func (r Role) tell(t *txn.T, p people.Card, when string) {
	own := fmt.Sprintf("You are %s %s", when, r.Title)
	people.Notify(t, p.ID, txn.Letter{Subject: own, Text: own + "."})
	news := fmt.Sprintf("%s is %s %s", p.Called(), when, r.Title)
	r.Notify(t, txn.Letter{Subject: news, Text: fmt.Sprintf("%s. Their identifier is %s. You hear of this because you hold that role.", news, p.ID), Path: AdminPath}, p.ID)
}

// Move gives one person another's roles.
func Move(t *txn.T, from, into people.ID) {
	t.Exec(`INSERT INTO roles (kind, object, person, granted_at) SELECT kind, object, $2, granted_at FROM roles WHERE person = $1 ON CONFLICT DO NOTHING`, from, into)
	t.Exec(`DELETE FROM roles WHERE person = $1`, from)
}
