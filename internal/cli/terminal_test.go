package cli_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/fedhub/fedhub/internal/cli"
	"github.com/fedhub/fedhub/internal/demo/demotest"
	"github.com/fedhub/fedhub/internal/testkit"
)

func TestATerminalLogsInAndGetsFreshTokens(t *testing.T) {
	t.Parallel()
	hub, file := demotest.Start(t), filepath.Join(t.TempDir(), "new", "login.json")
	var messages testkit.Buffer
	run := func(want int, args ...string) string {
		var out testkit.Buffer
		if status := cli.Main(append(args, "--credentials", file), cli.Streams{Out: &out, Err: &messages}); status != want {
			t.Errorf("%v ended with %d: %s", args, status, &messages)
		}
		return strings.TrimSpace(out.String())
	}
	works := func(token string) bool {
		api := testkit.NewBrowser(t)
		api.Header.Set("Authorization", "Bearer "+token)
		return strings.Contains(api.Get(hub+"oidc/userinfo").Body, "group:polar")
	}
	run(1, "token")
	run(1, "login", "http://hub.example")

	var running sync.WaitGroup
	running.Go(func() { run(0, "login", hub, "--scope", "read,raed") })
	link := regexp.MustCompile(`http\S+user_code=\S+`)
	testkit.Eventually(t, "the link", func() bool { return link.MatchString(messages.String()) })
	testkit.NewBrowser(t).Get(link.FindString(messages.String())).Submit().Submit("q", "northbridge").Submit().
		Submit("username", "alice", "password", "demo").Submit().Want("Fedhub command line").Submit().Want("Your device is connected")
	running.Wait()
	testkit.Equal(t, strings.Count(messages.String(), "does not know the scope") == 1 && strings.Contains(messages.String(), "raed"), true)
	info, err := os.Stat(file)
	testkit.Check(t, err)
	testkit.Equal(t, info.Mode().Perm(), 0o600)

	for range 4 { // at once, as scripts do
		running.Go(func() { run(0, "token") })
	}
	running.Wait()
	run(1, "token", "--scope", "phone")
	first, second := run(0, "token"), run(0, "token")
	testkit.Equal(t, first != second && works(first) && works(second), true)
	run(0, "logout")
	testkit.Equal(t, works(second), false)
	run(1, "token")
}
