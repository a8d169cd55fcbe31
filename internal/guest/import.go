package guest

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/fold"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/sheet"
)

// ImportOptions say how to read a file, and what to do with it.
type ImportOptions struct {
	Encoding string      `json:"encoding,omitempty" jsonschema:"if it is not UTF-8, UTF-16 or Windows-1252"`
	Dates    sheet.Order `json:"dates,omitempty" jsonschema:"dmy or mdy, for dates such as 03/04/2027"`
	Vetted   string      `json:"vetted,omitempty" jsonschema:"how the people were checked, for rows that do not say"`
	NoMail   bool        `json:"no_mail,omitempty" jsonschema:"sends the new guests no link"`
	DryRun   bool        `json:"dry_run,omitempty"`
}

// Action is what an import does with a row.
type Action string

// The actions.
const (
	Create Action = "create"
	Update Action = "update"
	Keep   Action = "keep"
	Skip   Action = "skip" // its account has been closed or has another address, and an old file must not bring that back
)

// Imported is one row.
type Imported struct {
	Line   int    `json:"line"`
	Action Action `json:"action"`
	Login  string `json:"login"`
	Details
	Ends    time.Time `json:"ends"`
	Changed []string  `json:"changed,omitempty"`
	Was     string    `json:"was,omitempty" jsonschema:"the name and address until now, if they change"`
	Link    bool      `json:"link" jsonschema:"a link is mailed to them"`

	was, is *Account
}

// Report is what an import has done, or would do. With any fault it has no accounts.
type Report struct {
	Accounts []Imported    `json:"accounts"`
	Faults   []sheet.Fault `json:"faults"`
	Notes    []string      `json:"notes"`
}

// Summary counts the actions.
func (p Report) Summary() string {
	n := make(map[Action]int)
	for _, row := range p.Accounts {
		n[row.Action]++
	}
	return fmt.Sprintf("%d new, %d changed, %d as they were, %d skipped", n[Create], n[Update], n[Keep], n[Skip])
}

// ReadFile splits a file into rows.
func ReadFile(data []byte, o ImportOptions) (*sheet.Table, error) {
	if o.Dates != "" && o.Dates != sheet.DayFirst && o.Dates != sheet.MonthFirst {
		return nil, refusal.Invalid("The order of dates is dmy or mdy.")
	}
	table, err := sheet.Read(data, o.Encoding, columns())
	if err != nil {
		return nil, refusal.Invalid("The file cannot be read: %v.", err)
	}
	return table, nil
}

// importer plans an import. Its maps have what is stored, and then what the rows so far would add.
type importer struct {
	*Registry
	ImportOptions
	t         *txn.T
	by        Actor
	authority Authority
	table     *sheet.Table

	byLogin, byMail, byFormer map[string]*Account
	taken                     map[string]bool
	loginLine, mailLine       map[string]int
}

// Import carries out all of a file, or nothing. A row names an account by its login name or else its address, and an empty cell changes nothing.
func (r *Registry) Import(t *txn.T, by Actor, a Authority, table *sheet.Table, o ImportOptions) (Report, error) {
	if err := refusal.Text("How you checked who they are", &o.Vetted, 0, longestVetting); err != nil {
		return Report{}, err
	}
	im := &importer{Registry: r, ImportOptions: o, t: t, by: by, authority: a, table: table, loginLine: make(map[string]int), mailLine: make(map[string]int)}
	if !o.DryRun {
		role.Lock(t) // as each change by an administrator does, so that none comes between the plan and the work
	}
	im.load()
	report := Report{Accounts: []Imported{}, Faults: append([]sheet.Fault{}, table.Faults...), Notes: append([]string{}, table.Notes...)}
	untrusted := 0
	for _, row := range table.Rows {
		planned, all := im.plan(row)
		for _, f := range all {
			report.Faults = append(report.Faults, table.Fault(row, f.field, f.message))
		}
		if report.Accounts = append(report.Accounts, planned); planned.Action == Create && !planned.is.Trusted() {
			untrusted++
		}
	}
	if slices.SortStableFunc(report.Faults, func(a, b sheet.Fault) int { return a.Line - b.Line }); len(report.Faults) > 0 {
		report.Accounts = []Imported{}
		return report, nil
	} else if untrusted > 0 {
		report.Notes = append(report.Notes, fmt.Sprintf("No link goes to an address outside the authority’s trusted domains. For %d of the new guests, generate a password afterwards.", untrusted))
	}
	if o.DryRun {
		return report, nil
	}
	return report, im.carryOut(report.Accounts)
}

func (im *importer) load() {
	im.byLogin, im.byMail, im.byFormer, im.taken = make(map[string]*Account), make(map[string]*Account), make(map[string]*Account), make(map[string]bool)
	for _, login := range txn.All(im.t, db.Single[string], `SELECT login FROM guests`) {
		im.taken[login] = true
	}
	for _, g := range find(im.t, `g.authority = $2`, im.authority.ID) {
		if im.byLogin[g.Login] = &g; g.Email != "" && (!g.Closed() || im.byMail[mailKey(g.Email)] == nil) {
			im.byMail[mailKey(g.Email)] = &g
		}
		for _, v := range g.Vettings {
			im.byFormer[v.Whom] = &g
		}
	}
}

