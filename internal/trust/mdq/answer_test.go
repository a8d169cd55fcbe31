package mdq

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
)

func TestTheCacheMakesEachAnswerOnceAndStaysWithinItsSize(t *testing.T) {
	c := NewCache(1000)
	var made atomic.Int32
	get := func(window int64, size int, fault error) {
		_, err := c.get(cacheKey{window: window}, func() (*answer, error) {
			made.Add(1)
			return &answer{plain: make([]byte, size)}, fault
		})
		testkit.Equal(t, errors.Is(err, fault), true)
	}
	var all sync.WaitGroup
	for i := range int64(30) {
		all.Go(func() { get(i%3, 300, nil) })
	}
	all.Wait()
	testkit.Equal(t, made.Load(), 3)

	get(0, 300, nil)
	get(3, 700, nil)
	testkit.Equal(t, c.has(cacheKey{window: 0}) && c.Size() == 1000, true)
	get(4, 1, errors.New("a fault is not kept"))
	testkit.Equal(t, c.has(cacheKey{window: 4}), false)
	get(5, 1001, nil)
	testkit.Equal(t, c.Size(), 0)
}
