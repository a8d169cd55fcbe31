package cli

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/server"
)

type operatorCommands struct {
	Invite inviteOperatorCommand `cmd:"" help:"Print a one-time link that makes whoever logs in by it an operator."`
	List   listOperatorsCommand  `cmd:"" help:"List the operators."`
}

func (f configFlag) withCommunity(work func(context.Context, *server.Server) error) error {
	ctx, stop := untilStopped()
	defer stop()
	loaded, err := config.Load(f.Config)
	if err != nil {
		return err
	}
	hub, err := server.OpenCommunity(ctx, loaded)
	if err != nil {
		return err
	}
	return errors.Join(work(ctx, hub), hub.Close())
}

type inviteOperatorCommand struct {
	configFlag
	jsonFlag
}

func (c *inviteOperatorCommand) Run(s *Streams) error {
	return c.withCommunity(func(ctx context.Context, hub *server.Server) error {
		var link struct {
			URL     string    `json:"url"`
			Expires time.Time `json:"expires"`
		}
		if err := hub.Community.Do(ctx, func(t *txn.T) error {
			link.URL, link.Expires = hub.Community.Site.Address(community.InviteOperator(t)), t.Now.Add(community.OperatorLinkLifetime).UTC().Truncate(time.Second)
			return nil
		}); err != nil {
			return err
		}
		if !c.JSON {
			defer s.say("Open it and log in. It works once, for an hour, and replaces any earlier link.")
		}
		return report(s, c.jsonFlag, link, table{{link.URL}})
	})
}

type listOperatorsCommand struct {
	configFlag
	jsonFlag
}

func (c *listOperatorsCommand) Run(s *Streams) error {
	return c.withCommunity(func(ctx context.Context, hub *server.Server) error {
		var all []people.Card
		if err := hub.Community.Read(ctx, func(t *txn.T) error {
			all = role.Operators.Holders(t)
			return nil
		}); err != nil {
			return err
		}
		rows := table{{"ID", "NAME", "ADDRESS", "STATUS"}}
		for _, p := range all {
			rows.add(string(p.ID), p.Name, p.Mail, string(p.Status))
		}
		if len(all) == 0 {
			s.say("There is none yet. `fedhub operator invite` makes the first.")
		}
		return report(s, c.jsonFlag, all, rows)
	})
}

type mailCommand struct {
	Search string `placeholder:"TEXT" help:"Only mail with this in its recipient or subject."`
	Limit  int    `default:"20" help:"How many of the latest to show, up to 500."`
	configFlag
	jsonFlag
}

func (c *mailCommand) Run(s *Streams) error {
	return c.withCommunity(func(ctx context.Context, hub *server.Server) error {
		page, err := hub.Community.Outbox.List(ctx, db.Search{Text: c.Search, Limit: c.Limit}, true)
		if err != nil {
			return err
		}
		var rows table
		for _, m := range slices.Backward(page.Items) {
			rows.add("To: " + m.To)
			rows.add("Subject: " + m.Subject)
			rows.add(strings.TrimSpace("Queued: " + m.Created.Format(time.RFC3339) + ", " + string(m.State) + " " + m.Error))
			for line := range strings.SplitSeq(m.Body, "\n") {
				rows.add("  " + line)
			}
		}
		if len(rows) == 0 {
			s.say("There is no such mail.")
		}
		return report(s, c.jsonFlag, page.Items, rows)
	})
}
