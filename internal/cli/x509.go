package cli

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/credential/certs"
	"github.com/fedhub/fedhub/internal/credential/terminal"
	"github.com/fedhub/fedhub/internal/wire/grid"
)

type x509Commands struct {
	Cert    x509CertCommand `cmd:"" help:"Get a short-lived certificate, through any browser."`
	Proxy   proxyCommand    `cmd:"" help:"Get a grid proxy with your groups, through any browser."`
	Anchors anchorsCommand  `cmd:"" help:"On a site: install the hub's trust anchors, and renew its CRLs."`
	Init    x509InitCommand `cmd:"" help:"On the hub: make the authority's key and certificate."`
	Root    struct {
		Init rootInitCommand `cmd:"" help:"Make a root's key, certificate and first CRL."`
		Sign rootSignCommand `cmd:"" help:"Issue the hub's authority its certificate anew, below the root."`
		CRL  rootCRLCommand  `cmd:"" name:"crl" help:"Renew the root's CRL, or revoke an authority."`
	} `cmd:"" help:"On a machine that stays offline: work with a root."`
}

type x509CertCommand struct {
	issuanceFlags
	Cert  string `env:"X509_USER_CERT" placeholder:"FILE" help:"Where the certificate goes (default: ~/.globus/usercert.pem)."`
	Key   string `env:"X509_USER_KEY" placeholder:"FILE" help:"The private key, which is made if it is missing (default: ~/.globus/userkey.pem)."`
	CSR   string `name:"csr" placeholder:"FILE" help:"A request for a key that is kept elsewhere. It needs --cert."`
	Force bool   `help:"Replace a valid certificate of another authority."`
}

func (c *x509CertCommand) fillPaths() error {
	if c.CSR != "" {
		if c.Key = ""; c.Cert == "" {
			return errors.New("name the certificate's file with --cert, since the usual one belongs to the usual key")
		}
		return nil
	}
	dir, err := inHome(".globus")
	if c.Cert != "" && c.Key != "" {
		err = nil
	}
	c.Cert, c.Key = cmp.Or(c.Cert, filepath.Join(dir, "usercert.pem")), cmp.Or(c.Key, filepath.Join(dir, "userkey.pem"))
	if err == nil && terminal.SamePath(c.Cert, c.Key) {
		err = errors.New("the key and the certificate need a file each")
	}
	return err
}

func (c *x509CertCommand) Run(s *Streams) error {
	if err := c.fillPaths(); err != nil {
		return err
	}
	return c.atHub(func(ctx context.Context, account terminal.Account, hub terminal.Hub) (err error) {
		var request terminal.Request
		if c.CSR != "" {
			request, err = terminal.LoadRequest(c.CSR)
		} else {
			request, err = terminal.NewRequest(c.Key)
		}
		if err != nil {
			return err
		}
		anchors, err := terminal.Call[grid.Anchors](ctx, hub, certs.Path, "", nil)
		if err != nil {
			return err
		} else if err := terminal.CheckReplace(c.Cert, anchors, c.Force, time.Now()); err != nil {
			return err
		}
		want := terminal.Want{Scopes: []string{certs.CertificateScope}, Resources: []string{certs.Service}}
		issued, err := place[certs.Issued](ctx, s, c.issuanceFlags, order{account, hub, want, certs.CertificatesPath, url.Values{"csr": {request.CSR}}})
		if err != nil {
			return err
		} else if err := request.StoreCertificate(issued, c.Cert, c.Key); err != nil {
			return err
		} else if !c.JSON {
			s.say("Your certificate is in %s, and lasts until %s. Its subject is:\n\n  %s\n", c.Cert, until(issued.Ends), issued.Subject)
		}
		return report(s, c.jsonFlag, storedX509{issued, c.Cert, c.Key}, nil)
	})
}

type storedX509 struct {
	certs.Issued
	File    string `json:"file"`
	KeyFile string `json:"key_file,omitempty"`
}

