package release

import (
	"slices"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// Bundle is the attributes that a category's specification gives to the services in it.
type Bundle string

const codeOfConduct Bundle = "code-of-conduct" // both versions

// UnmarshalText implements encoding.TextUnmarshaler.
func (b *Bundle) UnmarshalText(text []byte) error {
	var names []Bundle
	for _, name := range attribute.CategoryNames {
		names = append(names, Bundle(name))
	}
	return yamlfile.OneOf(b, text, append(names, codeOfConduct)...)
}

// Categories gives the categories that it serves.
func (b Bundle) Categories() []attribute.Category {
	if b == codeOfConduct {
		return []attribute.Category{attribute.CodeOfConduct1, attribute.CodeOfConduct2}
	}
	return []attribute.Category{attribute.Categories[slices.Index(attribute.CategoryNames, string(b))]}
}

// addBundle permits what a category gives, through a rule.
func (p *Plan) addBundle(category attribute.Category, by permit, person attribute.Set) {
	give := func(need attribute.Need, names ...attribute.Name) {
		for _, name := range names {
			p.add(by, attribute.Request{Name: name, Need: need})
		}
	}
	contact := func() {
		give(attribute.Required, attribute.Mail)
		give(attribute.Expected, attribute.DisplayName, attribute.GivenName, attribute.Surname)
		// Either form of the name will do, and not everyone has two names.
		if len(person[attribute.GivenName])+len(person[attribute.Surname]) == 0 {
			give(attribute.Required, attribute.DisplayName)
		}
	}
	switch category {
	case attribute.ResearchAndScholarship:
		give(attribute.Required, attribute.PrincipalName)
		p.identifierBy = &by
		if mayBeReassigned(person) {
			give(attribute.Expected, attribute.TargetedID)
		}
		contact()
		give(attribute.Optional, attribute.ScopedAffiliation)
	case attribute.Anonymous:
		give(attribute.Expected, attribute.HomeOrganization, attribute.ScopedAffiliation)
		return
	case attribute.Pseudonymous:
		give(attribute.Required, attribute.PairwiseID)
		give(attribute.Expected, attribute.HomeOrganization, attribute.ScopedAffiliation, attribute.Assurance)
		p.Assures = true
	case attribute.Personalized:
		give(attribute.Required, attribute.SubjectID)
		contact()
		give(attribute.Expected, attribute.HomeOrganization, attribute.ScopedAffiliation, attribute.Assurance)
		p.Assures = true
	case attribute.CodeOfConduct1:
		p.wishes = append(p.wishes, wish{by, RequiredOnly, false})
	case attribute.CodeOfConduct2:
		p.wishes = append(p.wishes, wish{by, AllRequested, false})
	}
	// Every category but Anonymous Access lets a service know a person again.
	p.pseudonymBy = &by
}

func mayBeReassigned(person attribute.Set) bool {
	names := person[attribute.PrincipalName]
	return len(names) > 0 && names[0].Source != attribute.Hub && !person.Has(attribute.Assurance, attribute.RAF+"/ID/eppn-unique-no-reassign")
}

// Bundled lists the attributes that a category gives whoever is in it, whatever they ask for.
func Bundled(schema *attribute.Schema, category attribute.Category) (names []attribute.Name) {
	p := Plan{schema: schema}
	p.addBundle(category, permit{}, nil)
	for _, given := range p.permits {
		if !slices.Contains(names, given.name) {
			names = append(names, given.name)
		}
	}
	return names
}
