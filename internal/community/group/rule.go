package group

import (
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// A rule is a home's ID, or a scoped affiliation. Neither can be asserted by another home, and
// both are looked up in an index, so a login costs the same however many groups have rules.

// Facts gives the rules that a login meets.
func Facts(home string, admitted attribute.Set) []string {
	const most = 50
	all := append([]string{home}, admitted.Texts(attribute.ScopedAffiliation)...)
	return all[:min(len(all), most)]
}

// Rules lists who joins at login.
func (g Group) Rules(t *txn.T) []string {
	return txn.All(t, db.Single[string], `SELECT rule FROM group_rules WHERE group_id = $1 ORDER BY rule`, g.ID)
}

// SetRules replaces them, and ends the memberships whose login met none of the new ones.
func (g Group) SetRules(t *txn.T, rules []string) error {
	rules, err := tidy(rules)
	if err != nil {
		return err
	}
	t.Exec(`DELETE FROM group_rules WHERE group_id = $1`, g.ID)
	for _, rule := range rules {
		if !attribute.IsURI(rule) {
			if rule = attribute.LowerASCII(rule); attribute.Standard.Check(attribute.Standard.Of(attribute.ScopedAffiliation), rule) != nil || !attribute.IsDomain(attribute.ScopeOf(rule)) {
				return refusal.Invalid("%.100q is neither an affiliation such as staff@example.org nor a home’s entityID or issuer. The affiliations are %s.", rule, strings.Join(attribute.Affiliations, ", "))
			}
		}
		t.Exec(`INSERT INTO group_rules (rule, group_id) VALUES ($1, $2) ON CONFLICT DO NOTHING`, rule, g.ID)
		t.Exec(`UPDATE memberships SET rule = $1 WHERE group_id = $2 AND rule <> '' AND replace(facts, $3, '') <> facts`, rule, g.ID, " "+rule+" ")
	}
	g.record(t, "group.changed", "", "rules "+strings.Join(rules, " "))
	// The sweep then removes them in batches, with all that follows from that.
	t.Exec(`UPDATE memberships SET ends_at = $2 WHERE group_id = $1 AND rule <> '' AND rule NOT IN (SELECT rule FROM group_rules WHERE group_id = $1)`, g.ID, db.Time(&t.Now))
	people.StirAll(t, `SELECT person FROM memberships WHERE group_id = $1 AND rule <> '' AND ends_at <= $2`, g.ID, db.Time(&t.Now))
	return nil
}

type ruled struct {
	Group
	rule string
}

func (r *ruled) columns() []any { return append(r.Group.columns(), &r.rule) }

// ApplyRules brings a person's memberships in line with what a home has just said of them, until a time.
func ApplyRules(t *txn.T, person people.ID, home string, facts []string, until time.Time) {
	var met []ruled
	for _, fact := range facts {
		met = append(met, txn.All(t, (*ruled).columns, `SELECT `+groupColumns+`, r.rule FROM group_rules r JOIN community_groups g ON g.id = r.group_id WHERE r.rule = $1
			AND NOT EXISTS (SELECT 1 FROM departures d JOIN object_tree o ON o.ancestor = d.group_id WHERE d.person = $2 AND o.descendant = g.id)`, fact, person)...)
	}
	for _, had := range txn.All(t, (*ruled).columns, `SELECT `+groupColumns+`, m.rule FROM memberships m JOIN community_groups g ON g.id = m.group_id WHERE m.person = $1 AND m.home = $2`, person, home) {
		if !slices.ContainsFunc(met, func(r ruled) bool { return r.ID == had.ID }) {
			had.end(t, person, "", "member.removed")
		}
	}
	if len(met) > 0 {
		expire(t, `m.person = $2`, person)
	}
	for _, r := range met {
		// Someone whom a manager has put in it or below it needs no rule, whose end would take that along.
		if _, is := r.TermOf(t, person); !is && !t.Exists(`memberships m JOIN object_tree o ON o.descendant = m.group_id WHERE o.ancestor = $1 AND m.person = $2 AND m.role = '' AND m.rule = ''`, r.ID, person) {
			r.put(t, person, Term{Rule: r.rule, Ends: until}, home)
		}
		t.Exec(`UPDATE memberships SET rule = $1, home = $2, facts = $3, ends_at = $4 WHERE group_id = $5 AND person = $6 AND rule <> ''`,
			r.rule, home, " "+strings.Join(facts, " ")+" ", db.Time(&until), r.ID, person)
	}
}
