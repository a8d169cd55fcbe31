package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/platform/atomicfile"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/publish"
	"github.com/fedhub/fedhub/internal/trust/source"
)

// StatusEvery is the longest that a running hub leaves its status file as it is.
const StatusEvery = 30 * time.Second

// Status is the state of one node's sources and feeds.
type Status struct {
	Updated time.Time        `json:"updated"`
	Sources []catalog.Status `json:"sources"`
	Feeds   []publish.Status `json:"feeds"`
}

func (s *Server) status() Status {
	now := s.now()
	status := Status{Updated: now, Sources: []catalog.Status{}, Feeds: []publish.Status{}}
	for _, c := range append([]*catalog.Catalog{s.Catalog}, s.metadata.others()...) {
		status.Sources = append(status.Sources, c.Status(now)...)
	}
	for _, f := range s.metadata.feeds {
		status.Feeds = append(status.Feeds, f.Status())
	}
	return status
}

func statusPath(c *config.Config) string { return filepath.Join(string(c.Data), "status.json") }

// ReadStatus gives what the hub on this machine last reported.
func ReadStatus(c *config.Config) (Status, error) {
	status, err := atomicfile.ReadJSON[Status](statusPath(c))
	if errors.Is(err, fs.ErrNotExist) {
		err = errors.New("the hub has not run with this configuration yet; `fedhub check` tries its sources")
	}
	return status, err
}

// Accept accepts the shrinking that a source is held back for. The running hub then applies it.
func Accept(ctx context.Context, c *config.Config, name string, now time.Time) (*source.Held, error) {
	status, err := ReadStatus(c)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(status.Sources, func(s catalog.Status) bool { return s.Name == name })
	if i < 0 {
		return nil, fmt.Errorf("there is no source %q; `fedhub metadata status` lists them", name)
	}
	held := status.Sources[i].Held
	if held == nil {
		return nil, fmt.Errorf("the source %s is not held back", name)
	}
	location, err := locateDatabase(c)
	if err != nil {
		return nil, c.At("database", err)
	}
	d, err := db.Attach(ctx, location)
	if err != nil {
		return nil, err
	}
	return held, errors.Join(source.Accept(ctx, d, name, *held, now), d.Close())
}

// report logs what has changed, and keeps the status file and the search index current.
func (s *Server) report(ctx context.Context) {
	changed := false
	news := func(subject, state string) bool {
		is := s.logged[subject] != state
		s.logged[subject], changed = state, changed || is
		return is
	}
	problem := func(subject, text, message string, args ...any) {
		if had := s.logged[subject] != ""; news(subject, text) && text != "" {
			s.log.Log(ctx, slog.LevelError, message, append(args, "error", text)...)
		} else if had && text == "" {
			s.log.InfoContext(ctx, "in order again", args...)
		}
	}
	if s.tls != nil {
		problem("tls", errorText(s.tls.reload()), "the changed TLS certificate is refused, and the old one stays in use", "part", "tls")
	}
	if s.loginTLS != nil && s.loginTLS != s.tls {
		problem("x509_login.tls", errorText(s.loginTLS.reload()), "the changed TLS certificate is refused, and the old one stays in use", "part", "x509_login.tls")
	}
	if own := s.metadata.files.component; own != nil {
		problem("pki", errorText(errors.Join(own.faults(s.now())...)), "the trust between components has a problem", "part", "pki")
	}
	if snapshot := s.Catalog.Snapshot(s.now()); news("catalog", fmt.Sprint(snapshot.Serial)) {
		if s.flow != nil || s.config.Discovery != nil || s.config.MDQ != nil {
			s.homes.Directory(s.now()) // indexes now, rather than during a search
		}
		s.logCatalog(ctx, snapshot)
	}
	status := s.status()
	for _, source := range status.Sources {
		news("state of "+source.Name, fmt.Sprint(source.Health, source.Entities, source.NextTry))
		problem("source "+source.Name, source.Error, "a metadata source has a problem", "source", source.Name, "state", source.Health, "entities", source.Entities)
	}
	for _, f := range status.Feeds {
		if news("edition of "+f.Name, fmt.Sprint(f.Signed, f.Entities)) && f.Entities > 0 {
			s.log.InfoContext(ctx, "feed published", "feed", f.Name, "entities", f.Entities, "left_out", len(f.LeftOut), "valid_until", f.ValidUntil)
		}
		if s.metadata.pending() == nil {
			problem("feed "+f.Name, f.Error, "a feed is not renewed", "feed", f.Name)
		}
		news("arrival of "+f.Name, f.Pushed.String())
		problem("push "+f.Name, f.PushError, "a feed could not be pushed", "feed", f.Name)
	}
	if changed || status.Updated.Sub(s.written) >= StatusEvery {
		s.written = status.Updated
		problem("status", errorText(atomicfile.WriteJSON(statusPath(s.config), status)), "the status file cannot be written", "part", "status")
	}
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func (s *Server) logCatalog(ctx context.Context, snapshot *catalog.Snapshot) {
	const mostProblems = 20
	s.log.InfoContext(ctx, "metadata loaded", "entities", len(snapshot.Entries), "left_out", len(snapshot.Problems))
	problems := snapshot.LeftOut()[:min(len(snapshot.Problems), mostProblems)]
	if text := fmt.Sprint(problems); s.logged["left out"] != text {
		s.logged["left out"] = text
		for _, p := range problems {
			s.log.WarnContext(ctx, "metadata left out", "file", p.Origin, "line", p.Line, "entity", p.EntityID, "reason", p.Reason)
		}
		if len(snapshot.Problems) > mostProblems {
			s.log.WarnContext(ctx, "more metadata was left out; `fedhub metadata status --verbose` lists it all")
		}
	}
}
