package mdq

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"math"
	"net/http"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/publish"
)

// answer is a document that is ready to send.
type answer struct {
	plain, gzipped []byte
	tag            string
	made           time.Time
}

func newAnswer(content []byte, now time.Time) (*answer, error) {
	var gzipped bytes.Buffer
	err := web.Gzip(&gzipped, bytes.NewReader(content))
	sum := sha256.Sum256(content)
	return &answer{bytes.Clone(content), bytes.Clone(gzipped.Bytes()), hex.EncodeToString(sum[:16]), now}, err
}

func section(content []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(content), 0, int64(len(content)))
}

func (a *answer) send(w http.ResponseWriter, r *http.Request, mediaType string, maxAge time.Duration) {
	web.Representation{MediaType: mediaType, Tag: a.tag, Modified: a.made, MaxAge: maxAge, Plain: section(a.plain), Gzipped: section(a.gzipped)}.ServeHTTP(w, r)
}

// Answers signs documents on first use. They are dated from the start of a window rather
// than from now, so that all nodes give the same bytes and the same ETag.
type Answers struct {
	Publisher               *publish.Publisher
	Cache                   *Cache
	ValidFor, CacheDuration time.Duration
}

// Publication describes the documents of the present window.
func (a *Answers) Publication() feed.Publication {
	window := a.Publisher.Now().Truncate(min(a.ValidFor/4, 24*time.Hour))
	return feed.Publication{Publisher: a.Publisher.ID, Signer: a.Publisher.Signer, Created: window, ValidUntil: window.Add(a.ValidFor), CacheDuration: a.CacheDuration}
}

// Answer is a signed document.
type Answer struct {
	*answer
	maxAge time.Duration
}

// Get takes a digest of all that sign depends on, and any end of what it signs.
func (a *Answers) Get(digest [sha256.Size]byte, end time.Time, sign func(feed.Publication) ([]byte, error)) (*Answer, error) {
	now, publication := a.Publisher.Now(), a.Publication()
	made, err := a.Cache.get(cacheKey{digest, publication.Created.Unix()}, func() (*answer, error) {
		document, err := sign(publication)
		if err != nil {
			return nil, err
		}
		return newAnswer(document, now)
	})
	return &Answer{made, min(a.CacheDuration, entity.Earlier(end, publication.ValidUntil).Sub(now))}, err
}

// Send answers conditional requests too.
func (a *Answer) Send(w http.ResponseWriter, r *http.Request, mediaType string) {
	if r.Header.Get("If-Modified-Since") != a.made.UTC().Format(http.TimeFormat) { // an earlier answer can come back, as after a rollback
		r.Header.Del("If-Modified-Since")
	}
	a.send(w, r, mediaType, a.maxAge)
}

func (a *Answer) String() string { return string(a.plain) }

func (s *Server) serveSigned(w http.ResponseWriter, r *http.Request, e *catalog.Entry, mediaType string) {
	answers := &Answers{s.Publisher, s.Cache, s.All.ValidFor, s.All.CacheDuration}
	if !s.Cache.has(cacheKey{e.Digest, answers.Publication().Created.Unix()}) && s.limited(w, r) {
		return
	}
	if a, err := answers.Get(e.Digest, e.ValidUntil, e.Sign); err != nil {
		s.fail(w, r, err)
	} else {
		a.Send(w, r, mediaType)
	}
}

// cacheKey holds the entity's content, so an answer outlives a refresh that leaves it unchanged.
type cacheKey struct {
	digest [sha256.Size]byte
	window int64
}

// Cache keeps the most recently used answers, within a number of bytes.
type Cache struct {
	limit int

	mu    sync.Mutex
	size  int
	slots *simplelru.LRU[cacheKey, *slot]
}

// slot makes its answer once, however many wait for it.
type slot struct {
	answer func() (*answer, error)
	size   int
}

// NewCache makes a cache of limit bytes.
func NewCache(limit int) *Cache {
	c := &Cache{limit: limit}
	c.slots, _ = simplelru.NewLRU(math.MaxInt32, func(_ cacheKey, s *slot) { c.size -= s.size }) // fails only for a size below 1
	return c
}

// Size gives the bytes in use.
func (c *Cache) Size() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.size
}

func (c *Cache) has(key cacheKey) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.slots.Contains(key)
}

func (c *Cache) get(key cacheKey, produce func() (*answer, error)) (*answer, error) {
	c.mu.Lock()
	s, known := c.slots.Get(key)
	if !known {
		s = &slot{answer: sync.OnceValues(produce)}
		c.slots.Add(key, s)
	}
	c.mu.Unlock()
	a, err := s.answer()
	if known {
		return a, err
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if present, _ := c.slots.Peek(key); present == s && err != nil {
		c.slots.Remove(key)
	} else if present == s {
		s.size = len(a.plain) + len(a.gzipped)
		for c.size += s.size; c.size > c.limit; {
			c.slots.RemoveOldest()
		}
	}
	return a, err
}
