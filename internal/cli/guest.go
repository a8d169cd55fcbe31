package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/platform/sheet"
	"github.com/fedhub/fedhub/internal/server"
)

type guestCommands struct {
	Authority struct {
		Add  addAuthorityCommand    `cmd:"" help:"Make a registration authority."`
		List listAuthoritiesCommand `cmd:"" help:"List the registration authorities."`
	} `cmd:"" help:"Work with registration authorities."`
	Import importCommand     `cmd:"" help:"Make and change guest accounts from a CSV file, all or none."`
	Export exportCommand     `cmd:"" help:"Write an authority's accounts as CSV."`
	Reset  resetGuestCommand `cmd:"" help:"End a guest's password, and mail a link or generate another."`
}

// withGuests runs work in one transaction, which writes only if it is to.
func (f configFlag) withGuests(writes bool, work func(*txn.T, *guest.Registry) error) error {
	return f.withCommunity(func(ctx context.Context, hub *server.Server) error {
		if hub.Guests == nil {
			return fmt.Errorf("%s has no guests section; add the line `guests: {}`", f.Config)
		} else if !writes {
			return hub.Community.Read(ctx, func(t *txn.T) error { return work(t, hub.Guests) })
		}
		return hub.Community.Do(ctx, func(t *txn.T) error {
			role.Lock(t)
			return work(t, hub.Guests)
		})
	})
}

type addAuthorityCommand struct {
	Name     string         `arg:"" help:"Its name."`
	Domain   []string       `required:"" placeholder:"DOMAIN" help:"A domain that it is trusted for. Repeat it for more."`
	Practice string         `placeholder:"TEXT" help:"How its administrators must check who someone is."`
	Proofing guest.Proofing `default:"low" enum:"low,medium,high" help:"What that practice amounts to: ${enum}."`
	Days     int            `default:"365" help:"An account's usual term."`
	Unlisted bool           `help:"Leave it off the public form."`
	configFlag
	jsonFlag
}

func (c *addAuthorityCommand) Run(s *Streams) error {
	var a guest.Authority
	if err := c.withGuests(true, func(t *txn.T, _ *guest.Registry) (err error) {
		a, err = guest.NewAuthority(t, guest.Charter{Name: c.Name, Domains: c.Domain, Practice: c.Practice, Proofing: c.Proofing, Days: c.Days, Unlisted: c.Unlisted})
		return err
	}); err != nil {
		return err
	}
	if !c.JSON {
		defer s.say("Operators decide for it until one of them gives it an administrator, at %s.", a.Path())
	}
	return report(s, c.jsonFlag, a, authorityRows(a))
}

func authorityRows(all ...guest.Authority) table {
	rows := table{{"ID", "NAME", "PROOFING", "DOMAINS"}}
	for _, a := range all {
		rows.add(a.ID, a.Name, string(a.Proofing), strings.Join(a.Domains, " "))
	}
	return rows
}

type listAuthoritiesCommand struct {
	configFlag
	jsonFlag
}

func (c *listAuthoritiesCommand) Run(s *Streams) error {
	var all []guest.Authority
	if err := c.withGuests(false, func(t *txn.T, _ *guest.Registry) error {
		all = guest.Authorities(t)
		return nil
	}); err != nil {
		return err
	}
	return report(s, c.jsonFlag, all, authorityRows(all...))
}

type authorityFlag struct {
	Authority string `required:"" placeholder:"NAME" help:"The registration authority."`
}

type importCommand struct {
	File string `arg:"" help:"CSV with at least given_name, surname and email; - is standard input."`
	authorityFlag
	DryRun   bool        `help:"Show what would happen, and store nothing."`
	Vetted   string      `placeholder:"HOW" help:"How the people were checked. Without it, their proofing is low."`
	Encoding string      `placeholder:"NAME" help:"The file's, if it is not UTF-8, UTF-16 or Windows-1252."`
	Dates    sheet.Order `placeholder:"dmy|mdy" help:"How to read a date such as 03/04/2027."`
	NoMail   bool        `help:"Send the new guests no link."`
	configFlag
	jsonFlag
}

