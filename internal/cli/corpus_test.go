package cli_test

import (
	"bytes"
	"encoding/json"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/cli"
	"github.com/fedhub/fedhub/internal/testkit"
)

// run runs a command in this process.
func run(stdin []byte, args ...string) (status int, stdout, stderr string) {
	var out, messages strings.Builder
	status = cli.Main(args, cli.Streams{In: bytes.NewReader(stdin), Out: &out, Err: &messages})
	return status, out.String(), messages.String()
}

// provesOrigin checks that a signed document passes, with --allow-legacy only if it says that
// it needs it, and fails with another key or with a byte changed after a landmark.
func provesOrigin(t *testing.T, document []byte, landmark, cert string, command ...string) (stdout string) {
	t.Helper()
	status, stdout, stderr := run(document, append(command, "--cert", cert)...)
	if legacy := regexp.MustCompile(`xmldsig#(rsa-)?sha1"`).Match(document); legacy && status == 1 && strings.Contains(stderr, "--allow-legacy") {
		command = append(command, "--allow-legacy")
		status, stdout, stderr = run(document, append(command, "--cert", cert)...)
	}
	if status != 0 {
		t.Fatalf("refused: %s", stderr)
	}
	_, other := testkit.Save(t, testkit.RSA(t, "other"))
	if status, _, stderr := run(document, append(command, "--cert", other)...); status != 1 || !strings.Contains(stderr, "trusted key") {
		t.Errorf("with another key: status %d, %s", status, stderr)
	}
	changed := bytes.Clone(document)
	changed[bytes.LastIndex(changed, []byte(landmark))+len(landmark)] ^= 1
	if status, _, stderr := run(changed, append(command, "--cert", cert)...); status != 1 || !strings.Contains(stderr, "changed after it was signed") {
		t.Errorf("with a changed byte: status %d, %s", status, stderr)
	}
	return stdout
}

func TestCorpusSignedMetadata(t *testing.T) {
	for _, cert := range slices.Concat(testkit.Corpus(t, "signed/*.crt"), testkit.Corpus(t, "vendors/*.crt")) {
		t.Run(filepath.Base(cert), func(t *testing.T) {
			path := strings.TrimSuffix(cert, ".crt") + ".xml"
			document, at := testkit.Read(t, path), "--at=2026-01-01T00:00:00Z"
			if until := regexp.MustCompile(`validUntil="(\d{4}-\d\d-\d\d)`).FindSubmatch(document); until != nil {
				at = "--at=" + string(until[1]) + "T00:00:00+01:00"
				if status, _, stderr := run(document, "metadata", "verify", "-", "--cert", cert, "--allow-legacy"); status != 1 || !strings.Contains(stderr, "expired") {
					t.Errorf("today: status %d, %s", status, stderr)
				}
			}
			provesOrigin(t, document, `Location="`, cert, "metadata", "verify", "-", at)

			key, ourCert := testkit.Save(t, testkit.RSA(t, "signer"))
			out := filepath.Join(t.TempDir(), "out.xml")
			status, _, stderr := run(nil, "metadata", "build", path, "--trust", cert, "--allow-legacy", at, "--key", key, "--cert", ourCert, "--out", out)
			if status == 0 {
				testkit.Check(t, testkit.XMLSecVerify(t, testkit.Read(t, out), ourCert))
				testkit.WantSchemaValid(t, testkit.Read(t, out))
			} else if !strings.Contains(stderr, "not schema-valid") || testkit.Validate(t, document) == nil {
				t.Fatal(stderr)
			}
		})
	}
}

func TestCorpusResponses(t *testing.T) {
	for _, dir := range testkit.Corpus(t, "responses/*") {
		t.Run(filepath.Base(dir), func(t *testing.T) {
			var facts, got struct {
				ValidAt   string `json:"valid_at"`
				Issuer    string `json:"issuer"`
				NameID    string `json:"name_id"`
				Recipient string `json:"recipient"`
			}
			testkit.Check(t, json.Unmarshal(testkit.Read(t, dir+"/facts.json"), &facts))
			stdout := provesOrigin(t, testkit.Read(t, dir+"/response.xml"), `Recipient="`, dir+"/idp.crt", "saml", "inspect", "-", "--json", "--at", facts.ValidAt)
			testkit.Check(t, json.Unmarshal([]byte(stdout), &got))
			got.ValidAt = facts.ValidAt
			testkit.Equal(t, got, facts)
		})
	}
}

func TestCorpusLoadsWholeAndIsRepublishedValid(t *testing.T) {
	const at = "--at=2020-02-07T00:00:00Z"
	paths := slices.Concat(testkit.Corpus(t, "entities"), testkit.Corpus(t, "vendors"))
	distinct := make(map[string]bool)
	for _, file := range slices.Concat(testkit.Corpus(t, "entities/*/*.xml"), testkit.Corpus(t, "vendors/*.xml")) {
		ids := testkit.Output(t, nil, "xmllint", "--nonet", "--xpath", "//*[local-name()='EntityDescriptor']/@entityID", file)
		for id := range strings.Lines(ids) {
			distinct[strings.TrimSpace(id)] = true
		}
	}
	status, stdout, stderr := run(nil, slices.Concat([]string{"metadata", "list", "--json", at}, paths)...)
	var listed []struct{ Name string }
	testkit.Check(t, json.Unmarshal([]byte(stdout), &listed))
	if status != 0 || len(listed) != len(distinct) || strings.Count(stderr, "\n") != strings.Count(stderr, "duplicate") {
		t.Errorf("status %d, %d of %d entities:\n%s", status, len(listed), len(distinct), stderr)
	}

	key, cert := testkit.Save(t, testkit.RSA(t, "signer"))
	out := filepath.Join(t.TempDir(), "out.xml")
	if status, _, stderr := run(nil, slices.Concat([]string{"metadata", "build", at, "--key", key, "--cert", cert, "--out", out}, paths)...); status != 0 {
		t.Fatal(stderr)
	}
	_, republished, _ := run(nil, "metadata", "list", "--json", at, out)
	testkit.Equal(t, republished == stdout, true)
	testkit.Check(t, testkit.XMLSecVerify(t, testkit.Read(t, out), cert))
	testkit.WantSchemaValid(t, testkit.Read(t, out))
}
