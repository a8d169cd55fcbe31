package profile

import (
	"regexp"
	"slices"
	"unicode/utf8"

	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

var (
	md = entity.MD.URI

	absoluteURI = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:\S+$`)
	eduGAINID   = regexp.MustCompile(`^(https?://|urn:)`)
	mailto      = regexp.MustCompile(`^mailto:[^@\s]+@[^@\s]+$`)
)

const maxInteroperableID = 256

func (in *inspection) checkIdentity() {
	switch {
	case !absoluteURI.MatchString(in.id):
		in.report(nil, CodeEntityID, "the entityID is not an absolute URI without spaces")
	case in.profile == SAML2Int && utf8.RuneCountInString(in.id) > maxInteroperableID:
		in.report(nil, CodeEntityID, "the entityID is longer than %d characters", maxInteroperableID)
	case in.profile == EduGAIN && !eduGAINID.MatchString(in.id):
		in.report(nil, CodeEntityID, "the entityID does not begin with https://, http:// or urn:")
	}
	extensions := in.root.First(md, "Extensions")
	if in.entity.Registrar == "" {
		in.report(extensions, CodeRegistrationMissing, "it does not say which federation registered it")
	}
	for _, name := range []xml.Name{entity.MDRPI.Name("RegistrationInfo"), entity.MDAttr.Name("EntityAttributes")} {
		if all := slices.Collect(extensions.All(name.Space, name.Local)); len(all) > 1 {
			in.report(all[1], CodeExtensionRepeated, "it has %d %s elements", len(all), name.Local)
		}
	}
	if o := in.entity.Organization; len(o.Name) == 0 || len(o.DisplayName) == 0 || len(o.URL) == 0 {
		in.report(in.root.First(md, "Organization"), CodeOrganizationMissing, "its Organization is absent, or lacks a name, a display name or a web address")
	}
}

func (in *inspection) hasContact(kind entity.ContactType) bool {
	return slices.ContainsFunc(in.entity.Contacts, func(c entity.Contact) bool { return c.Type == kind && c.Email != "" })
}

func (in *inspection) checkContacts() {
	switch {
	case in.hasContact(entity.Technical):
	case in.hasContact(entity.Support):
		in.report(nil, CodeContactTechnical, "it has a support contact, but no technical one")
	default:
		in.report(nil, CodeContactMissing, "it has no technical or support contact with an e-mail address")
	}
}
