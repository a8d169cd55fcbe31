// Package demotest runs the demo for a test.
package demotest

import (
	"context"
	"regexp"
	"testing"

	"github.com/fedhub/fedhub/internal/demo"
	"github.com/fedhub/fedhub/internal/testkit"
)

var announced = regexp.MustCompile(`Open (http\S+)`)

// Start runs the demo until the test ends, and gives the address that it prints.
func Start(tb testing.TB, metadata ...string) string {
	tb.Helper()
	ctx, stop := context.WithCancel(context.Background())
	var out, log testkit.Buffer
	ended := make(chan error, 1)
	go func() {
		ended <- demo.Run(ctx, demo.Options{Listen: "127.0.0.1:0", Metadata: metadata, Out: &out, Log: &log})
	}()
	tb.Cleanup(func() {
		stop()
		if err := <-ended; err != nil || tb.Failed() {
			tb.Errorf("the demo ended with %v, and logged:\n%s", err, &log)
		}
	})
	testkit.Eventually(tb, "the demo", func() bool { return len(ended) > 0 || announced.MatchString(out.String()) })
	if len(ended) > 0 {
		tb.FailNow()
	}
	return announced.FindStringSubmatch(out.String())[1]
}
