package people

import (
	"cmp"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/community/words"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// Status is whether a person can log in.
type Status string

// The statuses.
const (
	Active    Status = "active"
	Suspended Status = "suspended"
	Merged    Status = "merged"
	Deleted   Status = "deleted"
)

// Card is what a group's manager knows of a person.
type Card struct {
	ID     ID     `json:"id"`
	Name   string `json:"name"`
	Mail   string `json:"mail"`
	Status Status `json:"status"`
}

// CardColumns are those of the table people under the name p, in the order of [Card.Columns].
const CardColumns = `p.id, p.name, p.mail, p.status`

// Columns is for [txn.All].
func (c *Card) Columns() []any { return []any{&c.ID, &c.Name, &c.Mail, &c.Status} }

// Called gives something to call the person by.
func (c Card) Called() string { return cmp.Or(c.Name, c.Mail, string(c.ID)) }

// Person is all of their row.
type Person struct {
	Card
	Reason      string     `json:"reason,omitempty" jsonschema:"why they are suspended"`
	SuspendedBy string     `json:"suspended_by,omitempty"`
	Flag        string     `json:"flag,omitempty"`
	MergedInto  ID         `json:"merged_into,omitempty"`
	Preference  Preference `json:"preference"`
	Created     time.Time  `json:"created"`
	LastLogin   time.Time  `json:"last_login,omitzero"`
}

const selectPerson = `SELECT ` + CardColumns + `, p.reason, p.suspended_by, p.flag, p.merged_into, p.preference, p.created_at, p.last_login`

func (p *Person) columns() []any {
	return append(p.Columns(), &p.Reason, &p.SuspendedBy, &p.Flag, &p.MergedInto, db.JSON(&p.Preference), db.Time(&p.Created), db.Time(&p.LastLogin))
}

// Get gives a person of any status.
func Get(t *txn.T, id ID) (Person, error) {
	p, found := txn.One(t, (*Person).columns, selectPerson+` FROM people p WHERE p.id = $1`, id)
	if !found {
		return p, refusal.NotFound("Nobody has the identifier %.100q. It is on each person’s account page.", id)
	}
	return p, nil
}

// Hold gives a person who is neither merged nor deleted, and makes other changes to them wait.
func Hold(t *txn.T, id ID) (Person, error) {
	t.Exec(`UPDATE people SET status = status WHERE id = $1`, id)
	p, err := Get(t, id)
	if err == nil && p.Status != Active && p.Status != Suspended {
		err = refusal.Conflict("That account has been %s.", p.Status)
	}
	return p, err
}

// Typed reads the hub's identifier for a person, with or without its scope.
func Typed(text, hubScope string) ID {
	return ID(strings.TrimSuffix(attribute.LowerASCII(strings.TrimSpace(text)), "@"+hubScope))
}

// Words are those of people's names and addresses.
const Words words.Index = "person"

// List gives the people who have accounts, by name.
func List(t *txn.T, s db.Search, only Status) db.Page[Person] {
	var where db.Where
	if s.Text == "" {
		where.And(`p.status IN ('active', 'suspended')`) // the others have no words
	}
	if only != "" {
		where.And("p.status = ?", only)
	}
	rest := Words.Search(t, words.List{From: "people p", ID: "p.id", Order: "p.sort_key, p.id", After: "SELECT sort_key, id FROM people WHERE id = ?"}, &where, s)
	return txn.Paged(t, s, (*Person).columns, func(p Person) string { return string(p.ID) }, selectPerson+rest, where.Args...)
}

// SortKey gives a person's place in lists.
func SortKey(t *txn.T, id ID) string {
	key, _ := txn.One(t, db.Single[string], `SELECT sort_key FROM people WHERE id = $1`, id)
	return key
}

// Notify mails a person, if the hub has an address for them.
func Notify(t *txn.T, id ID, letter txn.Letter) {
	if p, err := Get(t, id); err == nil && p.Mail != "" {
		letter.Path = cmp.Or(letter.Path, AccountPath)
		t.Mail(p.Mail, letter)
	}
}

// AccountPath is a person's own page.
const AccountPath = "/account"

// Record writes an audit record about a person.
func Record(t *txn.T, action audit.Action, id ID, detail string) {
	t.Record(audit.Event{Action: action, Person: string(id), Detail: detail})
}

// Stir notes that the policy may now judge a person otherwise, so that their accounts on hosts are reviewed at once.
func Stir(t *txn.T, id ID) { StirAll(t, `$1`, id) }

// StirAll is [Stir] for those whom a query selects.
func StirAll(t *txn.T, query string, args ...any) {
	t.Exec(`UPDATE host_accounts SET due_at = 0, turn = turn + 1 WHERE person IN (`+query+`)`, args...)
}

// SetFlag gives a person a word that access rules can read, or with "" takes it away.
func SetFlag(t *txn.T, id ID, flag string) error {
	if flag = attribute.LowerASCII(strings.TrimSpace(flag)); flag != "" && !attribute.IsFlag(flag) {
		return refusal.Invalid("A flag is one word of up to 32 letters, digits and hyphens.")
	}
	if _, err := Hold(t, id); err != nil {
		return err
	}
	if t.Exec(`UPDATE people SET flag = $1 WHERE id = $2 AND flag <> $1`, flag, id) {
		Record(t, "person.flagged", id, flag)
		Stir(t, id)
	}
	return nil
}
