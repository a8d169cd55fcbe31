// Package server wires the parts together from a configuration, and runs them. It is the
// only package that knows all the others.
package server

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"os"
	"sync/atomic"
	"time"

	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/credential/apikey"
	"github.com/fedhub/fedhub/internal/credential/certs"
	"github.com/fedhub/fedhub/internal/credential/hosts"
	"github.com/fedhub/fedhub/internal/credential/ledger"
	"github.com/fedhub/fedhub/internal/downstream/cas"
	"github.com/fedhub/fedhub/internal/downstream/oidc"
	downstream "github.com/fedhub/fedhub/internal/downstream/saml"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/mail"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/registry"
	"github.com/fedhub/fedhub/internal/registry/broker"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/client"
	"github.com/fedhub/fedhub/internal/trust/discovery"
	"github.com/fedhub/fedhub/internal/trust/mdq"
	certhome "github.com/fedhub/fedhub/internal/upstream/certificate"
	homes "github.com/fedhub/fedhub/internal/upstream/oidc"
	upstream "github.com/fedhub/fedhub/internal/upstream/saml"
)

// Server is a hub that is ready to serve.
type Server struct {
	Handler   http.Handler
	Catalog   *catalog.Catalog
	DB        *db.DB
	Community *community.Desk    // nil if it is off
	Guests    *guest.Registry    // the same
	Registry  *registry.Registry // the same
	// Routes are the patterns that Handler serves, but for the probes.
	Routes []string

	config        *config.Config
	log           *slog.Logger
	now           func() time.Time
	tls           *certificate
	flow          *login.Flow // nil if no login protocol is on
	provider      *downstream.Provider
	consumer      *upstream.Consumer
	openID        *oidc.Provider // nil, as is clients, if it is off
	clients       *client.Registry
	cas           *cas.Provider     // nil if it is off
	faces         *downstream.Faces // nil unless the adaptor has homes
	components    web.Mux           // what other components of a confederation may call
	relay         *mail.Relay       // nil if mail is not sent
	broker        *broker.Broker    // nil if it is off
	otherHomes    *homes.Client
	hosts         *hosts.Desk  // nil if it is off
	certs         *certs.Desk  // the same
	loginTLS      *certificate // that of x509_login, or nil
	x509Homes     []*certhome.Home
	tlsListeners  []tlsListener
	reloadRefused atomic.Bool
	guestsOffered atomic.Bool
	metadata      *metadata
	homes         *discovery.Homes
	mdqCache      *mdq.Cache // nil if Metadata Query is off

	// What report has already told.
	logged  map[string]string
	written time.Time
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
	s := &Server{config: c, log: log, now: now, tls: files.tls, logged: make(map[string]string)}
	if s.DB, err = db.Open(ctx, files.database); err != nil {
		return nil, err
	}
	s.metadata = &metadata{files: files, db: s.DB, dir: string(c.Data), log: log}
	if err := s.metadata.open(ctx, c, now); err != nil {
		return nil, errors.Join(err, s.DB.Close())
	}
	s.Catalog = s.metadata.catalog

	site := web.NewSite(&c.URL.URL, files.brand, log)
	mux := new(web.Mux)
	site.Register(mux)
	mux.Handle("/", site.Handle(web.NotFound))
	mux.Handle("GET /{$}", site.Handle(s.frontPage(site)))
	s.homes = s.newHomes()
	if c.HasLogin() {
		if err := s.addLogin(ctx, mux, site, files); err != nil {
			return nil, errors.Join(err, s.DB.Close())
		}
		review, err := reviewPolicy(ctx, c, s.metadata, now(), s.DB)
		if err == nil && s.Guests != nil {
			err = s.Community.Do(ctx, s.Guests.Settle)
		}
		if err != nil {
			return nil, errors.Join(err, s.DB.Close())
		}
		review.warnings = append(review.warnings, trustFaults(ctx, files.certs, files.x509Homes, now(), true)...)
		review.log(ctx, log)
	}
	s.addDiscovery(mux, site)
	s.addMetadataRoutes(mux, site)
	if c.PKI != nil {
		s.addComponentRoutes(mux, site)
	}
	s.report(ctx)
	var proxies web.Proxies
	for _, network := range c.TrustedProxies {
		proxies = append(proxies, network.Prefix)
	}
	s.Handler, s.Routes = s.withProbes(site.Guard(proxies, mux)), mux.Routes()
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
			err = cmp.Or(s.DB.Ping(ctx), s.metadata.pending())
		default:
			next.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Cache-Control", "no-store")
		if err != nil {
			s.log.WarnContext(r.Context(), "not ready", "error", err)
			http.Error(w, "not ready; the log says why", http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ok\n") // a prober that has gone needs no answer
	})
}

// Sweep deletes what has expired, and sends reminders. Run calls it every few minutes.
func (s *Server) Sweep(ctx context.Context) {
	if s.flow == nil {
		return
	}
	err := s.flow.Sweep(ctx)
	if s.openID != nil {
		err = errors.Join(err, s.openID.Tokens.Sweep(ctx))
	}
	err = errors.Join(err, db.Sweep(ctx, s.DB, s.now(), cas.Table))
	if s.Community != nil {
		err = errors.Join(err, s.Community.Sweep(ctx), db.Sweep(ctx, s.DB, s.now(), apikey.Table, ledger.Table))
	}
	if s.Guests != nil {
		err = errors.Join(err, s.Guests.Sweep(ctx))
	}
	if s.Registry != nil {
		err = errors.Join(err, s.Registry.Sweep(ctx))
	}
	if s.broker != nil {
		err = errors.Join(err, s.broker.Sweep(ctx))
	}
	if err != nil && ctx.Err() == nil {
		s.log.ErrorContext(ctx, "deleting what has expired", "error", err)
	}
}

// Close closes the database.
func (s *Server) Close() error { return s.DB.Close() }
