package feed

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"

	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/schema"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// spellOutDefaults writes the attributes that have a default in their schema. Shibboleth's
// validating parser adds them before it verifies, so a signature without them would fail there.
func spellOutDefaults(root *xml.Element) {
	for e := range root.Tree() {
		switch {
		case e.Is(entity.ShibMD.URI, "Scope"):
			e.Set("regexp", cmp.Or(e.Attr("regexp"), "false"))
		case e.Is(entity.ShibMD.URI, "KeyAuthority"):
			e.Set("VerifyDepth", cmp.Or(e.Attr("VerifyDepth"), "1"))
		}
	}
}

// validate tells why other software would refuse a feed with the entity in it, or gives "".
// It first removes the empty elements that can be done without.
func validate(root *xml.Element) string {
	if why := unportable(root, 1, make(map[string]bool)); why != "" {
		return why
	}
	found := new(schema.Validator).Entity(root)
	if slices.ContainsFunc(found, func(v schema.Violation) bool { return v.Empty }) {
		for e := range root.Tree() {
			e.Remove(dispensable)
		}
		found = new(schema.Validator).Entity(root)
	}
	switch {
	case len(found) == 0:
		return ""
	case found[0].Empty:
		return fmt.Sprintf("it is not valid SAML: line %d: %s", found[0].Line, found[0].Message)
	}
	return fmt.Sprintf("it is not schema-valid: line %d: %s", found[0].Line, found[0].Message)
}

// namespaceSyntax is what libxml2 canonicalises as others do: an absolute URI with nothing in it that needs an escape.
var namespaceSyntax = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9+.-]*:(//[\w.-]+(:\d+)?(/|$)|[\w.-]|/[\w.-])([\w.~:/?=+,;@-]|%[0-9A-Fa-f]{2})*(#[\w.-]*)?)?$`)

// unportable finds what is valid, and would still keep other software from reading or verifying a feed. It removes processing instructions, which Shibboleth refuses.
func unportable(e *xml.Element, depth int, sound map[string]bool) string {
	const deepest = xml.MaxDepth / 2 // others wrap it in their own aggregates
	if depth > deepest {
		return fmt.Sprintf("it is nested more than %d deep, at line %d", deepest, e.Line)
	}
	for i := -1; i < len(e.Attrs)+len(e.Decls); i++ {
		var space string
		switch {
		case i < 0:
			space = e.Name.Space
		case i < len(e.Attrs):
			space = e.Attrs[i].Name.Space
		default:
			space = e.Decls[i-len(e.Attrs)].URI
		}
		if space != "" && !sound[space] {
			if sound[space] = namespaceSyntax.MatchString(space); !sound[space] {
				return fmt.Sprintf("its namespace %.100q, at line %d, is not a plain absolute URI", space, e.Line)
			}
		}
	}
	e.Children = slices.DeleteFunc(e.Children, func(n xml.Node) bool { return n.Kind == xml.Instruction })
	for child := range e.Elements() {
		if why := unportable(child, depth+1, sound); why != "" {
			return why
		}
	}
	return ""
}

var optional = []string{
	"DisplayName", "Description", "Keywords", "Logo", "InformationURL", "PrivacyStatementURL", "IPHint", "DomainHint", "GeolocationHint",
	"Company", "GivenName", "SurName", "EmailAddress", "TelephoneNumber", "NameIDFormat", "AttributeProfile", "ServiceDescription", "RegistrationPolicy",
}

func dispensable(e *xml.Element) bool {
	return slices.Contains([]string{entity.MD.URI, entity.MDUI.URI, entity.MDRPI.URI}, e.Name.Space) && slices.Contains(optional, e.Name.Local) && e.Text() == ""
}
