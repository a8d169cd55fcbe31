// Package connect is the agent that keeps a peer's folders in step with its view at the broker, and the messages that it is sent.
package connect

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"sync"
	"time"

	"github.com/fedhub/fedhub/internal/platform/atomicfile"
	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

// Agent is set up by its fields. It may be used from several goroutines.
type Agent struct {
	View string
	Keys []crypto.PublicKey
	// Metadata and Rules are folders. Either may be "".
	Metadata, Rules string
	// Reload, if set, has the peer take up a change.
	Reload func(context.Context) error
	Log    *slog.Logger
	Now    func() time.Time

	mu       sync.Mutex
	client   *http.Client
	entityID string
	told     bool // the log has said that it is up to date
}

const (
	maxBundle  = 256 << 20
	syncWithin = 2 * time.Minute
	// owedFile is there from before a change until the peer has been reloaded.
	owedFile = ".fedhub-reload"
	// signature is in every file that the agent may replace.
	signature = "written by fedhub"
)

// mark ends the metadata that is written for one entity. No other file is ever removed.
func (b Bundle) mark() string {
	return "\n<!-- " + signature + " connect for " + secret.Hash(b.EntityID)[:16] + " -->\n"
}

var (
	metadataName = regexp.MustCompile(`^[0-9a-f]{40}\.xml$`)
	rulesName    = regexp.MustCompile(`^(attribute-(filter|resolver)\.xml|saml20-sp-remote\.php)$`)
)

// Sync fetches and verifies the view, writes what differs, and reloads. If the view cannot be had, nothing changes.
func (a *Agent) Sync(ctx context.Context) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, syncWithin)
	defer cancel()
	bundle, err := a.fetch(ctx)
	if err != nil {
		return fmt.Errorf("fetching the view: %w", err)
	}
	if a.entityID = bundle.EntityID; len(bundle.Rules) == 0 && a.Metadata == "" {
		return errors.New("the entity is no identity provider, and has no rules; give a folder for its metadata")
	}
	changes, skipped := a.plan(bundle)
	return errors.Join(skipped, a.apply(ctx, changes, len(bundle.Metadata)-1, skipped == nil))
}

// apply goes on after a change that fails, so that nothing keeps a partner that has gone from being dropped.
func (a *Agent) apply(ctx context.Context, changes []func() error, partners int, whole bool) (err error) {
	owed := filepath.Join(cmp.Or(a.Rules, a.Metadata), owedFile)
	if len(changes) > 0 {
		if err := os.WriteFile(owed, nil, 0o600); err != nil {
			return err
		}
	}
	for _, change := range changes {
		err = errors.Join(err, change())
	}
	_, absent := os.Stat(owed)
	if absent == nil && a.Reload != nil {
		if failure := a.Reload(ctx); failure != nil {
			return errors.Join(err, fmt.Errorf("the reload failed: %w", failure))
		}
	}
	if err == nil && whole && (absent == nil || !a.told) {
		a.told = true
		a.Log.InfoContext(ctx, "up to date", "entity", a.entityID, "partners", partners)
	}
	return errors.Join(err, atomicfile.Remove(owed))
}

