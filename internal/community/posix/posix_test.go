package posix_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/posix"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db/dbtest"
	"github.com/fedhub/fedhub/internal/testkit"
)

func TestANameInAnyScriptGivesAValidOne(t *testing.T) {
	for name, want := range map[string]string{
		"Zoë O'Brien": "zobrien", "Müller-Lüdenscheidt, Jörg": "jmullerluden", "Лия Щукина": "lshchukina", "王小明": "wangxiaoming", "Σοφία": "sophia", "김 민준": "gminjun",
		"root": "root", "": "user", "🙂 123 ../": "user",
	} {
		testkit.Equal(t, posix.Stem(name), want)
	}
	rapid.Check(t, func(t *rapid.T) {
		if name := posix.Stem(rapid.String().Draw(t, "name")) + "0000"; !posix.IsPersonal(name) || !posix.IsName(name) {
			t.Fatal(name)
		}
	})
}

func TestNoNameOrNumberIsGivenTwice(t *testing.T) {
	runner := txn.Runner{DB: dbtest.Open(t, dbtest.Location(t)), Now: new(testkit.Clock).Now}
	testkit.Check(t, runner.Do(t.Context(), func(tx *txn.T) error {
		var names []string
		for _, path := range []string{"wheel", "polar:ice", "Polar-Ice", "polar_ice", "polar:%E6%B0%B7", "polar:bing", "polar:" + strings.Repeat("x", 40), "wheel"} {
			name, err := posix.AssignGroup(tx, group.Path(path), 100_000)
			testkit.Check(t, err)
			names = append(names, name.Name)
		}
		testkit.Equal(t, strings.Join(names, " "), "vo-wheel vo-polar_ice vo-polar-ice vo-polar-ice.100003 vo-polar_bing.100004 vo-polar_bing vo-polar_xxxxxxxxxxxxxxxx.100006 vo-wheel")

		// So many namesakes draw the same digits, and a lower first_id takes nothing back.
		seen, form := make(map[string]bool), regexp.MustCompile(`^root[a-z]*\d{4}$`)
		for i := range 400 {
			name, err := posix.Assign(tx, people.ID(fmt.Sprint(i)), "root", 70_000)
			testkit.Equal(t, fmt.Sprint(name.ID, seen[name.Name], form.MatchString(name.Name), err), fmt.Sprint(100_007+i, false, true, nil))
			seen[name.Name] = true
		}
		again, err := posix.Assign(tx, "0", "Another Name", 70_000)
		testkit.Equal(t, again.ID, 100_007)
		return err
	}))
}
