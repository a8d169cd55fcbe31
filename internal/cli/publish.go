package cli

import (
	"fmt"
	"os"

	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/mds"
)

// tokenVariable keeps the token off the command line, where other users could read it.
const tokenVariable = "FEDHUB_MDS_TOKEN"

type publishCommand struct {
	File      string        `arg:"" help:"A signed aggregate or entity, or - for standard input."`
	To        web.SecureURL `required:"" placeholder:"URL" help:"The federation's address at the service: https://HOST/mds/FEDERATION."`
	TokenFile string        `placeholder:"FILE" help:"The file with the peering point's token (default: the variable FEDHUB_MDS_TOKEN)."`
	jsonFlag
}

func (c *publishCommand) Run(s *Streams) error {
	ctx, stop := untilStopped()
	defer stop()
	secret := config.Secret{Env: tokenVariable}
	if c.TokenFile != "" {
		secret = config.Secret{File: config.Path(c.TokenFile)}
	}
	token, err := secret.Reveal()
	if err != nil {
		return fmt.Errorf("the token: %w", err)
	}
	name, size := pathName(c.File), int64(-1)
	content, err := s.open(name)
	if err != nil {
		return err
	}
	defer content.Close()
	if info, err := os.Stat(name); err == nil && info.Mode().IsRegular() {
		size = info.Size()
	}
	receipt, err := mds.Publish(ctx, string(c.To), mds.Credentials{Token: token}, content, size)
	if err != nil {
		return fmt.Errorf("%s was not published: %w", name, err)
	}
	s.sayProblems(receipt.LeftOut)
	return report(s, c.jsonFlag, receipt, table{{fmt.Sprintf("%s: accepted, with %s; %d left out.", name, count(receipt.Entities, "entity", "entities"), len(receipt.LeftOut))}})
}
