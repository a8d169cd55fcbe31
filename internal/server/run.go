package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"
)

const (
	refreshEvery = time.Second
	sweepEvery   = 5 * time.Minute
	stopWithin   = 20 * time.Second
)

// Run serves until ctx ends, and then lets the requests under way finish.
func (s *Server) Run(ctx context.Context, listener net.Listener) error {
	server := s.newHTTPServer(s.Handler)
	var work sync.WaitGroup
	defer work.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	failed := make(chan error, 1+len(s.tlsListeners))
	if err := errors.Join(s.serveMetrics(ctx, &work), s.serveTLSListeners(ctx, &work, failed)); err != nil {
		return errors.Join(err, listener.Close())
	}
	for _, job := range s.jobs() { // each on its own, so that a slow source holds up no other
		work.Go(func() { every(ctx, refreshEvery, job) })
	}
	work.Go(func() { every(ctx, sweepEvery, s.Sweep) })

	work.Go(func() {
		if s.tls == nil {
			failed <- server.Serve(listener)
			return
		}
		server.TLSConfig = &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: s.tls.get}
		failed <- server.ServeTLS(listener, "", "")
	})
	s.log.InfoContext(ctx, "serving", "url", s.config.URL.String(), "listen", listener.Addr().String())
	select {
	case err := <-failed:
		return errors.Join(err, server.Close())
	case <-ctx.Done():
	}
	s.log.InfoContext(ctx, "stopping")
	return shutDown(ctx, server)
}

func (s *Server) newHTTPServer(handler http.Handler) *http.Server {
	return &http.Server{
		Handler:           handler,
		ErrorLog:          slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       30 * time.Second,
		WriteTimeout:      60 * time.Second,
		IdleTimeout:       2 * time.Minute,
	}
}

func shutDown(ctx context.Context, server *http.Server) error {
	patience, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopWithin)
	defer cancel()
	if err := server.Shutdown(patience); err != nil {
		return errors.Join(fmt.Errorf("requests were still under way after %s", stopWithin), server.Close())
	}
	return nil
}

func every(ctx context.Context, interval time.Duration, job func(context.Context)) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		job(ctx)
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
}

// jobs lists the background work, with what feeds a job before it.
func (s *Server) jobs() []func(context.Context) {
	var jobs []func(context.Context)
	sources := slices.Concat(s.metadata.published.Sources, s.Catalog.Sources)
	for _, other := range s.metadata.others()[1:] {
		sources = append(sources, other.Sources...)
	}
	for _, source := range sources {
		jobs = append(jobs, func(ctx context.Context) { source.Refresh(ctx, s.now()) })
	}
	for _, feed := range s.metadata.feeds {
		jobs = append(jobs, func(context.Context) { feed.Refresh() }, feed.Deliver)
	}
	if s.relay != nil {
		jobs = append(jobs, s.logging("sending mail", func(ctx context.Context) error { return s.Community.Outbox.Deliver(ctx, s.relay, s.log) }))
	}
	if s.Guests != nil {
		jobs = append(jobs, s.offerGuests)
	}
	if s.broker != nil {
		jobs = append(jobs, s.logging("following the registry's changes", s.Registry.Notice))
		const callers = 4 // so that a slow webhook holds up few others
		jobs = append(jobs, slices.Repeat([]func(context.Context){s.logging("calling webhooks", s.broker.Push)}, callers)...)
	}
	return append(slices.Concat(jobs, s.crlJobs(), s.hostJobs()), s.report)
}

// Refresh does once, in turn, all that Run does every few seconds. It is not for use beside Run.
func (s *Server) Refresh(ctx context.Context) {
	for _, job := range s.jobs() {
		job(ctx)
	}
}
