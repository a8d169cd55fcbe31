package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/consent"
	"github.com/fedhub/fedhub/internal/community/factor"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/credential/apikey"
	"github.com/fedhub/fedhub/internal/credential/token"
	"github.com/fedhub/fedhub/internal/downstream/admin"
	"github.com/fedhub/fedhub/internal/downstream/scim"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/mail"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/policy"
	"github.com/fedhub/fedhub/internal/policy/query"
	"github.com/fedhub/fedhub/internal/trust/client"
)

// communityFiles is what the community needs from files and the environment.
type communityFiles struct {
	box   *secret.Box
	relay *mail.Relay // nil if there is none
	scim  []scim.Client
}

func (f *communityFiles) load(c *config.Config, check func(key string, err error)) {
	key, err := revealToken(&c.Community.Key)
	check("community.key", err)
	f.box = secret.NewBox(key)
	for i := range c.Community.SCIM {
		from, at := &c.Community.SCIM[i], fmt.Sprintf("community.scim[%d].token", i)
		text, err := revealToken(&from.Token)
		hash := secret.Hash(text)
		if err == nil && slices.ContainsFunc(f.scim, func(other scim.Client) bool { return other.TokenHash == hash }) {
			err = errors.New("this token is already listed")
		}
		check(at, err)
		f.scim = append(f.scim, scim.Client{Service: from.Service, TokenHash: hash, Groups: from.Groups, Write: from.Write, Suspend: from.Suspend})
	}
	if m := c.Mail; m != nil {
		host, port, _ := net.SplitHostPort(string(m.SMTP)) // the configuration has checked it
		f.relay = &mail.Relay{Host: host, Security: m.Security, User: m.User, From: string(m.From), Name: c.Site.Name}
		f.relay.Port, _ = strconv.Atoi(port)
		f.relay.Password, err = m.Password.Reveal()
		if check("mail.password", err); m.CA != "" {
			f.relay.Roots, err = keys.LoadRoots(string(m.CA))
			check("mail.ca", err)
		}
	}
}

func newRunner(database *db.DB, site *web.Site, box *secret.Box, now func() time.Time) txn.Runner {
	return txn.Runner{DB: database, Now: now, Site: site, Outbox: &mail.Outbox{DB: database, Box: box, Now: now}}
}

func (s *Server) addCommunity(mux *web.Mux, f *communityFiles) {
	c, site := s.config.Community, s.flow.Site
	s.Community, s.relay = &community.Desk{
		Runner: newRunner(s.DB, site, f.box, s.now), Factors: factor.NewKeyring(site, f.box), Keeper: keeper{s}, Scope: string(s.config.Login.Scopes[0]),
		AutoLink: c.AutoLink, RemindBefore: time.Duration(c.RemindBefore), Retention: time.Duration(c.AuditRetention),
	}, f.relay
	provisioner := &scim.Service{Flow: s.flow, Clients: f.scim, Services: s.service}
	s.flow.Community, s.flow.Powers = s.Community, provisioner.Powers
	provisioner.Register(mux)
	(&admin.Admin{
		Flow: s.flow, NeedsMFA: c.AdminMFA, Sends: f.relay != nil, Clients: s.clients, Services: s.service,
		Health: func() admin.Health {
			status := s.status()
			return admin.Health{Sources: status.Sources, Feeds: status.Feeds}
		},
		Explain: func(ctx context.Context, trial login.Trial, scopes client.Scopes) (*login.Explanation, error) {
			return s.Explain(ctx, Trial{Trial: trial, Scopes: scopes})
		},
	}).Register(mux)
}

func (s *Server) deliverMail(ctx context.Context) {
	if err := s.Community.Outbox.Deliver(ctx, s.relay, s.log); err != nil && ctx.Err() == nil {
		s.log.ErrorContext(ctx, "sending mail", "error", err)
	}
}

// keeper reaches into every part that holds something of a person, also one that is switched off at present.
type keeper struct{ *Server }

func (keeper) SignOff(t *txn.T, person people.ID, home string) { login.SignOff(t, person, home, "") }

func (k keeper) Revoke(t *txn.T, person people.ID) {
	token.RevokeAll(t, person)
	query.RevokeThrough(t, person, "")
	apikey.RevokeAll(t, person)
	t.After(func(ctx context.Context) {
		if err := k.flow.Logout.Evict(ctx, string(person)); err != nil {
			k.log.ErrorContext(ctx, "telling services that a person's sessions have ended", "error", err)
		}
	})
}

func (keeper) Forget(t *txn.T, person people.ID, home string) {
	if policy.Forget(t, person, home); home == "" {
		consent.ForgetAll(t, person)
		return
	}
	token.RevokeThrough(t, person, home)
	query.RevokeThrough(t, person, home)
	apikey.RevokeAll(t, person) // a key does not say which login made it
}

func (keeper) Move(t *txn.T, from, into people.ID) { policy.Copy(t, from, into) }

// OpenCommunity opens a hub's community, beside any hub that is running. The caller closes its database.
func OpenCommunity(ctx context.Context, c *config.Config) (*txn.Runner, error) {
	if c.Community == nil {
		return nil, c.At("community", errors.New("without this section there are no operators and no mail"))
	}
	key, err := revealToken(&c.Community.Key)
	if err != nil {
		return nil, c.At("community.key", err)
	}
	location, err := locateDatabase(c)
	if err != nil {
		return nil, c.At("database", err)
	}
	database, err := db.Open(ctx, location)
	return new(newRunner(database, &web.Site{URL: &c.URL.URL, Brand: web.Brand{Name: c.Site.Name}}, secret.NewBox(key), time.Now)), err
}
