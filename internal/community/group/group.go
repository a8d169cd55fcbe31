// Package group keeps virtual organisations, the groups nested in them, and their members.
//
// A virtual organisation is a group with none above it. A member of a group belongs to all above
// it (AARC-G069), and whoever leaves a group leaves all below it. Callers check who may make a change.
package group

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/community/words"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

const (
	deepest = 8
	maxDays = 3660
	maxList = 100 // of rules, or of capabilities
)

// Words are those of groups' names and titles.
const Words words.Index = "group"

// Group is one that exists.
type Group struct {
	ID   string `json:"id"`
	Path Path   `json:"path"`
	Settings
	Capabilities []string `json:"capabilities"`
}

// Settings are what a group's managers choose.
type Settings struct {
	Title       string `json:"title,omitempty" jsonschema:"what people see; its name unless given"`
	Description string `json:"description,omitempty"`
	Open        bool   `json:"open,omitempty" jsonschema:"anyone who can log in may see it and apply"`
	Days        int    `json:"days,omitempty" jsonschema:"how long a membership lasts unless it is given an end; 0 is for good"`
}

func (s *Settings) check() error {
	if s.Days < 0 || s.Days > maxDays {
		return refusal.Invalid("A membership lasts from 1 to %d days, or with 0 for good.", maxDays)
	}
	return cmp.Or(refusal.Line("The title", &s.Title, 0, 100), refusal.Text("The description", &s.Description, 0, 1000))
}

// Called gives its title, or else its path.
func (g Group) Called() string { return cmp.Or(g.Title, g.Path.Plain()) }

// IsTop reports whether it is a virtual organisation.
func (g Group) IsTop() bool { return g.Path == g.Path.Top() }

// Managers is the role that runs it.
func (g Group) Managers() role.Role {
	return role.Role{Kind: role.Manager, Object: g.ID, Title: "a manager of " + g.Path.Plain()}
}

const groupColumns = `g.id, g.path, g.settings, g.capabilities`

func (g *Group) columns() []any {
	return []any{&g.ID, &g.Path, db.JSON(&g.Settings), db.JSON(&g.Capabilities)}
}

func one(t *txn.T, column, value string) (Group, error) {
	g, found := txn.One(t, (*Group).columns, `SELECT `+groupColumns+` FROM community_groups g WHERE NOT g.deleted AND g.`+column+` = $1`, value)
	if !found {
		return g, refusal.NotFound("There is no such group.")
	}
	return g, nil
}

// Get finds a group by its ID.
func Get(t *txn.T, id string) (Group, error) { return one(t, "id", id) }

// At finds a group by its path.
func At(t *txn.T, p Path) (Group, error) { return one(t, "path_key", p.key()) }

// Above lists the groups above one, from the top.
func (g Group) Above(t *txn.T) []Group {
	return txn.All(t, (*Group).columns, `SELECT `+groupColumns+` FROM object_tree o JOIN community_groups g ON g.id = o.ancestor WHERE o.descendant = $1 AND g.id <> $1 ORDER BY length(g.path)`, g.ID)
}

// Top gives its virtual organisation.
func (g Group) Top(t *txn.T) Group { return append(g.Above(t), g)[0] }

// Filter picks the groups that meet all of its parts.
type Filter struct {
	Manager people.ID
	Within  string // a group's ID
	Open    bool
}

// List gives groups by their paths.
func List(t *txn.T, f Filter, s db.Search) db.Page[Group] {
	var where db.Where
	where.And("NOT g.deleted")
	if f.Open {
		where.And("g.is_open")
	}
	if f.Manager != "" {
		where.And("g.id IN "+role.Reach, f.Manager, role.Manager)
	}
	if f.Within != "" {
		where.And("g.id IN (SELECT descendant FROM object_tree WHERE ancestor = ?)", f.Within)
	}
	rest := Words.Search(t, words.List{From: "community_groups g", ID: "g.id", Order: "g.path_key", After: "SELECT path_key FROM community_groups WHERE id = ?"}, &where, s)
	return txn.Paged(t, s, (*Group).columns, func(g Group) string { return g.ID }, `SELECT `+groupColumns+rest, where.Args...)
}

