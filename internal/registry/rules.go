package registry

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/convert"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/registry/export"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// RuleSet is an identity provider's conversions for a service or a category.
type RuleSet struct {
	Owner    string    `json:"owner" jsonschema:"its entityID"`
	Target   string    `json:"target"`
	Schema   string    `json:"schema"`
	Text     string    `json:"text"`
	Outdated bool      `json:"outdated" jsonschema:"the service has since changed what it asks for"`
	Saved    time.Time `json:"saved"`

	owner, wishes string
	rules         *convert.RuleSet
	steps         []convert.Step
}

func (s *RuleSet) compile(schema *attribute.Schema) (err error) {
	if s.rules, err = convert.Read("rules", []byte(s.Text), schema); err != nil {
		return err
	} else if s.steps, err = s.rules.Steps(); err != nil {
		return err
	}
	return export.Check(s.steps)
}

// loadSets leaves out one that no longer fits the hub's schema.
func (r *Roster) loadSets(t *txn.T, was *Roster, schema *attribute.Schema) {
	compiled := make(map[string]*RuleSet)
	for _, sets := range was.sets {
		for _, s := range sets {
			compiled[s.Text] = s
		}
	}
	r.sets = make(map[string][]*RuleSet)
	for _, s := range txn.All(t, func(s *RuleSet) []any {
		return []any{&s.owner, &s.Target, &s.Schema, &s.Text, &s.wishes, &s.Outdated, db.Time(&s.Saved)}
	},
		`SELECT owner, target, origin, text, wishes, outdated, saved_at FROM rule_sets ORDER BY saved_at DESC, owner, target`) {
		if old := compiled[s.Text]; old != nil {
			s.rules, s.steps = old.rules, old.steps
		} else if s.compile(schema) != nil {
			continue
		}
		if m := r.byID[s.owner]; m != nil {
			s.Owner, r.sets[s.Schema] = m.EntityID, append(r.sets[s.Schema], &s)
		}
	}
}

// Schemas lists those that it reads rule sets for. The first is its own entityID.
func (e Entity) Schemas() []string {
	return append([]string{e.EntityID}, slices.DeleteFunc(slices.Clone(e.Terms.Schemas), func(schema string) bool { return schema == e.EntityID })...)
}

// wishesOf gives a hash of what a service asks for, or "" if the hub knows none by that name.
func (r *Registry) wishesOf(id string, now time.Time) string {
	if r.Catalog.Snapshot(now).Entry(id) == nil {
		return ""
	}
	service, _, err := r.Catalog.Member(id, entity.RoleSP, now)
	if err != nil {
		return ""
	}
	return Mark(export.Wishes(r.Source.Schema(), service))
}

// outdated does not wait for the mark to be stored.
func (r *Registry) outdated(s *RuleSet, now time.Time) bool {
	present := r.wishesOf(s.Target, now)
	return s.Outdated || s.wishes != "" && present != "" && present != s.wishes
}

// Share stores a rule set, in place of the owner's earlier one for the same target and schema.
func (r *Registry) Share(t *txn.T, e Entity, target, text string) error {
	const most, longest = 200, 64 << 10
	s := RuleSet{Target: target, Text: text, wishes: r.wishesOf(target, t.Now)}
	var err error
	if entry := r.Catalog.Snapshot(t.Now).Entry(e.EntityID); e.Published == 0 || entry == nil || !slices.Contains(entry.Roles, entity.RoleIdP) {
		return refusal.Conflict("Only an identity provider that is published can share rules.")
	} else if len(text) > longest {
		return refusal.Invalid("A rule set is over the limit of 64 KiB.")
	} else if s.wishes == "" && (target != r.Hub || target == "") {
		if s.Target, err = readCategory(target); err != nil || !r.isCategory(s.Target, t.Now) {
			return refusal.Invalid("%.200q is neither the entityID of a service that the hub knows, nor a category that it knows.", target)
		}
	}
	if err = s.compile(r.Source.Schema()); err == nil {
		err = errors.Join(s.rules.Test(), s.rules.CheckTargets(nil))
	}
	if err != nil {
		return refusal.Invalid("The rule set is refused: %.2000v", err)
	} else if s.Schema = cmp.Or(s.rules.Schema, e.EntityID); !slices.Contains(e.Schemas(), s.Schema) {
		return refusal.Invalid("Its schema, %.200q, is not among this entity’s. List it in the settings first.", s.Schema)
	} else if name := s.unoffered(r.home(e)); name != "" {
		return refusal.Invalid("It reads %.100s, which this entity does not offer. List that in the settings first.", name)
	}
	t.Exec(`DELETE FROM rule_sets WHERE owner = $1 AND target = $2 AND origin = $3`, e.ID, s.Target, s.Schema)
	if len(txn.All(t, db.Single[int], `SELECT 1 FROM rule_sets WHERE owner = $1`, e.ID)) >= most {
		return refusal.Conflict("It has %d rule sets, which is the limit.", most)
	}
	t.Insert(`rule_sets (owner, target, origin, text, wishes, outdated, saved_at)`, e.ID, s.Target, s.Schema, text, s.wishes, false, db.Time(&t.Now))
	e.record(t, "rules.shared", "for "+s.Target)
	r.changed(t)
	return nil
}

func (r *Registry) isCategory(uri string, now time.Time) bool {
	return slices.Contains(attribute.Categories, attribute.Category(uri)) || slices.ContainsFunc(r.Catalog.Snapshot(now).Entries, func(e *catalog.Entry) bool { return e.Has(entity.Category, uri) })
}

// Unshare removes one of an entity's own.
func (r *Registry) Unshare(t *txn.T, e Entity, target, schema string) error {
	if !t.Exec(`DELETE FROM rule_sets WHERE owner = $1 AND target = $2 AND origin = $3`, e.ID, target, cmp.Or(schema, e.EntityID)) {
		return refusal.NotFound("It has no rule set for that target and schema.")
	}
	e.record(t, "rules.removed", "for "+target)
	r.changed(t)
	return nil
}

// unoffered names an attribute that the rules need and a home does not offer, or gives "".
func (s *RuleSet) unoffered(home export.Home) attribute.Name {
	has := home.Names()
	for _, step := range s.steps {
		if i := slices.IndexFunc(step.From, func(name attribute.Name) bool { return !slices.Contains(has, name) }); i >= 0 {
			return step.From[i]
		}
		has = append(has, step.To)
	}
	return ""
}