func (im *importer) plan(row sheet.Row) (planned Imported, all faults) {
	login, address := im.bare(im.table.Cell(row, "login")), mailKey(bareAddress(im.table.Cell(row, "email")))
	was, sameMail := im.byLogin[login], im.byMail[address]
	if login == "" {
		was = sameMail
	}
	d, all := im.draft(row, was)
	planned = Imported{Line: row.Line, Action: Create, was: was}
	var g Account
	var more faults
	switch former := im.byFormer[Contact{GivenName: d.GivenName, Surname: d.Surname, Email: address}.whom()]; {
	case was == nil && login == "" && former != nil:
		planned.Action, g, all = Skip, *former, nil
	case was == nil:
		g, more = im.draw(im.by, im.authority, d, im.t.Now, func(login string) bool { return im.taken[login] && (d.Login == "" || im.loginLine[login] == 0) })
		planned.Link = g.Trusted() && !im.NoMail
		if sameMail != nil && !sameMail.Closed() {
			more.refuse(true, "email", "The account %s already has the address %s.", sameMail.Login, g.Email)
		}
	case was.Closed():
		planned.Action, g, all = Skip, *was, nil
		more.refuse(address != "" && address != mailKey(was.Email), "login", "The login name %s is taken, or has been.", login)
	default:
		g, more = im.amend(&planned, d)
	}
	all = append(all, more...)
	if line := im.mailLine[address]; line > 0 && address != "" {
		all.refuse(true, "email", "Line %d has the same address.", line)
	} else if planned.Action != Skip {
		all.refuse(im.loginLine[g.Login] > 0, "login", "Line %d has the same account.", im.loginLine[g.Login])
		im.mailLine[address], im.loginLine[g.Login] = row.Line, row.Line
	}
	im.taken[g.Login] = true
	planned.Login, planned.Details, planned.Ends, planned.is = g.Login, g.Details, g.Ends, &g
	return planned, all
}

// amend plans the change of an account. A row that would make someone else of it is more likely about someone else.
func (im *importer) amend(planned *Imported, d Draft) (g Account, all faults) {
	was := *planned.was
	g, planned.Changed, all = redraw(im.t, im.by, was, d)
	if len(all) == 0 && g.Vetting().How == unvetted && !d.unvetted {
		g.vet(im.by, d, im.t.Now, &all)
		all.add("vetted", cmp.Or(mayTouch(im.by, was), mayResume(im.by, was)))
		planned.Changed = append(planned.Changed, "vetted")
	}
	if planned.Action = Keep; len(planned.Changed) > 0 {
		planned.Action = Update
	}
	if g.whom() != was.whom() {
		planned.Was = was.whom()
	}
	differs := func(a, b string) bool { return !slices.Equal(fold.Words(a), fold.Words(b)) }
	given, surname := differs(g.GivenName, was.GivenName), differs(g.Surname, was.Surname)
	all.refuse(len(all) == 0 && (given && surname || (given || surname) && mailKey(g.Email) != mailKey(was.Email)), "",
		"The account %s is that of %s. If this is the same person, change it on its page.", was.Login, was.whom())
	planned.Link = g.needsLink(was) && !im.NoMail
	return g, all
}

const unvetted = "Imported with no word on how they were checked."

// nothing finds what people put in a cell that they mean to be empty.
var nothing = regexp.MustCompile(`(?i)^(-+|–|—|n/a|none|null)$`)

func (im *importer) cell(row sheet.Row, column string) string {
	if cell := im.table.Cell(row, column); cell != unvetted && !nothing.MatchString(cell) {
		return cell
	}
	return ""
}

func (im *importer) draft(row sheet.Row, was *Account) (d Draft, all faults) {
	d = Draft{Login: im.table.Cell(row, "login"), Vetted: cmp.Or(im.cell(row, "vetted"), im.Vetted)}
	all.refuse(slices.Contains([]string{"no", "n", "false", "0", "not yet", "pending", "nein", "non"}, strings.ToLower(d.Vetted)), "vetted", "%q says that they have not been checked.", d.Vetted)
	if d.unvetted = d.Vetted == ""; d.unvetted && im.by.ID == "" {
		d.Vetted = unvetted
	}
	if was != nil {
		d.Details = was.Details
	}
	for _, f := range fields {
		if cell := im.table.Cell(row, f.Name); f.set != nil && cell != "" && (f.Required || !nothing.MatchString(cell)) { // Null is a surname
			f.set(&d.Details, cell)
		}
	}
	if cell := im.cell(row, "ends"); cell != "" {
		var err error
		d.Ends, err = sheet.Date(cell, im.Dates)
		all.refuse(err != nil, "ends", "%.40q %v.", cell, err)
		all.refuse(err == nil && d.Ends.IsZero(), "ends", "The end has passed.")
	}
	return d, all
}

func (im *importer) carryOut(all []Imported) (err error) {
	for _, row := range all {
		if row.Action == Update {
			if _, err := hold(im.t, row.Login); err != nil {
				return err
			}
			im.update(im.t, *row.was, *row.is, row.Changed)
		}
	}
	im.t.Batch(func() {
		for i := 0; i < len(all) && err == nil; i++ {
			if all[i].Action == Create {
				im.create(im.t, all[i].is)
			}
			if all[i].Link {
				_, err = im.issue(im.t, *all[i].is, ByLink, welcome)
			}
		}
	})
	return err
}
