// Package web is what all pages share: the layout and stylesheet, the error page, cookies,
// CSRF tokens, security headers and the client's address.
//
// A feature declares a [Page] from its own template, and registers handlers through
// [Site.Handle], which turns a returned error into the error page.
package web

import (
	"log/slog"
	"net/http"
	"net/url"

	"golang.org/x/text/language"
)

// Brand is how the operator presents the hub.
type Brand struct {
	Name       string
	Colour     string // as #rrggbb
	Logo       Image
	PrivacyURL string
	HelpEmail  string
}

// Site is the hub's web face.
type Site struct {
	URL   *url.URL
	Brand Brand
	Log   *slog.Logger

	assets  map[string]http.Handler
	version string // changes with any asset
}

// NewSite makes the site at a public URL.
func NewSite(public *url.URL, brand Brand, log *slog.Logger) *Site {
	s := &Site{URL: public, Brand: brand, Log: log}
	s.loadAssets()
	return s
}

// Address gives the public URL of a path.
func (s *Site) Address(path string) string {
	return s.URL.Scheme + "://" + s.URL.Host + s.URL.Path + path
}

// Operator is the party to name when the hub itself is what needs fixing.
func (s *Site) Operator() Party {
	return Party{Name: "the operator of " + s.Brand.Name, Email: s.Brand.HelpEmail}
}

// Handler serves a request, or returns an error without having written anything.
type Handler func(http.ResponseWriter, *http.Request) error

// Handle adapts a handler.
func (s *Site) Handle(handler Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := handler(w, r); err != nil {
			s.Fail(w, r, err)
		}
	})
}

// Languages lists the languages that the reader prefers, best first.
func Languages(r *http.Request) []string {
	const maxHeader = 200
	header := r.Header.Get("Accept-Language")
	if len(header) > maxHeader {
		return nil
	}
	tags, _, _ := language.ParseAcceptLanguage(header) // a malformed header prefers nothing
	languages := make([]string, len(tags))
	for i, tag := range tags {
		languages[i] = tag.String()
	}
	return languages
}
