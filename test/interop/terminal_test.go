//go:build interop

package interop

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/testkit"
)

// startCommunity runs a hub with an operator and the group polar. sections are added to its configuration.
func startCommunity(t *testing.T, sections string) (r *registrar, polar string) {
	t.Helper()
	r = startOperated(t, "mdq: {}", sections+"\nmdq: {}")
	return r, r.group("", "polar")
}

// group makes one below the group at a path of the API, or with "" an organisation, and gives its own path.
func (r *registrar) group(below, name string) string {
	r.t.Helper()
	return "/groups/" + call[struct{ ID string }](r, below+"/groups", fmt.Sprintf(`{"name": %q}`, name)).ID
}

// researcher is someone with a browser and a home folder.
type researcher struct {
	*registrar
	id, login, home string
	browser         *testkit.Browser
	env             []string
}

func (r *registrar) researcher(login, given, surname string, groups ...string) *researcher {
	r.t.Helper()
	r.command(r.t, fmt.Sprintf("login,given_name,surname,email\n%s,%s,%s,%[1]s@hub.example\n", login, given, surname), "guest", "import", "-", "--authority", "Staff", "--no-mail")
	p := &researcher{registrar: r, login: login, home: r.t.TempDir(), browser: testkit.NewBrowser(r.t)}
	p.id = r.firstLogin(r.t, p.browser, login, r.url+"/account").Element("identifier")
	for _, group := range groups {
		p.ask(group+"/members", "")
	}
	return p
}

// ask has the operator call an operation that names the person, with more members.
func (p *researcher) ask(path, more string) {
	p.t.Helper()
	call[struct{}](p.registrar, path, fmt.Sprintf(`{"person": %q%s}`, p.id, more))
}

func (p *researcher) suspend() {
	p.t.Helper()
	call[struct{}](p.registrar, "/people/"+p.id+"/suspend", `{"reason": "a test"}`)
}

func (p *researcher) credentials() *testkit.Page {
	p.t.Helper()
	return p.browser.Get(p.url + "/account/credentials")
}

// revoke presses the button of a certificate or a key.
func (p *researcher) revoke(id string) {
	p.t.Helper()
	p.credentials().Want(id).Submit("open", "", "revoke", id).Want("It is revoked")
}

var deviceLink = regexp.MustCompile(`http\S+user_code=\S+`)

// run types a command, and approves in the browser if it asks for that.
func (p *researcher) run(program string, args ...string) testkit.Result {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), time.Minute)
	defer cancel()
	var stdout, stderr testkit.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append([]string{"HOME=" + p.home, "PATH=" + os.Getenv("PATH")}, p.env...), &stdout, &stderr
	testkit.Check(p.t, cmd.Start())
	done := make(chan error, 1)
	go func() { done <- cmd.Wait() }()
	for approved := false; ; {
		select {
		case err := <-done:
			return testkit.Result{Stdout: stdout.String(), Stderr: stderr.String(), Err: err}
		case <-time.After(20 * time.Millisecond):
		}
		if link := deviceLink.FindString(stderr.String()); link != "" && !approved {
			approved = true
			p.browser.Get(link).Submit().Want("It will be able to").Submit().Want("Your device is connected")
		}
	}
}

// issued is what the commands print of a credential.
type issued struct {
	Serial, Account, Subject, File string
	KeyFile                        string `json:"key_file"`
	UID                            int64
	Principals, FQANs              []string
	Ends                           time.Time
	Pending                        bool `json:"directory_pending"`
}

func (p *researcher) get(args ...string) (got issued) {
	p.t.Helper()
	result := p.run(fedhub(p.t), append(args, "--json")...)
	if result.Err != nil {
		p.t.Fatalf("%q: %v\n%s", args, result.Err, result.Stderr)
	}
	testkit.Check(p.t, json.Unmarshal([]byte(result.Stdout), &got))
	return got
}

// refused wants a command to fail with a phrase.
func (p *researcher) refused(phrase string, args ...string) {
	p.t.Helper()
	if result := p.run(fedhub(p.t), args...); result.Err == nil || result.Stdout != "" || !strings.Contains(result.Stderr, phrase) {
		p.t.Errorf("%q: got %+v, want a refusal with %q", args, result, phrase)
	}
}

func wantAll(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("%q is missing from:\n%s", phrase, text)
		}
	}
}
