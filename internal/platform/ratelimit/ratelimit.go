// Package ratelimit bounds how often one network address may do something costly.
package ratelimit

import (
	"net/netip"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

// tracked bounds the memory. An address that is forgotten starts afresh.
const tracked = 20_000

// Limiter keeps a token bucket for each address or person, on this node.
type Limiter struct {
	most    int
	period  time.Duration
	buckets *lru.Cache[string, *rate.Limiter]
}

// New allows a minute's worth at once, as when a whole lecture hall logs in.
func New(perMinute int) *Limiter { return Per(time.Minute, perMinute) }

// Per is [New] for any period.
func Per(period time.Duration, most int) *Limiter {
	buckets, _ := lru.New[string, *rate.Limiter](tracked) // fails only for a size below 1
	return &Limiter{most: most, period: period, buckets: buckets}
}

// Network gives the key of an address. One IPv6 subscriber has a whole /64.
func Network(client netip.Addr) string {
	if client.Is6() {
		return netip.PrefixFrom(client, 64).Masked().String()
	}
	return client.String()
}

// Allow takes one of an address's tokens, if there is one.
func (l *Limiter) Allow(client netip.Addr, now time.Time) bool { return l.Take(Network(client), now) }

// Take is [Limiter.Allow] for any key.
func (l *Limiter) Take(key string, now time.Time) bool {
	bucket, known := l.buckets.Get(key)
	if !known {
		bucket = rate.NewLimiter(rate.Limit(float64(l.most)/l.period.Seconds()), l.most)
		if earlier, raced, _ := l.buckets.PeekOrAdd(key, bucket); raced {
			bucket = earlier
		}
	}
	return bucket.AllowN(now, 1)
}

// Spent reports whether a key has no token left, and takes none.
func (l *Limiter) Spent(key string, now time.Time) bool {
	bucket, known := l.buckets.Get(key)
	return known && bucket.TokensAt(now) < 1
}
