package connect_test

import (
	"context"
	"crypto"
	"crypto/elliptic"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/registry/connect"
	"github.com/fedhub/fedhub/internal/testkit"
)

func TestTheAgentWritesOnlyWhatTheHubHasSignedForIt(t *testing.T) {
	own, name := testkit.ECDSA(t, elliptic.P256()).Key, strings.Repeat("a", 40)+".xml"
	signer, edit := own, func(*connect.Bundle) {}
	hub := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		b := connect.Bundle{EntityID: "urn:own", View: "http://" + r.Host, Nonce: r.URL.Query().Get("nonce"), Metadata: map[string]string{name: "<a/>"}}
		edit(&b)
		text, _ := connect.Sign(signer, b)
		_, _ = io.WriteString(w, text)
	}))
	defer hub.Close()
	agent := &connect.Agent{View: hub.URL, Keys: []crypto.PublicKey{own.Public()}, Metadata: t.TempDir(), Rules: t.TempDir(), Log: slog.New(slog.DiscardHandler), Now: time.Now}
	theirs := testkit.Write(t, agent.Rules, "saml20-sp-remote.php", "the administrator's own")
	for cause, change := range map[string]func(*connect.Bundle){
		"to another request": func(b *connect.Bundle) { b.Nonce = "earlier" }, "another request": func(b *connect.Bundle) { b.View += "/other" },
		"does not know": func(b *connect.Bundle) { b.Rules = map[string]string{"../config.php": ""} }, "left as it is": func(b *connect.Bundle) { b.Metadata, b.Rules = nil, map[string]string{"saml20-sp-remote.php": ""} },
	} {
		edit = change
		testkit.WantError(t, agent.Sync(t.Context()), cause)
	}
	signer, edit = testkit.RSA(t, "stranger").Key, func(*connect.Bundle) {}
	testkit.WantError(t, agent.Sync(t.Context()), "signature")
	files, err := os.ReadDir(agent.Metadata)
	testkit.Equal(t, err == nil && len(files) == 0 && string(testkit.Read(t, theirs)) == "the administrator's own", true)

	signer = own
	notify := func(key crypto.Signer, id string, age time.Duration) int {
		text, err := connect.Sign(key, connect.Notice{EntityID: id, Made: time.Now().Add(-age).Unix()})
		testkit.Check(t, err)
		answer := httptest.NewRecorder()
		agent.ServeHTTP(answer, httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/", strings.NewReader(text)))
		return answer.Code
	}
	for _, status := range []int{notify(testkit.RSA(t, "stranger").Key, "urn:own", 0), notify(own, "urn:other", 0), notify(own, "urn:own", time.Hour)} {
		testkit.Equal(t, status, http.StatusForbidden)
	}
	testkit.Equal(t, notify(own, "urn:own", 0), http.StatusNoContent)
	testkit.Equal(t, strings.HasPrefix(string(testkit.Read(t, agent.Metadata+"/"+name)), "<a/>"), true)

	// A later run reloads only if that is owed, and leaves another entity's partners alone.
	reloads, fault := 0, errors.New("down")
	run := func() error {
		return (&connect.Agent{View: hub.URL, Keys: agent.Keys, Metadata: agent.Metadata, Log: agent.Log, Reload: func(context.Context) error {
			reloads++
			return fault
		}}).Sync(t.Context())
	}
	testkit.Check(t, run())
	edit = func(b *connect.Bundle) { b.EntityID, b.Metadata = "urn:other", nil }
	testkit.Check(t, run())
	foreign := testkit.Write(t, agent.Metadata, strings.Repeat("b", 40)+".xml", "the administrator's own")
	edit = func(b *connect.Bundle) { b.Metadata = map[string]string{filepath.Base(foreign): "<b/>"} }
	testkit.WantError(t, run(), "reload failed")
	testkit.Check(t, os.Remove(foreign))
	_, err = os.Stat(agent.Metadata + "/" + name)
	testkit.Equal(t, errors.Is(err, os.ErrNotExist), true)
	fault = nil
	testkit.Check(t, errors.Join(run(), run()))
	testkit.Equal(t, reloads, 2)
}
