package guest

import (
	"cmp"
	"regexp"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// Resource is a service whose owners can have guests given entitlements under its own prefix.
type Resource struct {
	ID    string `json:"name" jsonschema:"the last part of its prefix, for good"`
	Title string `json:"title"`
}

func (s *Resource) columns() []any { return []any{&s.ID, &s.Title} }

// Owners is the role of those who ask for its values.
func (s Resource) Owners() role.Role { return role.Owner.On(s.ID) }

// Path is its page.
func (s Resource) Path() string { return role.AdminPath + "/resources/" + s.ID }

// PrefixOf gives what all of a resource's values begin with.
func (r *Registry) PrefixOf(s Resource) string { return r.Prefix + ":" + s.ID + ":" }

var resourceSyntax = regexp.MustCompile(`^[a-z][a-z0-9-]{1,39}$`)

func (s *Resource) check(t *txn.T) error {
	switch s.ID = attribute.LowerASCII(strings.TrimSpace(s.ID)); {
	case !resourceSyntax.MatchString(s.ID), s.ID == "group", s.ID == "res": // these two would be read as AARC's marks
		return refusal.Invalid("A resource’s name has 2 to 40 letters from a to z, digits and hyphens, begins with a letter, and is neither group nor res.")
	case t.Exists(`guest_resources WHERE id = $1`, s.ID):
		return refusal.Conflict("There is, or has been, a resource called %s.", s.ID)
	}
	return refusal.Line("The title", &s.Title, 1, 100)
}

// Register asks the operators for a prefix.
func Register(t *txn.T, owner people.ID, s Resource, note string) error {
	p, err := people.Hold(t, owner)
	if err = cmp.Or(err, s.check(t)); err != nil {
		return err
	}
	return queue.Submit(t, queue.Request{
		Kind: Registration, Decider: role.Operators, Person: p.Card, Summary: "register " + s.Title + " as the resource " + s.ID, Note: note, Detail: queue.Carry(s), Topic: s.ID,
	})
}

func approveResource(t *txn.T, request queue.Request, _ community.Decision) error {
	_, err := NewResource(t, queue.Carried[Resource](request), request.Person.ID)
	return err
}

// NewResource makes one with its first owner.
func NewResource(t *txn.T, s Resource, owner people.ID) (Resource, error) {
	if err := s.check(t); err != nil {
		return s, err
	}
	t.Insert(`guest_resources (id, title, deleted)`, s.ID, s.Title, false)
	role.Place(t, s.Owners().Object, "")
	t.Record(audit.Event{Action: "resource.created", Person: string(owner), Detail: s.ID})
	return s, s.Owners().Grant(t, owner)
}

const selectResources = `SELECT id, title FROM guest_resources WHERE NOT deleted`

// FindResource takes its name.
func FindResource(t *txn.T, name string) (Resource, error) {
	s, found := txn.One(t, (*Resource).columns, selectResources+` AND id = $1`, name)
	if !found {
		return s, refusal.NotFound("There is no resource called %.100q.", name)
	}
	return s, nil
}

// Resources lists them all.
func Resources(t *txn.T) []Resource {
	return txn.All(t, (*Resource).columns, selectResources+` ORDER BY id`)
}

// Delete takes all its values from all guests.
func (s Resource) Delete(t *txn.T) {
	t.Exec(`UPDATE guest_resources SET deleted = TRUE WHERE id = $1`, s.ID)
	t.Exec(`DELETE FROM guest_entitlements WHERE resource = $1`, s.ID)
	t.Record(audit.Event{Action: "resource.deleted", Detail: s.ID})
	community.Dissolve(t, s.Owners())
}
