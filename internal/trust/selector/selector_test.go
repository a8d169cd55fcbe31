package selector_test

import (
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/selector"
	"github.com/fedhub/fedhub/internal/trust/trusttest"
)

func TestSelection(t *testing.T) {
	where := func(text string) selector.Selector {
		x := new(selector.Expression)
		testkit.Check(t, x.UnmarshalText([]byte(text)))
		return selector.Selector{Where: x}
	}
	entries := trusttest.Catalog(t,
		"ours", trusttest.IdPs(t, "a")+trusttest.With(trusttest.SP(t, "urn:s", "Sigma"), entity.Category, "urn:research"),
		"theirs", trusttest.With(testkit.Replace(t, trusttest.IdPs(t, "b"), "urn:federation", "urn:abroad"), entity.CategorySupport, "urn:research"),
	).Snapshot(testkit.Epoch).Entries
	for _, c := range []struct {
		want string
		selector.Selector
	}{
		{"a s b", selector.Selector{}},
		{"s b", selector.Selector{Entities: []string{"urn:b", "urn:s", "urn:A"}}},
		{"a b", selector.Selector{Roles: []entity.Role{entity.RoleIdP}}},
		{"a", selector.Selector{Roles: []entity.Role{entity.RoleIdP}, Sources: []string{"ours"}}},
		{"b", selector.Selector{Registrars: []string{"urn:abroad"}}},
		{"s b", selector.Selector{Categories: []string{"urn:research"}}},
		{"s", where(`"urn:research" in categories && name == "Sigma"`)},
		{"a", where(`scopes.exists(s, s.endsWith(".example")) && source != "theirs"`)},
		{"s b", where(`"sp" in roles || registrar == "urn:abroad" && entity_id.matches("^urn:")`)},
		{"failed failed b", where(`size(attributes["` + entity.CategorySupport + `"]) > 0`)},
	} {
		var got []string
		for _, e := range entries {
			picked, err := c.Picks(e)
			if err != nil {
				got = append(got, "failed")
			}
			if picked {
				got = append(got, strings.TrimPrefix(e.ID, "urn:"))
			}
		}
		testkit.Equal(t, strings.Join(got, " "), c.want)
	}
}

func TestAFaultyExpressionIsRefusedBeforeUse(t *testing.T) {
	for text, want := range map[string]string{
		`entityID == "a"`:   "the variables are entity_id",
		`name`:              "gives string, not true or false",
		`roles == "idp"`:    "no matching overload",
		`name = "a"`:        "at column 6",
		`name.matches("(")`: "invalid matches argument",
	} {
		testkit.WantError(t, new(selector.Expression).UnmarshalText([]byte(text)), want)
	}
}
