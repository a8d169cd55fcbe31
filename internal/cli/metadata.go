package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/source"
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
	name := pathName(c.File)
	content, err := s.open(name)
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

// load fails if any file does. With the zero time, nothing counts as expired.
func load(s *Streams, paths []string, trust *xmldsig.Trust, now time.Time) (*catalog.Catalog, error) {
	loaded, spool := new(catalog.Catalog), new(feed.Spool)
	for _, path := range paths {
		name := pathName(path)
		loaded.Sources = append(loaded.Sources, &catalog.Source{
			Name: name, Provider: &source.Local{Path: name, Options: feed.Options{Trust: trust}, Spool: spool, Open: s.open},
		})
	}
	if err := loaded.Refresh(context.Background(), now); err != nil {
		return nil, hinted{err}
	}
	return loaded, nil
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
	now := c.now()
	loaded, err := load(s, c.Paths, nil, now)
	if err != nil {
		return err
	}
	snapshot := loaded.Snapshot(now)
	if s.sayProblems(snapshot.LeftOut()); len(snapshot.Entries) == 0 && len(snapshot.Problems) > 0 {
		return errors.New("every entity was left out")
	}
	listed := make([]listedEntity, len(snapshot.Entries))
	rows := make(table, len(snapshot.Entries))
	for i, e := range snapshot.Entries {
		listed[i] = listedEntity{e.ID, e.Roles, e.Name.In().Value, list(e.Scopes), list(e.Values(entity.Category))}
		roles := strings.ReplaceAll(strings.Trim(fmt.Sprint(e.Roles), "[]"), " ", ",")
		rows[i] = []string{roles, e.ID, listed[i].Name}
	}
	return report(s, c.jsonFlag, listed, rows)
}
