package group

import (
	"cmp"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
)

// Held is a group that a person belongs to.
type Held struct {
	Group
	// Implied tells that they do only as a member of a group below it.
	Implied bool      `json:"implied"`
	Ends    time.Time `json:"ends,omitzero"`
	Rule    string    `json:"rule,omitempty"`
	Roles   []Term    `json:"roles"`

	bounded bool // by the end of a membership above it
	// given tells that it rests on some membership that no rule made, and givenEnds until when.
	given     bool
	givenEnds time.Time
}

// Renewable reports whether there is an end to put off.
func (h Held) Renewable() bool {
	return !h.Implied && (h.Rule == "" && !h.bounded && !h.Ends.IsZero() || slices.ContainsFunc(h.Roles, func(r Term) bool { return !r.Ends.Equal(h.Ends) }))
}

// sooner takes the zero time for never.
func sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// line is a membership or a role, beside one of the groups that it implies.
type line struct {
	Group
	term    Term
	in      Path
	manages bool
	bounded bool
}

// Of lists a person's groups by path, the implied ones too. Nothing outlasts a membership of a group above it.
func Of(t *txn.T, person people.ID) []Held {
	lines := txn.All(t, func(l *line) []any { return append(append(l.columns(), l.term.columns()...), &l.in, &l.manages) },
		`SELECT `+groupColumns+`, `+termColumns+`, own.path, EXISTS (SELECT 1 FROM roles WHERE kind = 'manager' AND object = g.id AND person = $1)
		FROM memberships m JOIN community_groups own ON own.id = m.group_id JOIN object_tree o ON o.descendant = m.group_id JOIN community_groups g ON g.id = o.ancestor
		WHERE m.person = $1`, person)
	ends := make(map[Path]time.Time)
	for _, l := range lines {
		if l.term.Role == "" {
			ends[l.in] = l.term.Ends
		}
	}
	slices.SortFunc(lines, func(a, b line) int { return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.term.Role, b.term.Role)) })
	all := []Held{}
	for _, l := range lines {
		for p := l.in; p != ""; p = p.parent() {
			l.term.Ends = sooner(l.term.Ends, ends[p])
		}
		l.bounded = !l.term.Ends.Equal(ends[l.in])
		if !l.term.Ends.IsZero() && !l.term.Ends.After(t.Now) {
			continue
		}
		if len(all) == 0 || all[len(all)-1].ID != l.ID {
			all = append(all, Held{Group: l.Group, Implied: true, Ends: l.term.Ends, Roles: []Term{}})
		}
		all[len(all)-1].add(l)
	}
	return all
}

func (h *Held) add(l line) {
	if sooner(h.Ends, l.term.Ends).Equal(h.Ends) {
		h.Ends = l.term.Ends
	}
	if l.term.Role == "" && l.term.Rule == "" && (!h.given || sooner(h.givenEnds, l.term.Ends).Equal(h.givenEnds)) {
		h.given, h.givenEnds = true, l.term.Ends
	}
	if l.manages && len(h.Roles) == 0 {
		h.Roles = append(h.Roles, Term{Role: string(role.Manager), Since: l.term.Since})
	}
	if l.manages {
		h.Roles[0].Ends = h.Ends
	}
	if l.in != h.Path {
		return
	}
	if l.term.Role == "" {
		h.Implied, h.Rule, h.bounded = false, l.term.Rule, l.bounded
	} else {
		h.Roles = append(h.Roles, l.term)
	}
}
