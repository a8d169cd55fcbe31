// Package posix gives people and groups the names and numbers by which hosts know them. None is ever given out again.
package posix

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"math"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/fold"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// Name is that of an account or a group, with its uid or gid.
type Name struct {
	ID   int64  `json:"id"`
	Name string `json:"name"`
}

func (n *Name) columns() []any { return []any{&n.ID, &n.Name} }

// DefaultFirstID lies above the ranges that useradd and systemd give to containers.
const DefaultFirstID = 1_900_000_000

const (
	maxName = 32
	maxStem = 12
)

var (
	accountSyntax = regexp.MustCompile(`^[a-z]+[0-9]{4}$`)
	hostSyntax    = regexp.MustCompile(`^[a-z_][a-z0-9._-]{0,31}$`)
)

// IsPersonal reports whether a name has the form of a person's account.
func IsPersonal(name string) bool { return accountSyntax.MatchString(name) }

// IsName reports whether any host would take a name.
func IsName(name string) bool { return hostSyntax.MatchString(name) }

// Of gives a person's account, if they have one.
func Of(t *txn.T, person people.ID) (Name, bool) {
	return txn.One(t, (*Name).columns, `SELECT id, name FROM posix_names WHERE person = $1`, person)
}

// Stem is the first letter of a person's first name and their last, in Latin letters.
func Stem(fullName string) string {
	if last, first, inverted := strings.Cut(fullName, ","); inverted {
		fullName = first + " " + last
	}
	var words []string
	for word := range strings.FieldsSeq(fullName) {
		letters := strings.Map(func(r rune) rune {
			if !unicode.IsLetter(r) {
				return -1
			}
			return unicode.ToLower(r)
		}, strings.Join(fold.ASCII(word), ""))
		if letters != "" {
			words = append(words, letters)
		}
	}
	if len(words) > 1 {
		words = []string{words[0][:1], words[len(words)-1]}
	}
	stem := cmp.Or(strings.Join(words, ""), "user")
	return stem[:min(len(stem), maxStem)]
}

// Assign is [Of], and makes the account if need be. Its name ends in four random digits: at many homes
// people choose what they are called, and must not thereby get the name of an account that a host already has.
func Assign(t *txn.T, person people.ID, fullName string, firstID int64) (Name, error) {
	if n, has := Of(t, person); has {
		return n, nil
	}
	stem := Stem(fullName)
	n, err := assign(t, "person", string(person), firstID, func(try int, _ int64) string {
		var random [8]byte
		_, _ = rand.Read(random[:]) // it never fails
		name := stem
		for _, letter := range random[2 : 2+min(try/3, 6)] { // so many share the stem that its numbers run short
			name += string(rune('a' + letter%26))
		}
		return fmt.Sprintf("%s%04d", name, binary.BigEndian.Uint16(random[:])%10_000)
	})
	people.Record(t, "posix.assigned", person, fmt.Sprintf("%s, uid %d", n.Name, n.ID))
	return n, err
}

// OfGroup gives a group's name and gid, if it has them.
func OfGroup(t *txn.T, path group.Path) (Name, bool) {
	return txn.One(t, (*Name).columns, `SELECT id, name FROM posix_names WHERE group_path = $1`, path)
}

// AssignGroup is [Assign] for a group. The prefix keeps its name from being wheel or docker. Only a name
// that no other group could have is bare: one that had to be respelt or cut ends in its gid.
func AssignGroup(t *txn.T, path group.Path, firstID int64) (Name, error) {
	if n, has := OfGroup(t, path); has {
		return n, nil
	}
	levels := strings.Split(string(path), ":")
	for i, level := range levels {
		level, _ = url.PathUnescape(level) // the hub has escaped it
		levels[i] = strings.ToLower(strings.Join(fold.ASCII(level), "-"))
	}
	name := "vo-" + strings.Join(levels, "_")
	return assign(t, "group_path", string(path), firstID, func(try int, id int64) string {
		if try == 0 && len(name) <= maxName && strings.EqualFold(strings.Join(levels, ":"), string(path)) {
			return name
		}
		number := "." + strconv.FormatInt(id, 10)
		return name[:min(len(name), maxName-len(number))] + number
	})
}

func assign(t *txn.T, column, owner string, firstID int64, propose func(try int, id int64) string) (n Name, err error) {
	t.Exec(`UPDATE posix_counter SET latest = CASE WHEN latest < $1 THEN $1 ELSE latest + 1 END`, firstID)
	n.ID, _ = txn.One(t, db.Single[int64], `SELECT latest FROM posix_counter`)
	if n.ID > math.MaxInt32 {
		return n, refusal.Conflict("All numbers for accounts and groups are used up.")
	}
	for try := 0; n.Name == "" || t.Exists(`posix_names WHERE name = $1`, n.Name); try++ {
		n.Name = propose(try, n.ID)
	}
	t.Insert(`posix_names (id, name, `+column+`)`, n.ID, n.Name, owner)
	return n, nil
}

// Move gives one person another's account, and so their files, if they have none. It reports whether it did.
func Move(t *txn.T, from, into people.ID) bool {
	return t.Exec(`UPDATE posix_names SET person = $2 WHERE person = $1 AND NOT EXISTS (SELECT 1 FROM posix_names WHERE person = $2)`, from, into)
}