// Create makes a group below another or, if that is the zero one, a virtual organisation.
func Create(t *txn.T, parent Group, name string, s Settings) (Group, error) {
	escaped, err := escape("group", name)
	if err = cmp.Or(err, s.check()); err != nil {
		return Group{}, err
	}
	g := Group{ID: secret.NewID(), Path: Path(strings.TrimPrefix(string(parent.Path)+":"+escaped, ":")), Settings: s, Capabilities: []string{}}
	if strings.Count(string(g.Path), ":") >= deepest || len(g.Path) > 1000 {
		return Group{}, refusal.Invalid("Groups nest %d deep at most, and their names together have 1000 bytes at most once escaped.", deepest)
	}
	if !t.Exec(`INSERT INTO community_groups (id, path, path_key, settings, is_open, capabilities, deleted) VALUES ($1, $2, $3, $4, $5, '[]', FALSE) ON CONFLICT DO NOTHING`,
		g.ID, g.Path, g.Path.key(), db.JSON(&s), s.Open) {
		return Group{}, refusal.Conflict("A group has or had the name %s. A name is never used again, since services may still grant rights by it.", g.Path.Plain())
	}
	role.Place(t, g.ID, parent.ID)
	Words.Put(t, g.ID, g.Path.Plain(), s.Title)
	g.record(t, "group.created", "", "")
	return g, nil
}

// Configure replaces its settings.
func (g Group) Configure(t *txn.T, s Settings) error {
	if err := s.check(); err != nil {
		return err
	}
	t.Exec(`UPDATE community_groups SET settings = $1, is_open = $2 WHERE id = $3`, db.JSON(&s), s.Open, g.ID)
	Words.Put(t, g.ID, g.Path.Plain(), s.Title)
	g.record(t, "group.changed", "", fmt.Sprintf("open %t, %d days", s.Open, s.Days))
	return nil
}

var capabilitySyntax = regexp.MustCompile(`^[\w.-]+(:[\w.-]+)*?(:act:[\w.-]+(,[\w.-]+)*)?$`)

// SetCapabilities says what its members may do at which resources (AARC-G027).
func (g Group) SetCapabilities(t *txn.T, all []string) error {
	all, err := tidy(all)
	for _, c := range all {
		if !capabilitySyntax.MatchString(c) || strings.HasPrefix(c, "urn:") || strings.Contains(":"+c+":", ":group:") || strings.HasSuffix(c, ":act") {
			return refusal.Invalid("%.100q is not a capability such as storage:archive:act:read,write. The hub adds the namespace and the authority.", c)
		}
	}
	t.Exec(`UPDATE community_groups SET capabilities = $1 WHERE id = $2`, db.JSON(&all), g.ID)
	g.record(t, "group.changed", "", "capabilities "+strings.Join(all, " "))
	return err
}

func tidy(typed []string) ([]string, error) {
	all := []string{}
	for _, text := range typed {
		if err := refusal.Line("An entry", &text, 0, 1100); err != nil {
			return nil, err
		} else if text != "" && !slices.Contains(all, text) {
			all = append(all, text)
		}
		if len(all) > maxList {
			return nil, refusal.Invalid("The list is over the limit of %d entries.", maxList)
		}
	}
	return all, nil
}

// Delete ends a group that has none below it, and all its memberships.
func (g Group) Delete(t *txn.T) error {
	if t.Exists(`object_tree WHERE ancestor = $1 AND descendant <> $1`, g.ID) {
		return refusal.Conflict("Delete the groups below it first.")
	}
	for _, person := range txn.All(t, db.Single[people.ID], `SELECT person FROM memberships WHERE group_id = $1 AND role = ''`, g.ID) {
		g.end(t, person, "", "member.removed")
	}
	news := "The group " + g.Path.Plain() + " was deleted"
	g.Managers().Notify(t, txn.Letter{Subject: news, Text: news + ".", Path: role.AdminPath}, "")
	for _, rows := range []string{"memberships WHERE group_id", "group_rules WHERE group_id", "roles WHERE object", "requests WHERE object", "invitations WHERE object", "object_tree WHERE descendant"} {
		t.Exec(`DELETE FROM `+rows+` = $1`, g.ID)
	}
	t.Exec(`UPDATE community_groups SET deleted = TRUE, is_open = FALSE WHERE id = $1`, g.ID)
	Words.Put(t, g.ID)
	g.record(t, "group.deleted", "", "")
	return nil
}

func (g Group) record(t *txn.T, action audit.Action, person people.ID, detail string) {
	people.Record(t, action, person, strings.TrimSuffix(g.Path.Plain()+": "+detail, ": "))
	if person != "" {
		people.Stir(t, person)
	}
}
