package attribute

import (
	"slices"
	"strings"
)

// Group is an entitlement that states a membership, as AARC-G069 has it. The forms of G002
// and of the 2017 blueprint read the same way.
type Group struct {
	Namespace string
	Path      []string // the group, and then its subgroups
	Role      string
}

const (
	groupMark = ":group:"
	roleMark  = "role="
)

// ParseGroup reads an entitlement into its normal form. The authority after a # does not count.
func ParseGroup(entitlement string) (g Group, ok bool) {
	entitlement, _, _ = strings.Cut(entitlement, "#")
	namespace, rest, found := strings.Cut(entitlement, groupMark)
	if g.Namespace = LowerASCII(namespace); !found || !strings.HasPrefix(g.Namespace, "urn:") || strings.Contains(g.Namespace+":", groupMark) {
		return Group{}, false
	}
	g.Path = strings.Split(upperEscapes(rest), ":")
	last := len(g.Path) - 1
	if role, has := strings.CutPrefix(g.Path[last], roleMark); has && role != "" {
		g.Path, g.Role = g.Path[:last], role
	}
	return g, len(g.Path) > 0 && !slices.ContainsFunc(g.Path, func(part string) bool { return part == "" || strings.HasPrefix(part, roleMark) })
}

func (g Group) String() string {
	text := g.Namespace + groupMark + strings.Join(g.Path, ":")
	if g.Role != "" {
		text += ":" + roleMark + g.Role
	}
	return text
}

// Implies reports whether whoever holds g also holds other. A member of a subgroup belongs to
// each group above it, and a role counts only in the very group that it is attached to.
func (g Group) Implies(other Group) bool {
	if other.Role != "" {
		return g.String() == other.String()
	}
	return g.Namespace == other.Namespace && len(g.Path) >= len(other.Path) && slices.Equal(g.Path[:len(other.Path)], other.Path)
}
