package cli

import (
	"context"
	"crypto/x509"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/credential/terminal"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/outbound"
)

// issuanceFlags are those of the commands by which a person gets a credential.
type issuanceFlags struct {
	URL       string          `arg:"" optional:"" help:"The hub (default: the last one that you used)."`
	Lifetime  config.Duration `placeholder:"TIME" help:"How long it is to last, such as 2h, if that is less than the hub allows."`
	TokenFile string          `placeholder:"FILE" help:"Use the access token in this file, and no browser."`
	accountFlags
}

// atHub runs work, which checks all that it can before it asks for an approval.
func (f issuanceFlags) atHub(work func(context.Context, terminal.Account, terminal.Hub) error) error {
	return f.with(func(ctx context.Context, account terminal.Account) error {
		hub, err := account.Hub(f.URL)
		if err != nil {
			return err
		}
		return work(ctx, account, hub)
	})
}

// order is a request for a credential.
type order struct {
	account terminal.Account
	hub     terminal.Hub
	want    terminal.Want
	path    string
	form    url.Values
}

func place[T any](ctx context.Context, s *Streams, f issuanceFlags, o order) (answer T, err error) {
	if f.Lifetime > 0 {
		o.form.Set("lifetime", time.Duration(f.Lifetime).String())
	}
	post := func(token string) (err error) {
		answer, err = terminal.Call[T](ctx, o.hub, o.path, token, o.form)
		return err
	}
	if f.TokenFile == "" {
		err = o.account.WithToken(ctx, o.hub, o.want, s.promptToApprove, post)
		return answer, err
	}
	token, err := readToken(f.TokenFile)
	if err == nil {
		err = post(token)
	}
	return answer, err
}

func readToken(path string) (string, error) {
	text, err := keys.ReadText(path)
	if words := strings.Fields(text); len(words) == 1 || err != nil {
		return strings.TrimSpace(text), err
	}
	return "", fmt.Errorf("%s must hold a token, and nothing else", path)
}

func inHome(parts ...string) (string, error) {
	home, err := os.UserHomeDir()
	return filepath.Join(append([]string{home}, parts...)...), err
}

func until(end time.Time) string { return end.Local().Format("2006-01-02 15:04 MST") }

// hubFlags are those of the commands that a host runs.
type hubFlags struct {
	Hub   string `required:"" placeholder:"URL" help:"The hub."`
	HubCA string `name:"hub-ca" placeholder:"FILE" help:"The authority of the hub's TLS certificate, if the system does not know it."`
}

func (f hubFlags) reach() (hub terminal.Hub, err error) {
	var roots *x509.CertPool
	if f.HubCA != "" {
		roots, err = keys.LoadRoots(f.HubCA)
	}
	return terminal.NewHub(f.Hub, outbound.Trusting(roots)), err
}
