// Package testkit holds what the tests of several packages share: keys, the corpus of real
// metadata, and outside programs to compare with. Only tests import it.
package testkit

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Missing skips a test that lacks something outside the project, or fails it where
// FEDHUB_REQUIRE_PEERS is set, as it is in CI.
func Missing(tb testing.TB, what string) {
	tb.Helper()
	if os.Getenv("FEDHUB_REQUIRE_PEERS") != "" {
		tb.Fatalf("%s is required here and is missing", what)
	}
	tb.Skipf("needs %s", what)
}

// Corpus lists the corpus's files that match a pattern. There is at least one.
func Corpus(tb testing.TB, pattern string) []string {
	tb.Helper()
	root := os.Getenv("FEDHUB_CORPUS")
	if root == "" {
		Missing(tb, "FEDHUB_CORPUS")
	}
	paths, err := filepath.Glob(filepath.Join(root, pattern))
	if err != nil || len(paths) == 0 {
		tb.Fatalf("nothing in the corpus %s matches %s", root, pattern)
	}
	return paths
}

// Need makes sure that programs are installed.
func Need(tb testing.TB, programs ...string) {
	tb.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			Missing(tb, program)
		}
	}
}

// Result is what a program printed.
type Result struct {
	Stdout, Stderr string
	Err            error
}

// Run runs a program for at most two minutes.
func Run(tb testing.TB, stdin []byte, program string, args ...string) Result {
	tb.Helper()
	Need(tb, program)
	ctx, cancel := context.WithTimeout(tb.Context(), 2*time.Minute)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, program, args...)
	// xmlsec1 would otherwise read the system's CA bundle on every run.
	cmd.Env = append(os.Environ(), "SSL_CERT_FILE="+os.DevNull)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = bytes.NewReader(stdin), &stdout, &stderr
	err := cmd.Run()
	return Result{stdout.String(), stderr.String(), err}
}

// Output runs a program that must succeed.
func Output(tb testing.TB, stdin []byte, program string, args ...string) string {
	tb.Helper()
	result := Run(tb, stdin, program, args...)
	if result.Err != nil {
		tb.Fatalf("%s %q: %v\n%s", program, args, result.Err, result.Stderr)
	}
	return result.Stdout
}

// Read reads a file.
func Read(tb testing.TB, path string) []byte {
	tb.Helper()
	data, err := os.ReadFile(path)
	Check(tb, err)
	return data
}

// Write writes a file, with its folders, and returns its path.
func Write[S string | []byte](tb testing.TB, dir, name string, content S) string {
	tb.Helper()
	path := filepath.Join(dir, name)
	Check(tb, os.MkdirAll(filepath.Dir(path), 0o755))
	Check(tb, os.WriteFile(path, []byte(content), 0o644))
	return path
}

// Check stops the test at an error.
func Check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// WantError fails the test unless there is an error that says want.
func WantError(tb testing.TB, err error, want string) {
	tb.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		tb.Errorf("got the error %v, want one with %q", err, want)
	}
}

// Replace replaces the first old, which must be there: a test that alters nothing proves nothing.
func Replace(tb testing.TB, s, old, replacement string) string {
	tb.Helper()
	if !strings.Contains(s, old) {
		tb.Fatalf("%q is not in %.2000s", old, s)
	}
	return strings.Replace(s, old, replacement, 1)
}

// Equal fails the test unless two values are the same.
func Equal[T comparable](tb testing.TB, got, want T) {
	tb.Helper()
	if got != want {
		tb.Errorf("got  %v\nwant %v", got, want)
	}
}
