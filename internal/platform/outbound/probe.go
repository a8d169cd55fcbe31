package outbound

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"
)

const (
	probeWithin = 3 * time.Second
	upFor       = 15 * time.Second
	downFor     = 3 * time.Second
	probedKept  = 1000
)

// Prober tells whether a site that a browser is to be sent to is down. A nil one never finds that.
type Prober struct {
	client  *http.Client
	known   *lru.Cache[string, finding]
	probing singleflight.Group
}

type finding struct {
	fault error
	until time.Time
}

// NewProber takes a nil fence for addresses that the operator has chosen.
func NewProber(fence *Fence) *Prober {
	known, _ := lru.New[string, finding](probedKept) // fails only for a size below 1
	return &Prober{client: NewClient(&tls.Config{MinVersion: tls.VersionTLS12}, fence), known: known}
}

// Down gives nil for a site that answers, and for one that the hub may not ask.
func (p *Prober) Down(ctx context.Context, address string, now time.Time) error {
	if p == nil {
		return nil
	} else if f, known := p.known.Get(address); known && now.Before(f.until) {
		return f.fault
	}
	_, fault, _ := p.probing.Do(address, func() (any, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), probeWithin) // others may be waiting for it too
		defer cancel()
		f := finding{p.probe(ctx, address), now.Add(upFor)}
		if f.fault != nil {
			f.until = now.Add(downFor)
		}
		p.known.Add(address, f)
		return nil, f.fault
	})
	return fault
}

// probe asks for OPTIONS, which starts no login there.
func (p *Prober) probe(ctx context.Context, address string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodOptions, address, http.NoBody)
	if err != nil {
		return err
	}
	request.Close = true
	reply, err := Do(p.client, request)
	switch {
	case errors.Is(err, errFenced), errors.As(err, new(*tls.CertificateVerificationError)): // browsers may know its authority
		return nil
	case reply.Status >= http.StatusBadGateway && reply.Status <= http.StatusGatewayTimeout:
		return fmt.Errorf("%s: %w", request.URL.Host, reply.Unexpected())
	case reply.Status != 0:
		return nil
	}
	return err
}
