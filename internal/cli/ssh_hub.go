package cli

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/credential/hosts"
	"github.com/fedhub/fedhub/internal/server"
)

func (f configFlag) inCommunity(work txn.Work) error {
	return f.withCommunity(func(ctx context.Context, hub *server.Server) error { return hub.Community.Do(ctx, work) })
}

func (f configFlag) readCommunity(work txn.Work) error {
	return f.withCommunity(func(ctx context.Context, hub *server.Server) error { return hub.Community.Read(ctx, work) })
}

func (f hostsFlag) configured(file configFlag) (config.HostGroup, error) {
	loaded, err := config.Load(file.Config)
	if err != nil {
		return config.HostGroup{}, err
	} else if loaded.SSH == nil {
		return config.HostGroup{}, loaded.At("ssh", errors.New("without this section there are no hosts"))
	}
	i, err := f.pick(loaded.SSH.Names())
	return loaded.SSH.Groups[i], err
}

type addHostCommand struct {
	Name string `arg:"" help:"What the audit log calls the host."`
	hostsFlag
	configFlag
	jsonFlag
}

func (c *addHostCommand) Run(s *Streams) error {
	g, err := c.configured(c.configFlag)
	if err != nil {
		return err
	} else if !g.Keys {
		return errors.New(string(g.Name) + " takes no uploaded keys, so its hosts need no token; set keys: true if it is to")
	}
	added := struct {
		Name  string `json:"name"`
		Group string `json:"host_group"`
		Token string `json:"token"`
	}{Name: strings.ToLower(c.Name), Group: string(g.Name)}
	if err := c.inCommunity(func(t *txn.T) (err error) {
		added.Token, err = hosts.AddHost(t, added.Name, added.Group)
		return err
	}); err != nil {
		return err
	}
	if !c.JSON {
		defer s.say("Put this into a file on the host that only the key command's user can read. It is not shown again.")
	}
	return report(s, c.jsonFlag, added, table{{added.Token}})
}

type listHostsCommand struct {
	configFlag
	jsonFlag
}

func (c *listHostsCommand) Run(s *Streams) error {
	var all []hosts.Host
	if err := c.readCommunity(func(t *txn.T) error { all = hosts.Hosts(t); return nil }); err != nil {
		return err
	}
	rows := table{{"NAME", "GROUP", "ADDED"}}
	for _, h := range all {
		rows.add(h.Name, h.Group, h.Created.Format(time.DateOnly))
	}
	return report(s, c.jsonFlag, list(all), rows)
}

type removeHostCommand struct {
	Name string `arg:"" help:"The host."`
	configFlag
	jsonFlag
}

func (c *removeHostCommand) Run(s *Streams) error {
	var removed hosts.Host
	if err := c.inCommunity(func(t *txn.T) (err error) { removed, err = hosts.RemoveHost(t, strings.ToLower(c.Name)); return err }); err != nil {
		return err
	}
	return report(s, c.jsonFlag, removed, table{{removed.Name + " gets no more keys."}})
}

type hostAccountsCommand struct {
	hostsFlag
	configFlag
	jsonFlag
}

func (c *hostAccountsCommand) Run(s *Streams) error {
	g, err := c.configured(c.configFlag)
	if err != nil {
		return err
	}
	var found struct {
		Accounts  []hosts.Account     `json:"accounts"`
		Directory *hosts.Provisioning `json:"directory,omitempty"`
	}
	if err := c.readCommunity(func(t *txn.T) error {
		if found.Accounts = list(hosts.AccountsIn(t, string(g.Name))); g.Directory != nil {
			found.Directory = new(hosts.ProvisioningOf(t, string(g.Name)))
		}
		return nil
	}); err != nil {
		return err
	}
	rows := table{{"ACCOUNT", "UID", "STATE", "NAME", "GROUPS"}}
	for _, a := range found.Accounts {
		state, groups := "locked", []string{}
		if a.Open {
			state = "open"
		}
		for _, name := range a.Groups {
			groups = append(groups, name.Name)
		}
		rows.add(a.Login, strconv.FormatInt(a.UID, 10), state, a.FullName, strings.Join(groups, " "))
	}
	switch d := found.Directory; {
	case d == nil:
	case d.Fault != "":
		s.say("warning: the directory is not up to date: %s", d.Fault)
	case d.Behind:
		s.say("warning: the directory is not up to date; a running hub writes it within seconds")
	}
	return report(s, c.jsonFlag, found, rows)
}
