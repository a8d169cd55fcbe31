package cli

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/oauth2"

	"github.com/fedhub/fedhub/internal/credential/terminal"
	"github.com/fedhub/fedhub/internal/downstream/oidc"
	"github.com/fedhub/fedhub/internal/platform/outbound"
)

// accountFlags say where a person's login is kept.
type accountFlags struct {
	Credentials string `env:"FEDHUB_CREDENTIALS" placeholder:"FILE" help:"Where the login is kept (default: fedhub/login.json in your configuration folder)."`
	jsonFlag
}

func (f accountFlags) with(work func(context.Context, terminal.Account) error) error {
	ctx, stop := untilStopped()
	defer stop()
	account := terminal.Account{Path: f.Credentials, HTTP: outbound.Trusting(nil)}
	if account.Path == "" {
		dir, err := os.UserConfigDir()
		if err != nil {
			return fmt.Errorf("%w; name a file with --credentials", err)
		}
		account.Path = filepath.Join(dir, "fedhub", "login.json")
	}
	return work(ctx, account)
}

func (f accountFlags) report(s *Streams, issuer, message string) error {
	if !f.JSON {
		s.say(message, issuer)
	}
	return report(s, f.jsonFlag, struct {
		Issuer string `json:"issuer"`
	}{issuer}, nil)
}

func (s *Streams) promptToApprove(d *oauth2.DeviceAuthResponse) {
	s.say("Open this address in any browser, and check that it shows the code %s:\n\n  %s\n\nWaiting for you to approve…", d.UserCode, d.VerificationURIComplete)
}

type loginCommand struct {
	URL      string   `arg:"" optional:"" help:"The hub (default: that of the last login)."`
	Resource []string `sep:"none" placeholder:"URI" help:"An API that you want tokens for. May be repeated."`
	Scope    []string `placeholder:"SCOPE" help:"What you want to do there, beside your details."`
	accountFlags
}

func (c *loginCommand) Run(s *Streams) error {
	return c.with(func(ctx context.Context, account terminal.Account) error {
		issuer, err := account.LogIn(ctx, c.URL, terminal.Want{Scopes: slices.Concat(oidc.PersonScopes, c.Scope), Resources: c.Resource}, s.promptToApprove, func(scope string) {
			s.say("warning: the hub does not know the scope %q, so your tokens lack it", scope)
		})
		if err != nil {
			return err
		}
		return c.report(s, issuer, "You are logged in at %s. `fedhub token` prints an access token.")
	})
}

type tokenCommand struct {
	Resource []string `sep:"none" placeholder:"URI" help:"Make it good at this API only, of those of the login."`
	Scope    []string `placeholder:"SCOPE" help:"Give it these scopes only."`
	accountFlags
}

func (c *tokenCommand) Run(s *Streams) error {
	return c.with(func(ctx context.Context, account terminal.Account) error {
		token, err := account.Token(ctx, terminal.Want{Scopes: c.Scope, Resources: c.Resource})
		if err != nil {
			return err
		}
		return report(s, c.jsonFlag, token, table{{token.Access}})
	})
}

type logoutCommand struct{ accountFlags }

func (c *logoutCommand) Run(s *Streams) error {
	return c.with(func(ctx context.Context, account terminal.Account) error {
		issuer, err := account.LogOut(ctx)
		if err != nil {
			return err
		}
		return c.report(s, issuer, "This terminal is logged out of %s, and its tokens are revoked.")
	})
}
