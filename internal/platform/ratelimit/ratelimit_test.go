package ratelimit

import (
	"net/netip"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/testkit"
)

func TestAnIPv6NetworkSharesOneBucketThatRefills(t *testing.T) {
	l := New(2)
	allow := func(address string, after time.Duration) bool {
		return l.Allow(netip.MustParseAddr(address), testkit.Epoch.Add(after))
	}
	got := [...]bool{allow("2001:db8::1", 0), allow("2001:db8::2", 0), allow("2001:db8::3", 0), allow("2001:db8:1::1", 0), allow("2001:db8::1", 30*time.Second)}
	testkit.Equal(t, got, [...]bool{true, true, false, true, true})
}
