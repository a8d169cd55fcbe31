package entity

import (
	"slices"

	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// EditExtensions changes the Extensions of an EntityDescriptor that has no Signature. It
// makes the element if there is none, and leaves none that is empty, which the schema forbids.
func EditExtensions(e *xml.Element, edit func(extensions *xml.Element)) {
	extensions := e.First(MD.URI, "Extensions")
	if extensions == nil {
		extensions = MD.New("Extensions")
		e.Insert(0, extensions)
	}
	edit(extensions)
	e.Remove(func(child *xml.Element) bool { return child == extensions && childless(child) })
}

func childless(e *xml.Element) bool {
	return !slices.ContainsFunc(e.Children, func(n xml.Node) bool { return n.Kind == xml.Start })
}

// StripAttributes removes values of entity attributes, or all of a name that is given with none.
func StripAttributes(extensions *xml.Element, unwanted Attributes) {
	for list := range extensions.All(MDAttr.URI, "EntityAttributes") {
		list.Remove(func(a *xml.Element) bool {
			name := xml.Trim(a.Attr("Name"))
			if !slices.ContainsFunc(unwanted, func(u saml.Attribute) bool { return u.Name == name }) {
				return false
			}
			a.Remove(func(value *xml.Element) bool { return unwanted.Has(name, value.Text()) })
			return childless(a) || slices.ContainsFunc(unwanted, func(u saml.Attribute) bool { return u.Name == name && len(u.Values) == 0 })
		})
	}
	extensions.Remove(func(e *xml.Element) bool { return e.Is(MDAttr.URI, "EntityAttributes") && childless(e) })
}

// AddAttributes adds entity attributes to an Extensions element, keeping one list there and
// one Attribute for a name.
func AddAttributes(extensions *xml.Element, attributes []saml.Attribute) {
	for _, a := range attributes {
		if len(a.Values) == 0 {
			continue
		}
		list := extensions.First(MDAttr.URI, "EntityAttributes")
		if list == nil {
			list = MDAttr.New("EntityAttributes")
			extensions.Add(list)
		}
		mergeAttribute(list, a)
	}
}

func mergeAttribute(list *xml.Element, a saml.Attribute) {
	for existing := range list.All(saml.NamespaceAssertion, "Attribute") {
		if xml.Trim(existing.Attr("Name")) != a.Name {
			continue
		}
		present := make(map[string]bool)
		for value := range existing.Elements() {
			present[value.Text()] = true
		}
		for value := range a.Element().Elements() {
			if !present[value.Text()] {
				existing.Add(value)
			}
		}
		return
	}
	list.Add(a.Element())
}
