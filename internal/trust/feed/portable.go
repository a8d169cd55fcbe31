package feed

import (
	"cmp"
	"fmt"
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

var optional = []string{
	"DisplayName", "Description", "Keywords", "Logo", "InformationURL", "PrivacyStatementURL", "IPHint", "DomainHint", "GeolocationHint",
	"Company", "GivenName", "SurName", "EmailAddress", "TelephoneNumber", "NameIDFormat", "AttributeProfile", "ServiceDescription", "RegistrationPolicy",
}

func dispensable(e *xml.Element) bool {
	return slices.Contains([]string{entity.MD.URI, entity.MDUI.URI, entity.MDRPI.URI}, e.Name.Space) && slices.Contains(optional, e.Name.Local) && e.Text() == ""
}
