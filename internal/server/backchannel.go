package server

import (
	"context"
	"crypto/tls"
	"net"
	"sync"

	downstream "github.com/fedhub/fedhub/internal/downstream/saml"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/ratelimit"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/policy/query"
)

// addBackChannel serves queries at the hub's own address and, if there is one, at that for mutual TLS.
func (s *Server) addBackChannel(mux *web.Mux, site *web.Site, f *files) {
	c := s.config.BackChannel
	s.flow.Queries = &query.Desk{Engine: s.flow.Policy, Now: s.now, SignedOn: s.flow.SignedOn, Accepts: func(service, home string) (bool, error) {
		return s.flow.Accepts(&login.Request{Service: service}, home)
	}}
	back := &downstream.BackChannel{Provider: s.provider, Desk: s.flow.Queries, Limiter: ratelimit.New(int(c.QueriesPerMinute)), Tokens: make(map[string]string)}
	for i := range c.Tokens {
		back.Tokens[secret.Hash(f.tokens[&c.Tokens[i].Token])] = c.Tokens[i].Service
	}
	if c.MutualTLS != nil {
		back.Origins, back.Certificate = []string{c.MutualTLS.URL.String()}, f.backChannel.Certificate
		only := new(web.Mux)
		back.Register(only)
		s.mutualTLS = s.newHTTPServer(site.Guard(nil, only))
		// Any certificate will do here. Its key is compared with the metadata of whoever the query is from.
		s.mutualTLS.TLSConfig = &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{f.backChannel.TLS()}, ClientAuth: tls.RequestClientCert}
	}
	back.Origins = append(back.Origins, site.Address(""))
	back.Register(mux)
	s.provider.Back = back
}

func (s *Server) serveMutualTLS(ctx context.Context, work *sync.WaitGroup, failed chan<- error) error {
	if s.mutualTLS == nil {
		return nil
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", string(s.config.BackChannel.MutualTLS.Listen))
	if err != nil {
		return s.config.At("back_channel.mutual_tls.listen", err)
	}
	work.Go(func() {
		if err := s.mutualTLS.ServeTLS(listener, "", ""); ctx.Err() == nil {
			failed <- err
		}
	})
	work.Go(func() {
		<-ctx.Done()
		if err := shutDown(ctx, s.mutualTLS); err != nil {
			s.log.ErrorContext(ctx, "stopping the back channel", "error", err)
		}
	})
	return nil
}
