package people_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/db/dbtest"
	"github.com/fedhub/fedhub/internal/testkit"
)

func find(t *testing.T, d *db.DB, home, subjectID, principalName string) (person people.ID) {
	t.Helper()
	attributes := attribute.Set{}
	attributes.Add(attribute.PrincipalName, attribute.Value{Text: principalName})
	attributes.Add(attribute.SubjectID, attribute.Value{Text: subjectID})
	if err := d.Tx(t.Context(), func(tx db.Querier) (err error) {
		person, err = people.Find(t.Context(), tx, home, people.FromAttributes(attributes, nil), testkit.Epoch)
		return err
	}); err != nil {
		t.Error(err)
	}
	return person
}

func TestAPersonOutlivesChangesOfNameButANameDoesNotCarryThePerson(t *testing.T) {
	d := dbtest.Open(t, dbtest.Location(t))
	ann := find(t, d, "home", "", "ann@x")
	testkit.Equal(t, find(t, d, "home", "", "ANN@x"), ann)
	testkit.Equal(t, find(t, d, "home", "1@x", "ann@x"), ann)     // the home begins to send a better identifier
	testkit.Equal(t, find(t, d, "home", "1@x", "married@x"), ann) // she is renamed

	successor := find(t, d, "home", "2@x", "ann@x")
	testkit.Equal(t, successor != ann, true)
	testkit.Equal(t, find(t, d, "home", "", "ann@x"), successor)
	testkit.Equal(t, find(t, d, "home", "1@x", ""), ann)
	testkit.Equal(t, find(t, d, "other home", "1@x", "married@x") != ann, true)
	newcomer, err := people.Find(t.Context(), d, "home", []people.Identifier{{Kind: people.PairwiseID, Value: "p@x"}, {Kind: people.PrincipalName, Value: "married@x"}}, testkit.Epoch)
	testkit.Check(t, err)
	testkit.Equal(t, newcomer != ann, true)
	testkit.Equal(t, find(t, d, "home", "", ""), "")
	testkit.Equal(t, find(t, d, "home", "", strings.Repeat("x", 5000)), "")
}

func TestSimultaneousFirstLoginsMakeOnePersonAndOnePseudonym(t *testing.T) {
	d := dbtest.Open(t, dbtest.Location(t))
	results := make([]string, 8)
	var logins sync.WaitGroup
	for i := range results {
		logins.Go(func() {
			person := find(t, d, "home", "1@x", "ann@x")
			pseudonym, err := people.Pseudonym(t.Context(), d, person, "service", testkit.Epoch)
			if err != nil {
				t.Error(err)
			}
			results[i] = string(person) + pseudonym
		})
	}
	logins.Wait()
	for _, result := range results {
		testkit.Equal(t, result, results[0])
	}
	var created int
	testkit.Check(t, d.QueryRowContext(t.Context(), `SELECT count(*) FROM audit WHERE action = 'person.created'`).Scan(&created))
	testkit.Equal(t, created, 1)
}

func TestADerivedIDIsNotIssuedAgainOnceItsLoginHasGone(t *testing.T) {
	d := dbtest.Open(t, dbtest.Location(t))
	for name, part := range map[people.ID]func(*txn.T, people.ID){
		"unlinked": func(t *txn.T, id people.ID) { people.Detach(t, id, "home") },
		"deleted":  func(t *txn.T, id people.ID) { people.Close(t, id, people.Deleted) },
	} {
		arrive := func() people.ID {
			id, err := people.Find(t.Context(), d, "home", []people.Identifier{{Kind: people.Subject, Value: string(name), Derived: name}}, testkit.Epoch)
			testkit.Check(t, err)
			return id
		}
		testkit.Equal(t, arrive(), name)
		testkit.Check(t, txn.Run(t.Context(), d, testkit.Epoch, func(t *txn.T) error {
			part(t, name)
			return nil
		}))
		again := arrive()
		testkit.Equal(t, again != name && again == arrive(), true)
	}
}

func TestASearchFindsEachPersonOnceHoweverCommonItsWords(t *testing.T) {
	d := dbtest.Open(t, dbtest.Location(t))
	testkit.Check(t, d.Tx(t.Context(), func(q db.Querier) error {
		return txn.Run(t.Context(), q, testkit.Epoch, func(tx *txn.T) error {
			for i := range 240 {
				id, err := people.Find(tx.Ctx, q, "home", []people.Identifier{{Kind: people.Subject, Value: strconv.Itoa(i)}}, tx.Now)
				tx.Check(err)
				people.Visited(tx, id, "home", people.Visit{Profile: people.Profile{Name: []string{"Ada Adams", "Åda Berg", "Adalbert Adams", "Bo Adams"}[i%4]}})
			}
			for text, want := range map[string]int{"": 240, "ada": 240, "ada a": 240, "ad be": 60, "adams": 180, "berg bo": 0, "%": 0} {
				var found []people.ID
				for s := (db.Search{Text: text}); found == nil || s.After != ""; {
					page := people.List(tx, s, "")
					found, s.After = append([]people.ID{}, found...), page.Next
					for _, p := range page.Items {
						found = append(found, p.ID)
					}
				}
				testkit.Equal(t, fmt.Sprint(text, len(found), len(slices.Compact(slices.Sorted(slices.Values(found))))), fmt.Sprint(text, want, want))
			}
			return nil
		})
	}))
}
