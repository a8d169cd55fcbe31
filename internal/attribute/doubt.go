package attribute

import "slices"

// Doubt says that an attribute may lack a value: its source did not answer, or could not be understood.
type Doubt struct {
	Name Name
	// Prefixes, if there are any, are the only entitlements that could be lacking.
	Prefixes []Prefix
	Source   Source
	Why      string
}

// Doubts are all that there are about one person.
type Doubts []Doubt

// About says why an attribute may lack a value, or gives "". With entitlements, only a lack
// of those, or of any below them, counts.
func (all Doubts) About(name Name, entitlements ...string) string {
	for _, d := range all {
		overlaps := func(entitlement string) bool {
			return Touched(d.Prefixes, entitlement) || slices.ContainsFunc(d.Prefixes, func(p Prefix) bool { return Prefix(entitlement).Touches(string(p)) })
		}
		if d.Name == name && (name != Entitlement || d.Prefixes == nil || entitlements == nil || slices.ContainsFunc(entitlements, overlaps)) {
			return d.Why
		}
	}
	return ""
}

// Yields lists an attribute, and those that the hub works out from it.
func Yields(name Name) []Name {
	switch name {
	case Mail:
		return []Name{name, OwnMail}
	case PrincipalName:
		return []Name{name, ExternalID}
	case PrimaryAffiliation:
		return []Name{name, Affiliation}
	case ScopedAffiliation:
		return []Name{name, ExternalAffiliation}
	default:
		return []Name{name}
	}
}
