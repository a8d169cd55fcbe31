package consent

import (
	"net/url"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/release"
)

// Row is the values that a person is shown under one label, and chooses on together.
type Row struct {
	Key      string
	Label    string
	Optional bool
	Values   []Shown

	verdicts []release.Verdict
}

// Shown is a value as it is, and in plain words if it is a code.
type Shown struct {
	Text, Plain string
	Source      attribute.Source
}

// Rows lays an offer out.
func (o *Offer) Rows() []Row {
	var rows []Row
	seen := make(map[[2]string]bool)
	for _, v := range o.Values {
		d := o.schema.Of(v.Name)
		label := d.Label
		if v.Name == attribute.PrincipalName && v.Source == attribute.Hub {
			label = o.schema.Of(attribute.SubjectID).Label
		}
		i := slices.IndexFunc(rows, func(r Row) bool { return r.Label == label && r.Optional == v.Optional })
		if i < 0 {
			i, rows = len(rows), append(rows, Row{Key: string(v.Name), Label: label, Optional: v.Optional})
		}
		row := &rows[i]
		row.verdicts = append(row.verdicts, v)
		if key := [2]string{label, essence(v)}; !seen[key] {
			seen[key], row.Values = true, append(row.Values, Show(d, v.Value))
		}
	}
	return rows
}

// WithheldIn reports whether the person withheld the row before.
func (r Row) WithheldIn(a Agreement) bool {
	return r.Optional && slices.ContainsFunc(r.verdicts, func(v release.Verdict) bool { return slices.Contains(a.Withheld, v.Name) })
}

var affiliations = map[string]string{
	"faculty": "Teacher or researcher", "staff": "Staff", "employee": "Employee", "student": "Student", "member": "Member",
	"affiliate": "Affiliate", "alum": "Former student", "library-walk-in": "Library visitor",
}

var assurances = map[string]string{
	"":                            "Follows the REFEDS rules on identity",
	"/version/2":                  "Follows version 2 of those rules",
	"/ID/unique":                  "Your identifier is yours alone",
	"/ID/eppn-unique-no-reassign": "Your login name is never given to anyone else",
	"/ID/eppn-unique-reassign-1y": "Your login name may be given to another, a year after you leave",
	"/IAP/low":                    "Identity checked at a basic level",
	"/IAP/medium":                 "Identity checked at a medium level",
	"/IAP/high":                   "Identity checked at a high level",
	"/IAP/local-enterprise":       "Trusted for your institution’s own administration",
	"/ATP/ePA-1m":                 "Affiliation up to date within a month",
	"/ATP/ePA-1d":                 "Affiliation up to date within a day",
	"/profile/cappuccino":         "Enough for research of low risk",
	"/profile/espresso":           "Enough for research of high risk",
}

// Show puts a value in plain words, where it is not plain already.
func Show(d *attribute.Definition, v attribute.Value) Shown {
	shown := Shown{Text: v.Text, Source: v.Source}
	word, scope, scoped := strings.Cut(v.Text, "@")
	group, isGroup := attribute.ParseGroup(v.Text)
	suffix, isRAF := strings.CutPrefix(v.Text, attribute.RAF)
	switch t, isTime := d.Syntax.Time(v.Text); {
	case d.Syntax.IsAffiliation() && affiliations[word] != "":
		if shown.Plain = affiliations[word]; scoped {
			shown.Plain += " at " + scope
		}
	case d.Name == attribute.Entitlement && isGroup:
		shown.Plain = "Member of " + unescaped(strings.Join(group.Path, " › "))
		if group.Role != "" {
			shown.Plain += ", as " + unescaped(group.Role)
		}
	case d.Name == attribute.Entitlement && v.Text == "urn:mace:dir:entitlement:common-lib-terms":
		shown.Plain = "May use your library’s licences"
	case d.Name == attribute.Entitlement && v.Source == attribute.Hub:
		shown.Plain = "A right at this service"
	case d.Name == attribute.Entitlement && v.Source == attribute.Community:
		shown.Plain = "A right that one of your groups gives you"
	case strings.HasPrefix(v.Text, "urn:schac:") && strings.Count(v.Text, ":") > 2:
		shown.Plain = unescaped(strings.Join(strings.Split(strings.Replace(v.Text, ":int:", ":", 1), ":")[3:], " › "))
	case d.Name == attribute.Assurance && isRAF:
		shown.Plain = assurances[suffix]
	case isTime:
		shown.Plain = t.Format("2 January 2006")
	}
	return shown
}

func unescaped(text string) string {
	if plain, err := url.PathUnescape(text); err == nil && attribute.CheckText(plain) == nil {
		return plain
	}
	return text
}
