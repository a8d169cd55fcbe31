package testkit

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Clock stands still until it is moved.
type Clock struct{ offset atomic.Int64 }

// Epoch is where every Clock starts.
var Epoch = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

// Now gives the clock's time.
func (c *Clock) Now() time.Time { return Epoch.Add(time.Duration(c.offset.Load())) }

// Advance moves the clock.
func (c *Clock) Advance(d time.Duration) { c.offset.Add(int64(d)) }

// Buffer collects what other goroutines write.
type Buffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// Eventually waits up to a minute for something to come true.
func Eventually(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}
