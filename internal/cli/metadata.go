package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/platform/atomicfile"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// legacyFlag is the --allow-legacy flag.
type legacyFlag struct {
	AllowLegacy bool `help:"Admit SHA-1 signatures, 1024-bit keys and Triple DES."`
}

// trust loads certificates, or gives nil for none.
func (f legacyFlag) trust(certs []string) (*xmldsig.Trust, error) {
	if len(certs) == 0 {
		return nil, nil //nolint:nilnil // nil is how feed.Options says "unsigned"
	}
	found, err := keys.LoadPublic(certs...)
	return &xmldsig.Trust{Keys: found, AllowLegacy: f.AllowLegacy}, err
}

type verifyCommand struct {
	File string   `arg:"" help:"The metadata, or - for standard input."`
	Cert []string `required:"" sep:"none" placeholder:"CERT" help:"The signer's certificate. May be repeated."`
	atFlag
	legacyFlag
	jsonFlag
}

func (c *verifyCommand) Run(s *Streams) error {
	trust, err := c.trust(c.Cert)
	if err != nil {
		return err
	}
	content, name, err := s.open(c.File)
	if err != nil {
		return err
	}
	defer content.Close()
	header, err := feed.Verify(content, feed.Options{Trust: trust, Now: c.now()})
	if err != nil {
		return hinted{fmt.Errorf("%s: %w", name, err)}
	}
	result := struct {
		Valid      bool   `json:"valid"`
		Name       string `json:"name,omitempty"`
		Entities   int    `json:"entities"`
		ValidUntil string `json:"valid_until,omitempty"`
	}{true, header.Name, header.Entities, saml.FormatTime(header.ValidUntil)}
	validity := "no validUntil"
	if result.ValidUntil != "" {
		validity = "valid until " + result.ValidUntil
	}
	return report(s, c.jsonFlag, result, table{{fmt.Sprintf("%s: good signature, %s, %s.", name, count(header.Entities, "entity", "entities"), validity)}})
}

// pathsArgument names metadata to read.
type pathsArgument struct {
	Paths []string `arg:"" name:"path" help:"Metadata files or folders, or - for standard input. The first that has an entityID wins."`
	atFlag
}

// load fails if any file does, and says what was left out of those that did not.
func (a pathsArgument) load(s *Streams, trust *xmldsig.Trust) (*catalog.Snapshot, error) {
	sources := make([]catalog.Source, len(a.Paths))
	for i, path := range a.Paths {
		if sources[i] = (catalog.Source{Path: path, Trust: trust}); path == "-" {
			sources[i].Path, sources[i].Reader = stdinName, s.In
		}
	}
	loaded, err := catalog.Open(sources, "", a.now())
	if err != nil {
		return nil, hinted{err}
	}
	snapshot := loaded.Snapshot()
	s.sayProblems(snapshot.Problems)
	if len(snapshot.Entries) == 0 && len(snapshot.Problems) > 0 {
		return nil, errors.New("every entity was left out")
	}
	return snapshot, nil
}

type listCommand struct {
	pathsArgument
	jsonFlag
}

type listedEntity struct {
	EntityID   string        `json:"entity_id"`
	Roles      []entity.Role `json:"roles"`
	Name       string        `json:"name"`
	Scopes     []string      `json:"scopes"`
	Categories []string      `json:"categories"`
}

func (c *listCommand) Run(s *Streams) error {
	snapshot, err := c.load(s, nil)
	if err != nil {
		return err
	}
	listed := make([]listedEntity, len(snapshot.Entries))
	rows := make(table, len(snapshot.Entries))
	for i, e := range snapshot.Entries {
		listed[i] = listedEntity{e.ID, e.Roles, e.Name.In().Value, list(e.Scopes), list(e.Categories)}
		roles := strings.ReplaceAll(strings.Trim(fmt.Sprint(e.Roles), "[]"), " ", ",")
		rows[i] = []string{roles, e.ID, listed[i].Name}
	}
	return report(s, c.jsonFlag, listed, rows)
}

type buildCommand struct {
	pathsArgument
	Key      string          `required:"" placeholder:"KEY" help:"The private key to sign with."`
	Cert     string          `required:"" placeholder:"CERT" help:"That key's certificate."`
	Out      string          `required:"" placeholder:"FILE" help:"The aggregate to write. It is replaced whole or not at all."`
	Trust    []string        `sep:"none" placeholder:"CERT" help:"Require every input to be signed with this certificate. May be repeated."`
	Name     config.URI      `placeholder:"URI" help:"The aggregate's name."`
	ValidFor config.Duration `default:"14d" placeholder:"TIME" help:"How long the aggregate is valid (default: ${default})."`
	legacyFlag
	jsonFlag
}

func (c *buildCommand) Run(s *Streams) error {
	signer, err := keys.LoadPair(c.Key, c.Cert)
	if err != nil {
		return err
	}
	trust, err := c.trust(c.Trust)
	if err != nil {
		return err
	}
	snapshot, err := c.load(s, trust)
	if err != nil {
		return err
	}
	publication := feed.Publication{Name: string(c.Name), ValidUntil: c.now().Add(time.Duration(c.ValidFor)), Signer: signer}
	if err := atomicfile.Write(c.Out, func(w io.Writer) error { return feed.Write(w, snapshot.Entries, publication) }); err != nil {
		return err
	}
	result := struct {
		File       string         `json:"file"`
		Entities   int            `json:"entities"`
		ValidUntil string         `json:"valid_until"`
		LeftOut    []feed.Problem `json:"left_out"`
	}{c.Out, len(snapshot.Entries), saml.FormatTime(publication.ValidUntil), list(snapshot.Problems)}
	return report(s, c.jsonFlag, result, table{{fmt.Sprintf("%s: signed %s, valid until %s; %d left out.",
		c.Out, count(result.Entities, "entity", "entities"), result.ValidUntil, len(result.LeftOut))}})
}