func (c *importCommand) read(s *Streams, options guest.ImportOptions) (*sheet.Table, error) {
	file, err := s.open(pathName(c.File))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, sheet.MaxBytes+1))
	if err != nil {
		return nil, err
	}
	return guest.ReadFile(data, options)
}

func (c *importCommand) Run(s *Streams) error {
	options := guest.ImportOptions{Encoding: c.Encoding, Dates: c.Dates, Vetted: c.Vetted, NoMail: c.NoMail, DryRun: c.DryRun}
	file, err := c.read(s, options)
	if err != nil {
		return withOptions(err, err.Error())
	}
	var done guest.Report
	if err := c.withGuests(!c.DryRun, func(t *txn.T, guests *guest.Registry) error {
		a, err := guest.FindAuthority(t, c.Authority)
		if err == nil {
			done, err = guests.Import(t, guest.Command, a, file, options)
		}
		return err
	}); err != nil {
		return err
	}
	for _, note := range done.Notes {
		s.say("%s", note)
	}
	var faults strings.Builder
	for _, fault := range done.Faults {
		s.say("%s: %s", pathName(c.File), fault)
		faults.WriteString(fault.Message)
	}
	if len(done.Faults) > 0 {
		return withOptions(errors.New(count(len(done.Faults), "fault", "faults")+"; nothing was imported"), faults.String())
	}
	rows := table{{"LINE", "ACTION", "LOGIN", "NAME", "ADDRESS", "ENDS", "CHANGED"}}
	for _, row := range done.Accounts {
		rows.add(strconv.Itoa(row.Line), string(row.Action), row.Login, row.Name(), row.Email, row.Ends.Format(time.DateOnly), strings.TrimSuffix(strings.Join(row.Changed, " ")+"; was "+row.Was, "; was "))
	}
	if c.DryRun {
		defer s.say("This would give %s. Nothing was stored.", done.Summary())
	} else {
		defer s.say("Imported: %s.", done.Summary())
	}
	return report(s, c.jsonFlag, done.Accounts, rows)
}

// withOptions names the flag that messages about a file ask for.
func withOptions(err error, messages string) error {
	switch {
	case strings.Contains(messages, "order of dates"):
		return fmt.Errorf("%w\nhint: --dates dmy or --dates mdy gives the order of dates", err)
	case strings.Contains(messages, "encoding"):
		return fmt.Errorf("%w\nhint: --encoding names an encoding", err)
	}
	return err
}

type exportCommand struct {
	authorityFlag
	configFlag
	jsonFlag
}

func (c *exportCommand) Run(s *Streams) error {
	var file guest.Exported
	var all []guest.Account
	if err := c.withGuests(false, func(t *txn.T, guests *guest.Registry) error {
		a, err := guest.FindAuthority(t, c.Authority)
		if c.JSON {
			all = a.Open(t)
		} else {
			file = guests.Export(t, a)
		}
		return err
	}); err != nil {
		return err
	} else if c.JSON {
		return report(s, c.jsonFlag, all, nil)
	}
	return file.Write(s.Out)
}

type resetGuestCommand struct {
	Login    string `arg:"" help:"The guest's login name."`
	Generate bool   `help:"Print a password to pass on, even if a link could be mailed."`
	configFlag
	jsonFlag
}

func (c *resetGuestCommand) Run(s *Streams) error {
	var way guest.Delivery
	if c.Generate {
		way = guest.ByPassword
	}
	var issued guest.Issued
	if err := c.withGuests(true, func(t *txn.T, guests *guest.Registry) (err error) {
		issued, err = guests.Reset(t, guest.Command, c.Login, way)
		return err
	}); err != nil {
		return err
	}
	var rows table
	if until := issued.Until.Format(time.RFC3339); issued.Password == "" {
		s.say("A link to %s is in the outbox. It works once, until %s.", issued.Email, until)
	} else {
		rows.add(issued.Password)
		defer s.say("Pass it on in another way than by mail. It works until %s, and must be changed at first use.", until)
	}
	return report(s, c.jsonFlag, issued, rows)
}
