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

// Limiter keeps a token bucket for each address, on this node.
type Limiter struct {
	perMinute int
	buckets   *lru.Cache[netip.Addr, *rate.Limiter]
}

// New allows a minute's worth at once, as when a whole lecture hall logs in.
func New(perMinute int) *Limiter {
	buckets, _ := lru.New[netip.Addr, *rate.Limiter](tracked) // fails only for a size below 1
	return &Limiter{perMinute: perMinute, buckets: buckets}
}

// Allow takes a token, if there is one.
func (l *Limiter) Allow(client netip.Addr, now time.Time) bool {
	if client.Is6() { // one IPv6 subscriber has a whole /64
		client = netip.PrefixFrom(client, 64).Masked().Addr()
	}
	bucket, known := l.buckets.Get(client)
	if !known {
		bucket = rate.NewLimiter(rate.Limit(l.perMinute)/60, l.perMinute)
		if earlier, raced, _ := l.buckets.PeekOrAdd(client, bucket); raced {
			bucket = earlier
		}
	}
	return bucket.AllowN(now, 1)
}
