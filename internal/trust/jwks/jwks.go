// Package jwks keeps the keys that peers publish at a URL.
package jwks

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/wire/jwt"
)

const (
	// keepFor is how long a withdrawn key can go on being trusted.
	keepFor = 10 * time.Minute
	// askEvery bounds the requests that tokens by unknown keys can cause.
	askEvery = 10 * time.Second
	timeout  = 5 * time.Second
)

// Remote is the key set at one address.
type Remote struct {
	URL    string
	Client *http.Client

	mu             sync.Mutex
	keys           jwt.Keys
	err            error
	fetched, asked time.Time
}

// Verify is [jwt.Token.Verify]. It fetches the keys again if they are old, or if none fits.
func (r *Remote) Verify(ctx context.Context, token *jwt.Token, now time.Time) (payload []byte, key *jwt.Key, err error) {
	for _, again := range []bool{false, true} {
		var keys jwt.Keys
		if keys, err = r.get(ctx, now, again); err != nil {
			return nil, nil, err
		}
		if payload, key, err = token.Verify(keys); !errors.Is(err, jwt.ErrSignature) {
			break
		}
	}
	return payload, key, err
}

func (r *Remote) get(ctx context.Context, now time.Time, again bool) (jwt.Keys, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if (again || now.Sub(r.fetched) >= keepFor) && now.Sub(r.asked) >= askEvery {
		var keys jwt.Keys
		r.asked = now
		if keys, r.err = r.fetch(ctx); r.err == nil {
			r.keys, r.fetched = keys, now
		}
	}
	if now.Sub(r.fetched) >= keepFor {
		return nil, fmt.Errorf("the keys at %s: %w", r.URL, r.err)
	}
	return r.keys, nil
}

func (r *Remote) fetch(ctx context.Context) (keys jwt.Keys, err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout) // others are waiting for it too
	defer cancel()
	data, err := outbound.JSON(ctx, r.Client, r.URL, "", nil)
	if err == nil {
		err = keys.UnmarshalJSON(data)
	}
	return keys, err
}
