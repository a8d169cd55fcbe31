package guest

import (
	"cmp"
	"io"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/sheet"
)

// field is one of an account's, as a column of a file. set is nil for those that a draft has elsewhere.
type field struct {
	sheet.Column
	get func(*Account) string
	set func(*Details, string)
}

func column(name, synonyms string) sheet.Column {
	return sheet.Column{Name: name, Synonyms: strings.Split(synonyms, ", "), Required: name == "given_name" || name == "surname" || name == "email"}
}

func textField(name, synonyms string, at func(*Details) *string) field {
	return field{column(name, synonyms), func(g *Account) string { return *at(&g.Details) }, func(d *Details, cell string) { *at(d) = cell }}
}

func listField(name, synonyms string, at func(*Details) *[]string) field {
	return field{column(name, synonyms), func(g *Account) string { return strings.Join(*at(&g.Details), "; ") }, func(d *Details, cell string) { *at(d) = []string{cell} }}
}

var fields = []field{
	{Column: column("login", "login name, user name, uid, eppn, eduPersonPrincipalName"), get: func(g *Account) string { return g.Login }},
	textField("given_name", "given names, given, first name, first names, first, forename, forenames, fname, first given name, name first, nome, prénom, Vorname, voornaam, nombre", func(d *Details) *string { return &d.GivenName }),
	textField("surname", "surnames, sn, last name, last, family name, last family name, name last, lname, nom, nom de famille, Nachname, Familienname, achternaam, apellido, apellidos, cognome", func(d *Details) *string { return &d.Surname }),
	textField("email", "mail, email address, mail address, contact email, courriel, adresse email, E-Mail-Adresse, e-mailadres, correo, correo electrónico", func(d *Details) *string { return &d.Email }),
	{Column: column("ends", "end, end date, ends on, expires, expires on, expires at, expiry, expiry date, expiration, expiration date, valid until, valid to, until, account expires, account expiry, Ablaufdatum, gültig bis, date de fin, date d’expiration, schacExpiryDate"), get: func(g *Account) string {
		return strings.TrimSuffix(g.Ends.UTC().Format(time.RFC3339), "T00:00:00Z")
	}},
	textField("institution", "organisation, organization, employer", func(d *Details) *string { return &d.Institution }),
	textField("phone", "phone number, telephone, telephone number, tel", func(d *Details) *string { return &d.Phone }),
	textField("postal_address", "address, street address", func(d *Details) *string { return &d.Address }),
	textField("home_organization", "home organisation, home domain, schacHomeOrganization", func(d *Details) *string { return &d.Organization }),
	textField("home_organization_type", "home organisation type, organisation type, organization type, schacHomeOrganizationType", func(d *Details) *string { return &d.OrganizationType }),
	listField("positions", "position, job title, schacPersonalPosition", func(d *Details) *[]string { return &d.Positions }),
	listField("projects", "project, schacProjectMembership", func(d *Details) *[]string { return &d.Projects }),
	listField("project_roles", "project role, schacProjectSpecificRole", func(d *Details) *[]string { return &d.ProjectRoles }),
}

// record are the columns that an export adds. An import reads only the first.
var record = []sheet.Column{column("vetted", "vetting, how vetted"), {Name: "vetted_by"}, {Name: "status"}, {Name: "entitlements"}}

// Exported is an authority's open accounts.
type Exported struct{ rows [][]string }

// Export reads them.
func (r *Registry) Export(t *txn.T, a Authority) Exported {
	held := make(map[string][]string)
	for _, e := range txn.All(t, (*Entitlement).columns, selectEntitlements+` WHERE login IN (SELECT login FROM guests WHERE authority = $2) ORDER BY resource, value`, r.Prefix, a.ID) {
		held[e.Login] = append(held[e.Login], e.Value)
	}
	var header []string
	for _, c := range columns() {
		header = append(header, c.Name)
	}
	rows := [][]string{header}
	for _, g := range a.Open(t) {
		var row []string
		for _, f := range fields {
			row = append(row, f.get(&g))
		}
		rows = append(rows, append(row, g.Vetting().How, g.Vetting().ByName, string(g.Status), strings.Join(held[g.Login], "; ")))
	}
	return Exported{rows}
}

// Open lists all of an authority's accounts that are not closed.
func (a Authority) Open(t *txn.T) []Account {
	return find(t, `g.authority = $2 AND g.closed = '' ORDER BY g.sort_key, g.login`, a.ID)
}

func columns() (all []sheet.Column) {
	for _, f := range fields {
		all = append(all, f.Column)
	}
	return append(all, record...)
}

// Write writes CSV. Without the mark, Excel would not take it for UTF-8.
func (e Exported) Write(w io.Writer) error {
	_, err := io.WriteString(w, "\uFEFF")
	out := sheet.NewWriter(w)
	for i := 0; i < len(e.rows) && err == nil; i++ {
		err = out.Row(e.rows[i]...)
	}
	return cmp.Or(err, out.Close())
}