func (a *Agent) fetch(ctx context.Context) (b Bundle, err error) {
	nonce := secret.NewID()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, a.View+BundlePath+"?nonce="+nonce, http.NoBody)
	if err != nil {
		return b, err
	} else if a.client == nil {
		a.client = outbound.Trusting(nil)
	}
	response, err := a.client.Do(request)
	if failure := new(url.Error); errors.As(err, &failure) {
		return b, failure.Err // without the address, which is a secret
	} else if err != nil {
		return b, err
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusNotFound {
		return b, errors.New("the hub has no such view; the entity is not published, or the view has another address now")
	} else if response.StatusCode != http.StatusOK {
		return b, fmt.Errorf("the hub answered %d", response.StatusCode)
	}
	text, err := io.ReadAll(io.LimitReader(response.Body, maxBundle))
	if len(text) == maxBundle {
		err = errors.New("it is over the limit of 256 MiB; revoke the pairs with the largest metadata")
	}
	if err != nil {
		return b, err
	}
	if b, err = Open[Bundle](string(text), a.Keys); err != nil {
		return b, err
	} else if b.Nonce != nonce || b.View != a.View {
		return b, errors.New("the answer is to another request")
	}
	for pattern, files := range map[*regexp.Regexp]map[string]string{metadataName: b.Metadata, rulesName: b.Rules} {
		for name := range files {
			if !pattern.MatchString(name) {
				return b, fmt.Errorf("it has a file %.100q, which this version of the agent does not know", name)
			}
		}
	}
	return b, nil
}

// plan lists what is to be done, and reports the files that it must leave alone. A partner that has gone goes first, and a new one's rules come before it.
func (a *Agent) plan(b Bundle) (changes []func() error, skipped error) {
	var present []os.DirEntry
	if a.Metadata != "" {
		present, skipped = os.ReadDir(a.Metadata)
	}
	for _, file := range present {
		if _, stays := b.Metadata[file.Name()]; !stays && metadataName.MatchString(file.Name()) {
			path := filepath.Join(a.Metadata, file.Name())
			content, err := os.ReadFile(path)
			if skipped = errors.Join(skipped, err); bytes.HasSuffix(content, []byte(b.mark())) {
				changes = append(changes, func() error { return os.Remove(path) })
			}
		}
	}
	for _, folder := range []struct {
		dir, mark, own string
		files          map[string]string
	}{{a.Rules, "", signature, b.Rules}, {a.Metadata, b.mark(), b.mark(), b.Metadata}} {
		for name, content := range folder.files {
			path := filepath.Join(folder.dir, name)
			if old, err := os.ReadFile(path); folder.dir == "" || string(old) == content+folder.mark {
				continue
			} else if !errors.Is(err, os.ErrNotExist) && !bytes.Contains(old, []byte(folder.own)) {
				skipped = errors.Join(skipped, fmt.Errorf("%s was not written by this agent, and is left as it is; give the agent a folder of its own", path))
				continue
			}
			changes = append(changes, func() error { return atomicfile.Write(path, atomicfile.Bytes([]byte(content+folder.mark))) })
		}
	}
	return changes, skipped
}

// ServeHTTP is the webhook. It answers once the peer is up to date, so that the broker knows when to send a person on.
func (a *Agent) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	const maxNotice = 16 << 10
	text, _ := io.ReadAll(io.LimitReader(r.Body, maxNotice)) // what broke off has no signature
	notice, err := Open[Notice](string(text), a.Keys)
	a.mu.Lock()
	other := a.entityID != "" && a.entityID != notice.EntityID
	a.mu.Unlock()
	if err != nil || r.Method != http.MethodPost || !notice.fresh(a.Now()) || other {
		http.Error(w, "That is no fresh notice from the hub for this entity.", http.StatusForbidden)
	} else if err := a.Sync(context.WithoutCancel(r.Context())); err != nil {
		a.Log.ErrorContext(r.Context(), "not up to date", "error", err)
		http.Error(w, "The agent's log has the cause.", http.StatusBadGateway)
	} else {
		w.WriteHeader(http.StatusNoContent)
	}
}

// Follow syncs at once and then at an interval, or sooner after a fault, until ctx ends.
func (a *Agent) Follow(ctx context.Context, every time.Duration) {
	const retry = 30 * time.Second
	for ctx.Err() == nil {
		wait := every
		if err := a.Sync(ctx); err != nil && ctx.Err() == nil {
			a.Log.ErrorContext(ctx, "not up to date", "error", err)
			wait = min(every, retry)
		}
		select {
		case <-ctx.Done():
		case <-time.After(wait):
		}
	}
}