type proxyCommand struct {
	issuanceFlags
	Out        string   `env:"X509_USER_PROXY" placeholder:"FILE" help:"Where it goes (default: /tmp/x509up_uUID, where grid tools find it)."`
	VOMS       []string `name:"voms" sep:"none" placeholder:"VO[:FQAN]" help:"Carry only this organisation's groups, with any FQAN first. May be repeated."`
	PathLength *uint8   `placeholder:"N" help:"How often it can be passed on, if that is less than the hub allows."`
}

func (c *proxyCommand) Run(s *Streams) error {
	c.Out, c.Lifetime = cmp.Or(c.Out, "/tmp/x509up_u"+strconv.Itoa(os.Getuid())), cmp.Or(c.Lifetime, config.Duration(12*time.Hour))
	return c.atHub(func(ctx context.Context, account terminal.Account, hub terminal.Hub) error {
		request, err := terminal.NewRequest("")
		if err = cmp.Or(err, terminal.CheckProxyFile(c.Out)); err != nil {
			return err
		}
		anchors, err := terminal.Call[grid.Anchors](ctx, hub, certs.Path, "", nil)
		if err != nil {
			return err
		}
		want, form := terminal.Want{Scopes: []string{certs.ProxyScope}, Resources: []string{certs.Service}}, url.Values{"csr": {request.CSR}, "voms": c.VOMS}
		if len(anchors.VOs) > 0 {
			want.Scopes = append(want.Scopes, "entitlements")
		}
		if c.PathLength != nil {
			form.Set("path_length", strconv.Itoa(int(*c.PathLength)))
		}
		issued, err := place[certs.Issued](ctx, s, c.issuanceFlags, order{account, hub, want, certs.ProxiesPath, form})
		if err != nil {
			return err
		} else if err := request.StoreProxy(issued, c.Out); err != nil {
			return err
		}
		for _, name := range issued.LeftOut {
			s.say("warning: VOMS cannot carry the name of %s, so it is left out", name)
		}
		if !c.JSON {
			s.say("Your proxy is in %s, and lasts until %s. It stands for:\n\n  %s\n", c.Out, until(issued.Ends), strings.Join(append([]string{issued.Subject}, issued.FQANs...), "\n  "))
		}
		return report(s, c.jsonFlag, storedX509{Issued: issued, File: c.Out}, nil)
	})
}

type anchorsCommand struct {
	hubFlags
	Dir   string `default:"/etc/grid-security" placeholder:"DIR" help:"The folder of certificates/ and vomsdir/ (default: ${default})."`
	Force bool   `help:"Take over any change since the first time, beyond new CRLs."`
	jsonFlag
}

type anchor struct {
	File    string `json:"file"`
	Subject string `json:"subject"`
	SHA256  string `json:"sha256"`
}

func (c *anchorsCommand) Run(s *Streams) error {
	ctx, stop := untilStopped()
	defer stop()
	hub, err := c.reach()
	if err != nil {
		return err
	}
	anchors, err := terminal.Call[grid.Anchors](ctx, hub, certs.Path, "", nil)
	if err != nil {
		return err
	}
	files, err := anchors.Files(func(address string) ([]byte, error) {
		if !hub.Serves(address) {
			return nil, fmt.Errorf("the hub has its CRL at %.200q; name it by that address", address)
		}
		return hub.Fetch(ctx, address, "", nil)
	})
	if err != nil {
		return err
	} else if err := (terminal.Site{Dir: c.Dir, Hub: hub, Now: time.Now()}).Install(files, c.Force); err != nil {
		return err
	}
	var all []anchor
	var last *x509.Certificate
	rows := table{{"FILE", "SUBJECT", "SHA-256"}}
	for _, f := range files {
		if f.Anchor != nil && f.Anchor != last { // each has two files
			last = f.Anchor
			subject, _ := grid.ReadName(f.Anchor.RawSubject) // Files has read it
			a := anchor{filepath.Join(c.Dir, f.Path), subject.String(), fmt.Sprintf("%x", sha256.Sum256(f.Anchor.Raw))}
			all = append(all, a)
			rows.add(a.File, a.Subject, a.SHA256)
		}
	}
	return report(s, c.jsonFlag, all, rows)
}
