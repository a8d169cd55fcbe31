package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/server"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

type statusCommand struct {
	configFlag
	Verbose bool `short:"v" help:"List each entity that is left out, and each certificate that ends soon."`
	jsonFlag
}

func (c *statusCommand) Run(s *Streams) error {
	loaded, err := config.Load(c.Config)
	if err != nil {
		return err
	}
	status, err := server.ReadStatus(loaded)
	if err != nil {
		return err
	}
	now := time.Now()
	rows, faults := statusTable(status, now)
	if c.Verbose {
		rows = append(rows, statusDetails(status)...)
	}
	if err := report(s, c.jsonFlag, status, rows); err != nil {
		return err
	}
	if age := now.Sub(status.Updated); age > 3*server.StatusEvery {
		faults = append(faults, fmt.Sprintf("the hub is not running: this is its state of %s ago", span(age)))
	}
	if len(faults) > 0 {
		return errors.New(strings.Join(faults, "\nfedhub: "))
	}
	return nil
}

func statusTable(status server.Status, now time.Time) (rows table, faults []string) {
	when := func(t time.Time) string {
		switch {
		case t.IsZero():
			return "-"
		case t.After(now):
			return "in " + span(t.Sub(now))
		}
		return span(now.Sub(t)) + " ago"
	}
	rows.add("SOURCE", "STATE", "ENTITIES", "SET ASIDE", "INVALID", "KEYS ENDING", "CHECKED", "EXPIRES")
	for _, s := range status.Sources {
		rows.add(s.Name, string(s.Health), fmt.Sprint(s.Entities), fmt.Sprint(len(s.SetAside)), fmt.Sprint(len(s.Unpublished)),
			fmt.Sprint(len(s.ExpiringKeys)), when(s.Checked), when(s.ValidUntil))
		if s.Health != catalog.Healthy {
			faults = append(faults, strings.TrimSuffix(fmt.Sprintf("the source %s is %s: %s", s.Name, s.Health, s.Error), ": "))
		}
	}
	if len(status.Feeds) > 0 {
		rows = append(rows, nil, []string{"FEED", "ENTITIES", "LEFT OUT", "SIGNED", "EXPIRES", "PUSHED"})
	}
	for _, f := range status.Feeds {
		rows.add(f.Name, fmt.Sprint(f.Entities), fmt.Sprint(len(f.LeftOut)), when(f.Signed), when(f.ValidUntil), when(f.Pushed))
		if f.Error != "" {
			faults = append(faults, fmt.Sprintf("the feed %s is not renewed: %s", f.Name, f.Error))
		}
		if f.PushError != "" {
			faults = append(faults, fmt.Sprintf("the feed %s could not be pushed: %s", f.Name, f.PushError))
		}
	}
	return rows, faults
}

func statusDetails(status server.Status) table {
	rows := table{nil}
	for _, s := range status.Sources {
		for _, problem := range slices.Concat(s.SetAside, s.Unpublished) {
			rows.add(fmt.Sprintf("source %s: %s", s.Name, problem))
		}
		for _, key := range s.ExpiringKeys {
			owner := "its signer"
			if key.EntityID != "" {
				owner = fmt.Sprintf("%q", key.EntityID)
			}
			rows.add(fmt.Sprintf("source %s: a certificate of %s ends at %s", s.Name, owner, saml.FormatTime(key.NotAfter)))
		}
	}
	for _, f := range status.Feeds {
		for _, problem := range f.LeftOut {
			rows.add(fmt.Sprintf("feed %s: %s", f.Name, problem))
		}
	}
	return rows
}

// span gives a length of time in the largest unit of which there are two.
func span(d time.Duration) string {
	switch {
	case d >= 48*time.Hour:
		return fmt.Sprintf("%.0f days", d.Hours()/24)
	case d >= 2*time.Hour:
		return fmt.Sprintf("%.0f h", d.Hours())
	case d >= 2*time.Minute:
		return fmt.Sprintf("%.0f min", d.Minutes())
	}
	return fmt.Sprintf("%.0f s", d.Seconds())
}

type acceptCommand struct {
	Source string `arg:"" help:"The source's name, as status shows it."`
	configFlag
	jsonFlag
}

func (c *acceptCommand) Run(s *Streams) error {
	ctx, stop := untilStopped()
	defer stop()
	loaded, err := config.Load(c.Config)
	if err != nil {
		return err
	}
	held, err := server.Accept(ctx, loaded, c.Source, time.Now())
	if err != nil {
		return err
	}
	return report(s, c.jsonFlag, held, table{{fmt.Sprintf("%s may go from %d entities to %d. The running hub applies that within seconds.", c.Source, held.From, held.To)}})
}
