// Package server wires the parts together from a configuration, and runs them. It is the
// only package that knows all the others.
package server

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"os"
	"time"

	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/catalog"
)

// Server is a hub that is ready to serve.
type Server struct {
	Handler http.Handler
	Catalog *catalog.Catalog
	DB      *db.DB

	config *config.Config
	log    *slog.Logger
	now    func() time.Time
	tls    *certificate
	flow   *login.Flow // nil if no login protocol is on

	metadataError string // the latest, so that it is logged once
}

// NewLog makes the log that a configuration asks for.
func NewLog(w io.Writer, c config.Log) *slog.Logger {
	options := &slog.HandlerOptions{Level: slog.Level(c.Level)}
	if c.Format == config.LogJSON {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// New loads all that the configuration names, and opens the database.
func New(ctx context.Context, c *config.Config, log *slog.Logger, now func() time.Time) (*Server, error) {
	files, err := loadFiles(c)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(string(c.Data), 0o700); err != nil {
		return nil, c.At("data", err)
	}
	s := &Server{config: c, log: log, now: now, tls: files.tls}
	if s.Catalog, err = catalog.Open(files.sources, string(c.Data), now()); err != nil {
		return nil, err
	}
	s.logCatalog(ctx)
	if s.DB, err = db.Open(ctx, files.database); err != nil {
		return nil, err
	}

	site := web.NewSite(&c.URL.URL, files.brand, log)
	mux := http.NewServeMux()
	site.Register(mux)
	mux.Handle("/", site.Handle(web.NotFound))
	mux.Handle("GET /{$}", site.Handle(s.frontPage(site)))
	if c.SAML != nil {
		s.addLogin(mux, site, files)
	}
	var proxies web.Proxies
	for _, network := range c.TrustedProxies {
		proxies = append(proxies, network.Prefix)
	}
	s.Handler = s.withProbes(site.Guard(proxies, mux))
	return s, nil
}

// withProbes answers the probes ahead of the guard, since they come over plain HTTP from
// wherever the orchestrator is.
func (s *Server) withProbes(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var err error
		switch r.URL.Path {
		case "/healthz":
		case "/readyz":
			ctx, cancel := context.WithTimeout(r.Context(), 2*time.Second)
			defer cancel()
			err = s.DB.Ping(ctx)
		default:
			next.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Cache-Control", "no-store")
		if err != nil {
			s.log.ErrorContext(r.Context(), "not ready", "error", err)
			http.Error(w, "the database does not answer", http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ok\n") // a prober that has gone needs no answer
	})
}

// Refresh picks up changed metadata files and a renewed TLS certificate. Run calls it every
// few seconds; it must not be called from two goroutines at once.
func (s *Server) Refresh(ctx context.Context) {
	changed, err := s.Catalog.Refresh(s.now())
	if changed {
		s.logCatalog(ctx)
	}
	if s.tls != nil {
		err = errors.Join(err, s.tls.reload())
	}
	message := ""
	if err != nil {
		message = err.Error()
	}
	if message != "" && message != s.metadataError {
		s.log.ErrorContext(ctx, "a changed file was refused; its last good content stays in use", "error", message)
	}
	s.metadataError = message
}

func (s *Server) logCatalog(ctx context.Context) {
	const mostProblems = 20
	snapshot := s.Catalog.Snapshot()
	s.log.InfoContext(ctx, "metadata loaded", "entities", len(snapshot.Entries), "left_out", len(snapshot.Problems))
	for _, problem := range snapshot.Problems[:min(len(snapshot.Problems), mostProblems)] {
		s.log.WarnContext(ctx, "metadata left out", "file", problem.Origin, "line", problem.Line, "entity", problem.EntityID, "reason", problem.Reason)
	}
	if len(snapshot.Problems) > mostProblems {
		s.log.WarnContext(ctx, "more metadata was left out; `fedhub check` lists it all")
	}
}

// Sweep deletes expired logins and sign-ons. Run calls it every few minutes.
func (s *Server) Sweep(ctx context.Context) {
	if s.flow == nil {
		return
	}
	if err := s.flow.Sweep(ctx); err != nil && ctx.Err() == nil {
		s.log.ErrorContext(ctx, "deleting expired logins", "error", err)
	}
}

// Close closes the database.
func (s *Server) Close() error { return s.DB.Close() }
