// Fedhub is federated login for research and education. Run `fedhub --help`.
package main

import (
	"os"

	"github.com/fedhub/fedhub/internal/cli"
)

func main() {
	os.Exit(cli.Main(os.Args[1:], cli.Streams{In: os.Stdin, Out: os.Stdout, Err: os.Stderr}))
}
