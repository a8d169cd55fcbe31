package attribute

import "slices"

// Set holds a person's attributes. No list in it is empty or has a value twice.
type Set map[Name][]string

// Add appends the values that are not there yet.
func (s Set) Add(name Name, values ...string) {
	seen := make(map[string]bool, len(s[name])+len(values))
	for _, value := range s[name] {
		seen[value] = true
	}
	all := slices.Clip(s[name])
	for _, value := range values {
		if value != "" && !seen[value] {
			seen[value], all = true, append(all, value)
		}
	}
	if len(all) > 0 {
		s[name] = all
	}
}

// First gives an attribute's first value, or "".
func (s Set) First(name Name) string {
	if values := s[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// Names lists the attributes that are present, in the schema's order.
func (s Set) Names() []Name {
	names := make([]Name, 0, len(s))
	for i := range Schema {
		if len(s[Schema[i].Name]) > 0 {
			names = append(names, Schema[i].Name)
		}
	}
	return names
}
