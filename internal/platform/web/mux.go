package web

import (
	"net/http"
	"slices"
)

// Mux is a router that can list its routes, so that a test can hold each against every role.
type Mux struct {
	inner  http.ServeMux
	routes []string
}

// Handle adds a route, by a pattern of [http.ServeMux].
func (m *Mux) Handle(pattern string, handler http.Handler) {
	m.inner.Handle(pattern, handler)
	m.routes = append(m.routes, pattern)
}

// HandleFunc is [Mux.Handle] for a function.
func (m *Mux) HandleFunc(pattern string, handler http.HandlerFunc) { m.Handle(pattern, handler) }

func (m *Mux) ServeHTTP(w http.ResponseWriter, r *http.Request) { m.inner.ServeHTTP(w, r) }

// Routes lists the patterns.
func (m *Mux) Routes() []string { return slices.Clone(m.routes) }
