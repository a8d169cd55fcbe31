package cli

import (
	"cmp"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/credential/certs"
	"github.com/fedhub/fedhub/internal/credential/component"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/trust/pki"
	"github.com/fedhub/fedhub/internal/wire/grid"
)

type pkiCommands struct {
	Init   pkiInitCommand   `cmd:"" help:"Make the authority of a confederation's components."`
	Issue  pkiIssueCommand  `cmd:"" help:"Issue a component's certificate."`
	List   pkiListCommand   `cmd:"" help:"List what has been issued."`
	Revoke pkiRevokeCommand `cmd:"" help:"Revoke a component or one of its certificates, and write the CRL."`
	CRL    pkiCRLCommand    `cmd:"" name:"crl" help:"Renew the CRL."`
}

// days is a flag's number of days.
type days int

// Validate is called by kong.
func (d days) Validate() error {
	if d < 1 || d > 3650 {
		return errors.New("this must be from 1 to 3650")
	}
	return nil
}

func (d days) duration() time.Duration { return time.Duration(d) * 24 * time.Hour }

// crlFlags are those of a command that writes the CRL.
type crlFlags struct {
	Dir     string `arg:"" help:"The authority's folder."`
	CRLDays days   `name:"crl-days" default:"30" help:"How long the CRL is good for. Without a current one, every component is refused."`
	jsonFlag
}

func (c *crlFlags) write(s *Streams, a *component.Authority) (writtenFile, error) {
	now := time.Now()
	written := writtenFile{a.CRL, now.Add(c.CRLDays.duration()).UTC().Truncate(time.Second)}
	err := a.WriteCRL(now, c.CRLDays.duration())
	if err == nil && !c.JSON {
		s.say("Put %s where the components get it, and renew it with `fedhub pki crl` before %s.", a.CRL, until(written.Ends))
	}
	return written, err
}

type pkiInitCommand struct {
	crlFlags
	Name string `required:"" help:"The authority's name."`
}

func (c *pkiInitCommand) Run(s *Streams) error {
	a, err := component.Create(c.Dir, c.Name, time.Now())
	if err != nil {
		return err
	} else if !c.JSON {
		s.say("Keep %s secret. Every component needs %s.", a.Key, a.Cert)
	}
	if _, err := c.write(s, a); err != nil {
		return err
	}
	return report(s, c.jsonFlag, a.Files, nil)
}

type pkiCRLCommand struct{ crlFlags }

func (c *pkiCRLCommand) Run(s *Streams) error {
	a, err := component.Open(c.Dir)
	if err != nil {
		return err
	}
	written, err := c.write(s, a)
	if err != nil {
		return err
	}
	return report(s, c.jsonFlag, written, nil)
}

type pkiRevokeCommand struct {
	crlFlags
	Which string `arg:"" name:"id-or-serial" help:"A component's identifier, or a certificate's serial number."`
}

func (c *pkiRevokeCommand) Run(s *Streams) error {
	a, err := component.Open(c.Dir)
	if err != nil {
		return err
	}
	revoked, err := a.Revoke(c.Which, time.Now())
	if err != nil {
		return err
	} else if _, err := c.write(s, a); err != nil {
		return err
	}
	return report(s, c.jsonFlag, revoked, componentRows(revoked))
}

type pkiListCommand struct {
	Dir string `arg:"" help:"The authority's folder."`
	jsonFlag
}

func (c *pkiListCommand) Run(s *Streams) error {
	a, err := component.Open(c.Dir)
	if err != nil {
		return err
	}
	all, err := a.List()
	if err != nil {
		return err
	}
	return report(s, c.jsonFlag, all, componentRows(all))
}

