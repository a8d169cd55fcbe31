package profile

import (
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// demand is something that a category wants of a service.
type demand struct {
	what string
	met  func(*inspection, *entity.SP) bool
}

func inEnglish(text entity.Text) bool {
	return strings.HasPrefix(strings.ToLower(text.In().Lang)+"-", "en-")
}

// ownName leaves out the ServiceName that the model falls back on.
func (in *inspection) ownName(sp *entity.SP) entity.Text {
	if in.role("SPSSODescriptor").First(md, "Extensions").First(entity.MDUI.URI, "UIInfo").First(entity.MDUI.URI, "DisplayName").Text() == "" {
		return nil
	}
	return sp.UI.Name
}

var (
	post = demand{"an AssertionConsumerService for HTTP-POST", func(_ *inspection, sp *entity.SP) bool {
		return len(entity.WithBinding(sp.ACS, saml.BindingPOST)) > 0
	}}

	displayName = demand{"an mdui:DisplayName", func(in *inspection, sp *entity.SP) bool { return len(in.ownName(sp)) > 0 }}
	information = demand{"an mdui:InformationURL", func(_ *inspection, sp *entity.SP) bool { return len(sp.UI.InformationURL) > 0 }}
	privacy     = demand{"an mdui:PrivacyStatementURL", func(_ *inspection, sp *entity.SP) bool { return len(sp.UI.PrivacyURL) > 0 }}
	technical   = demand{"a technical contact", func(in *inspection, _ *entity.SP) bool { return in.hasContact(entity.Technical) }}
	anyContact  = demand{"a contact", func(in *inspection, _ *entity.SP) bool { return len(in.entity.Contacts) > 0 }}

	englishName        = demand{"an mdui:DisplayName in English", func(in *inspection, sp *entity.SP) bool { return inEnglish(in.ownName(sp)) }}
	englishDescription = demand{"an mdui:Description in English", func(_ *inspection, sp *entity.SP) bool { return inEnglish(sp.UI.Description) }}
	englishPrivacy     = demand{"an mdui:PrivacyStatementURL in English", func(_ *inspection, sp *entity.SP) bool { return inEnglish(sp.UI.PrivacyURL) }}

	requested = demand{"a RequestedAttribute", func(_ *inspection, sp *entity.SP) bool {
		return slices.ContainsFunc(sp.AttributeSets, func(set entity.AttributeSet) bool { return len(set.Requested) > 0 })
	}}
	requestedOrID = demand{"a RequestedAttribute or subject-id:req", func(in *inspection, sp *entity.SP) bool {
		return requested.met(in, sp) || len(in.entity.Values(entity.SubjectIDRequired)) > 0
	}}
)

var categories = []struct {
	uri     attribute.Category
	name    string
	code    Code
	demands []demand
}{
	{attribute.ResearchAndScholarship, "Research and Scholarship", CodeCategoryResearch, []demand{post, displayName, information, technical}},
	{attribute.Anonymous, "Anonymous Access", CodeCategoryAccess, []demand{displayName, information, anyContact}},
	{attribute.Pseudonymous, "Pseudonymous Access", CodeCategoryAccess, []demand{displayName, information, privacy, anyContact}},
	{attribute.Personalized, "Personalized Access", CodeCategoryAccess, []demand{displayName, information, privacy, anyContact}},
	{attribute.CodeOfConduct1, "the Code of Conduct v1", CodeCategoryConduct, []demand{englishPrivacy, requested}},
	{attribute.CodeOfConduct2, "the Code of Conduct v2", CodeCategoryConduct, []demand{englishName, englishDescription, englishPrivacy, requestedOrID}},
}

func (in *inspection) checkCategories() {
	at := in.root.First(md, "Extensions").First(entity.MDAttr.URI, "EntityAttributes")
	known := []string{entity.HideFromDiscovery, entity.Sirtfi, entity.Sirtfi2}
	for _, c := range categories {
		known = append(known, string(c.uri))
		if in.entity.SP == nil || !in.entity.Has(entity.Category, string(c.uri)) {
			continue
		}
		for _, d := range c.demands {
			if !d.met(in, in.entity.SP) {
				in.report(in.role("SPSSODescriptor"), c.code, "%s demands %s", c.name, d.what)
			}
		}
	}
	loosely := func(uri string) string {
		return strings.TrimSuffix(strings.Replace(strings.ToLower(uri), "https:", "http:", 1), "/")
	}
	for _, value := range slices.Concat(in.entity.Values(entity.Category), in.entity.Values(entity.CategorySupport), in.entity.Values(entity.Certification)) {
		if i := slices.IndexFunc(known, func(uri string) bool { return loosely(uri) == loosely(value) }); i >= 0 && known[i] != value {
			in.report(at, CodeCategoryMisspelt, "%q is probably meant to be %q", value, known[i])
		}
	}
	in.checkSirtfi(at)
}

func (in *inspection) checkSirtfi(at *xml.Element) {
	first, second := in.entity.Has(entity.Certification, entity.Sirtfi), in.entity.Has(entity.Certification, entity.Sirtfi2)
	if second && !first {
		in.report(at, CodeSirtfi, "Sirtfi 2 is asserted only together with %s", entity.Sirtfi)
	}
	if !first && !second {
		return
	}
	for contact := range in.root.Tree() { // a role may hold it too
		if contact.Is(md, "ContactPerson") {
			if c := entity.ReadContact(contact); c.Type == entity.Security && c.Email != "" && contact.First(md, "GivenName").Text() != "" {
				return
			}
		}
	}
	in.report(at, CodeSirtfi, "Sirtfi demands a REFEDS security contact with a GivenName and an EmailAddress")
}
