package cli

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/platform/atomicfile"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

type buildCommand struct {
	pathsArgument
	Key       string          `required:"" placeholder:"KEY" help:"The private key to sign with."`
	Cert      string          `required:"" placeholder:"CERT" help:"That key's certificate."`
	Out       string          `required:"" placeholder:"FILE" help:"The aggregate to write. It is replaced whole or not at all."`
	Trust     []string        `sep:"none" placeholder:"CERT" help:"Require every input to be signed with this certificate. May be repeated."`
	Name      config.URI      `placeholder:"URI" help:"The aggregate's name."`
	Publisher config.URI      `placeholder:"URI" help:"Who publishes it (default: its name, or the certificate's fingerprint)."`
	ValidFor  config.Duration `default:"14d" placeholder:"TIME" help:"How long the aggregate is valid (default: ${default})."`
	legacyFlag
	jsonFlag
}

func (c *buildCommand) Run(s *Streams) error {
	if err := c.checkOut(); err != nil {
		return err
	}
	signer, err := keys.LoadPair(c.Key, c.Cert)
	if err != nil {
		return err
	}
	trust, err := c.trust(c.Trust)
	if err != nil {
		return err
	}
	now := c.now()
	loaded, err := load(s, c.Paths, trust, now)
	if err != nil {
		return err
	}
	snapshot := loaded.Snapshot(now)
	var entries []*feed.Entry
	leftOut := snapshot.LeftOut()
	for _, e := range snapshot.Entries {
		if e.Invalid == "" {
			entries = append(entries, e.Entry)
		} else {
			leftOut = append(leftOut, e.Problem(e.Invalid))
		}
	}
	s.sayProblems(leftOut)
	if i := slices.IndexFunc(loaded.Sources, givesNothing); i >= 0 {
		return fmt.Errorf("%s has no entity to publish, so nothing was written", loaded.Sources[i].Name)
	}
	validFor := time.Duration(c.ValidFor)
	publication := feed.Publication{
		Name: string(c.Name), Publisher: cmp.Or(string(c.Publisher), string(c.Name), signer.Fingerprint()), Signer: signer,
		Created: now, ValidUntil: now.Add(validFor), CacheDuration: min(6*time.Hour, validFor/4),
	}
	if err := atomicfile.Write(c.Out, func(file *os.File) error { return feed.Write(file, entries, publication) }); err != nil {
		return err
	}
	result := struct {
		File       string         `json:"file"`
		Entities   int            `json:"entities"`
		ValidUntil string         `json:"valid_until"`
		LeftOut    []feed.Problem `json:"left_out"`
	}{c.Out, len(entries), saml.FormatTime(publication.ValidUntil), leftOut}
	return report(s, c.jsonFlag, result, table{{fmt.Sprintf("%s: signed %s, valid until %s; %d left out.",
		c.Out, count(result.Entities, "entity", "entities"), result.ValidUntil, len(result.LeftOut))}})
}

// givesNothing finds a source that has failed, though no file of it has: it is empty, or all of it was left out.
func givesNothing(source *catalog.Source) bool {
	for _, f := range source.State().Feeds {
		if slices.ContainsFunc(f.Entries, func(e *feed.Entry) bool { return e.Invalid == "" }) {
			return false
		}
	}
	return true
}

// checkOut refuses to write over what is read. An output inside an input folder would be read
// the next time, and bring back what has been withdrawn.
func (c *buildCommand) checkOut() error {
	out := realPath(c.Out)
	for _, input := range slices.Concat(c.Paths, c.Trust, []string{c.Key, c.Cert}) {
		if in := realPath(input); out == in || strings.HasPrefix(out, strings.TrimSuffix(in, string(filepath.Separator))+string(filepath.Separator)) {
			return fmt.Errorf("--out %s is, or lies inside, the input %s; write it elsewhere", c.Out, input)
		}
	}
	return nil
}

// realPath resolves links as far as the path exists.
func realPath(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(realPath(parent), filepath.Base(path))
	}
	return path
}
