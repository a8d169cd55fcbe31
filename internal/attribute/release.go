package attribute

import "slices"

// Request is a service's wish for one attribute.
type Request struct {
	Name Name `json:"name"`
	// Values, if there are any, are the only ones wanted.
	Values []string `json:"values,omitempty"`
	// Essential marks an attribute without which the protocol's answer cannot be made.
	Essential bool `json:"essential,omitempty"`
}

// Identity is what the hub calls a person. It is empty for one whose home named nobody.
type Identity struct {
	Subject   string // the same towards every service
	Pseudonym string // towards this service alone
	Scope     string // the hub's own
}

// Release gives a service what it requests of a person's admitted attributes, and names
// the essential ones that it cannot have.
func Release(admitted Set, identity Identity, requests []Request) (released Set, missing []Name) {
	released = make(Set)
	for _, request := range requests {
		values := slices.Clone(available(request.Name, admitted, identity))
		if len(request.Values) > 0 {
			values = slices.DeleteFunc(values, func(v string) bool { return !slices.Contains(request.Values, v) })
		}
		if len(values) == 0 && request.Essential {
			missing = append(missing, request.Name)
		}
		released.Add(request.Name, values...)
	}
	return released, missing
}

func available(name Name, admitted Set, identity Identity) []string {
	issued := func(id, suffix string) []string {
		if id == "" {
			return nil
		}
		return []string{id + suffix}
	}
	switch name {
	case SubjectID, UniqueID:
		return issued(identity.Subject, "@"+identity.Scope)
	case PairwiseID:
		return issued(identity.Pseudonym, "@"+identity.Scope)
	case TargetedID:
		return issued(identity.Pseudonym, "")
	case ExternalAffiliation: // AARC-G025
		return slices.Concat(admitted[ScopedAffiliation], admitted[ExternalAffiliation])
	default:
		return admitted[name]
	}
}

// NeedsPseudonym reports whether any request is for an identifier that is the service's own.
func NeedsPseudonym(requests []Request) bool {
	return slices.ContainsFunc(requests, func(r Request) bool { return r.Name == PairwiseID || r.Name == TargetedID })
}