func componentRows(all []component.Record) table {
	rows := table{{"SERIAL", "COMPONENT", "FEDERATION", "HOSTS", "RIGHTS", "STATE"}}
	for _, r := range all {
		state := "until " + r.Ends.Format(time.DateOnly)
		if !r.Revoked.IsZero() {
			state = "revoked " + r.Revoked.Format(time.DateOnly)
		} else if time.Now().After(r.Ends) {
			state = "expired " + r.Ends.Format(time.DateOnly)
		}
		rows = append(rows, []string{r.Serial, r.ID, cmp.Or(r.Federation, "-"), strings.Join(r.Hosts, ","), strings.ReplaceAll(strings.Trim(fmt.Sprint(r.Rights), "[]"), " ", ","), state})
	}
	return rows
}

type pkiIssueCommand struct {
	Dir        string      `arg:"" help:"The authority's folder."`
	ID         string      `arg:"" help:"The component's identifier, such as urn:geant:example.org:component:adaptor."`
	Federation config.Name `placeholder:"NAME" help:"The name at the MDS of the federation that publishes its entities. Only an MDS needs none."`
	Hosts      []string    `name:"host" required:"" placeholder:"NAME" help:"The hosts of its entityIDs and of its listener."`
	Rights     []pki.Right `name:"rights" required:"" placeholder:"RIGHT" help:"Any of home, authentication, attributes, authorisation, publish and mds."`
	CSR        string      `name:"csr" placeholder:"FILE" help:"A request with the component's key. Without it, a key is made and put beside the certificate."`
	Out        string      `required:"" placeholder:"FILE" help:"A new file for the certificate."`
	Days       days        `default:"397" help:"How long it is valid."`
	jsonFlag
}

type issuedComponent struct {
	component.Record
	Cert string `json:"cert"`
	Key  string `json:"key,omitempty"`
}

func (c *pkiIssueCommand) Run(s *Streams) error {
	now, issued := time.Now(), issuedComponent{Cert: c.Out}
	order := component.Order{ID: c.ID, Federation: string(c.Federation), Hosts: c.Hosts, Rights: c.Rights, Until: now.Add(c.Days.duration())}
	a, err := component.Open(c.Dir)
	if c.CSR == "" {
		issued.Key = strings.TrimSuffix(c.Out, filepath.Ext(c.Out)) + ".key"
	}
	if err = errors.Join(err, order.Check(), vacant(issued.Cert, issued.Key)); err != nil {
		return err
	}
	key, err := c.key(issued.Key)
	if err != nil {
		return err
	}
	certificate, err := a.Issue(order, key, now)
	if err == nil {
		issued.Record, err = component.Describe(certificate)
	}
	if err != nil {
		return err
	} else if err := keys.WriteNew(c.Out, grid.PEM(certificate), 0o644); err != nil {
		return err
	} else if !c.JSON {
		s.say("Give the component %s, for its pki section.", strings.Join(slices.DeleteFunc([]string{issued.Key, issued.Cert, a.Cert}, func(path string) bool { return path == "" }), ", "))
	}
	return report(s, c.jsonFlag, issued, componentRows([]component.Record{issued.Record}))
}

// vacant refuses files that could not be written anew. The second may be "".
func vacant(cert, key string) error {
	if cert == key {
		return errors.New("--out is the certificate's file, and must not end in .key")
	} else if _, err := os.Stat(filepath.Dir(cert)); err != nil {
		return err
	}
	for _, path := range []string{cert, key} {
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%s already exists; nothing was changed", path)
		}
	}
	return nil
}

// key gives that of the request, or else writes a new one.
func (c *pkiIssueCommand) key(path string) (crypto.PublicKey, error) {
	if c.CSR != "" {
		text, err := keys.ReadText(c.CSR)
		if err != nil {
			return nil, err
		}
		key, err := certs.ParseRequest([]byte(text))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", c.CSR, err)
		}
		return key.Public(), nil
	}
	key, err := rsa.GenerateKey(rand.Reader, keys.DefaultRSABits)
	if err != nil {
		return nil, err
	}
	text, err := keys.PrivatePEM(key)
	if err != nil {
		return nil, err
	}
	return key.Public(), keys.WriteNew(path, text, 0o600)
}
