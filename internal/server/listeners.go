package server

import (
	"context"
	"net"
	"net/http"
	"sync"

	"github.com/fedhub/fedhub/internal/config"
)

// tlsListener is one beside the hub's own, which asks for client certificates.
type tlsListener struct {
	key     string // of its section
	address config.Address
	*http.Server
}

func (s *Server) serveTLSListeners(ctx context.Context, work *sync.WaitGroup, failed chan<- error) error {
	for _, l := range s.tlsListeners {
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", string(l.address))
		if err != nil {
			return s.config.At(l.key+".listen", err)
		}
		work.Go(func() {
			if err := l.ServeTLS(listener, "", ""); ctx.Err() == nil {
				failed <- err
			}
		})
		work.Go(func() {
			<-ctx.Done()
			if err := shutDown(ctx, l.Server); err != nil {
				s.log.ErrorContext(ctx, "stopping a listener", "section", l.key, "error", err)
			}
		})
	}
	return nil
}
