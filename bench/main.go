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
)

const rootID = "urn:oasis:names:tc:SAML:2.0:metadata:EntitiesDescriptor"

func main() {
	aggregate := flag.String("aggregate", "", "a signed aggregate that is valid now")
	cert := flag.String("cert", "", "its signer's certificate")
	runs := flag.Int("runs", 7, "runs of each command")
	flag.Parse()
	if *aggregate == "" || *cert == "" || *runs < 1 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(*aggregate, *cert, *runs); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(aggregate, cert string, runs int) (err error) {
	dir, err := os.MkdirTemp("", "fedhub-bench-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	fedhub := filepath.Join(dir, "fedhub")
	if _, err := measure(command{"go", "build", "-o", fedhub, "github.com/fedhub/fedhub/cmd/fedhub"}); err != nil {
		return err
	}
	return comparison{
		work: "Verify the aggregate",
		ours: []command{{fedhub, "metadata", "verify", aggregate, "--cert", cert}},
		peer: []command{{"xmlsec1", "--verify", "--enabled-key-data", "key-name", "--pubkey-cert-pem", cert, "--id-attr:ID", rootID, aggregate}},
	}.print(runs)
}
