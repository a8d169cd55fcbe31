// Bench runs Fedhub beside a peer on the same input, and prints medians and ratios.
//
//	go run ./bench -aggregate FILE -cert FILE
//
// See docs/performance.md.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
)

const rootID = "urn:oasis:names:tc:SAML:2.0:metadata:EntitiesDescriptor"

// bench is the input, and a working folder with the program and a key of its own.
type bench struct {
	aggregate, cert string
	runs            int
	dir             string
}

func main() {
	var b bench
	flag.StringVar(&b.aggregate, "aggregate", "", "a signed aggregate that is valid now")
	flag.StringVar(&b.cert, "cert", "", "its signer's certificate")
	flag.IntVar(&b.runs, "runs", 7, "runs of each command")
	only := flag.String("only", "", "run one of verify, build, serve, growth, community, guests and broker; the last three need no aggregate")
	flag.Parse()
	if (b.aggregate == "" || b.cert == "") && !slices.Contains([]string{"community", "guests", "broker"}, *only) || b.runs < 1 {
		flag.Usage()
		os.Exit(2)
	}
	if err := b.run(*only); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (b *bench) path(name string) string { return filepath.Join(b.dir, name) }

func (b *bench) run(only string) (err error) {
	if b.dir, err = os.MkdirTemp("", "fedhub-bench-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.dir)) }()
	if _, err := measure(command{"go", "build", "-o", b.path("fedhub"), "github.com/fedhub/fedhub/cmd/fedhub"}); err != nil {
		return err
	}
	pair, err := keys.Generate("bench", 3072, time.Now())
	if err == nil {
		err = pair.Save(b.path("own.key"), b.path("own.crt"))
	}
	unknown := fmt.Errorf("there is no benchmark %q", only)
	for _, part := range []struct {
		name string
		run  func() error
	}{{"verify", b.verify}, {"build", b.build}, {"serve", b.serve}, {"growth", b.growth}, {"community", b.community}, {"guests", b.guests}, {"broker", b.broker}} {
		if err == nil && (only == "" || only == part.name) {
			err, unknown = part.run(), nil
		}
	}
	return errors.Join(err, unknown)
}

func (b *bench) xmlsecVerify() command {
	return command{"xmlsec1", "--verify", "--enabled-key-data", "key-name", "--pubkey-cert-pem", b.cert, "--id-attr:ID", rootID, b.aggregate}
}

func (b *bench) buildCommand(out string, inputs ...string) command {
	return append(command{b.path("fedhub"), "metadata", "build", "--key", b.path("own.key"), "--cert", b.path("own.crt"), "--out", b.path(out)}, inputs...)
}

func (b *bench) verify() error {
	return comparison{
		work: "Verify the aggregate",
		ours: []command{{b.path("fedhub"), "metadata", "verify", b.aggregate, "--cert", b.cert}},
		peer: []command{b.xmlsecVerify()},
	}.print(b.runs)
}

// build has xmlsec1 fill in the aggregate's own Signature again, as its template.
func (b *bench) build() error {
	return comparison{
		work: "Verify, check, merge and sign it (xmlsec1 only verifies and signs)",
		ours: []command{b.buildCommand("ours.xml", b.aggregate, "--trust", b.cert)},
		peer: []command{b.xmlsecVerify(), {"xmlsec1", "--sign", "--privkey-pem", b.path("own.key"), "--id-attr:ID", rootID, "--output", b.path("peer.xml"), b.aggregate}},
	}.print(b.runs)
}
