package trusttest

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/platform/secret"
)

// Origin is a web server on loopback whose behaviour a test changes as it goes.
type Origin struct {
	URL string

	mu       sync.Mutex
	handler  http.HandlerFunc
	requests []*http.Request
}

// NewOrigin starts a server that has nothing yet.
func NewOrigin(tb testing.TB) *Origin {
	tb.Helper()
	o := &Origin{handler: http.NotFound}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o.mu.Lock()
		handler := o.handler
		o.requests = append(o.requests, r)
		o.mu.Unlock()
		handler(w, r)
	}))
	tb.Cleanup(server.Close)
	o.URL = server.URL
	return o
}

// Handle sets what the server does.
func (o *Origin) Handle(handler http.HandlerFunc) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.handler = handler
}

// Serve serves one document at every path, with an ETag.
func (o *Origin) Serve(document string) {
	o.Handle(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"`+secret.Hash(document)+`"`)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(document))
	})
}

// Requests gives the requests since it was last called.
func (o *Origin) Requests() []*http.Request {
	o.mu.Lock()
	defer o.mu.Unlock()
	requests := o.requests
	o.requests = nil
	return requests
}

// Faults gives the ways in which the download of a document fails, by what the error must say.
func Faults(document string) map[string]http.HandlerFunc {
	send := func(text string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, text) }
	}
	half := send(document[:strings.LastIndex(document, "<EntityDescriptor")])
	return map[string]http.HandlerFunc{
		"timed out": func(w http.ResponseWriter, r *http.Request) {
			half(w, r)
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		},
		"download was cut short": func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Length", "999999")
			half(w, r)
		},
		"cut short":         half,
		"not SAML metadata": send("<html><body>Down for maintenance</body></html>"),
		"DOCTYPE":           send("<!DOCTYPE html><title>Sign in to this network</title>"),
		"empty":             send(""),
		"404 Not Found":     http.NotFound,
		"503":               func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) },
	}
}
