package web

import (
	"bytes"
	"embed"
	"html/template"
	"io/fs"
	"net/http"
	"net/url"
	"time"
)

//go:embed *.html
var templates embed.FS

// Page is a template inside the layout, filled from a T.
type Page[T any] struct{ template *template.Template }

// functions show times, in UTC. The zero time is "".
var functions = template.FuncMap{"date": Date, "minute": func(t time.Time) string { return format(t, "2006-01-02 15:04") }}

// Date gives a day as pages and mail show it.
func Date(t time.Time) string { return format(t, "2 January 2006") }

func format(t time.Time, layout string) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(layout)
}

// NewPage parses files that define the templates "title" and "content".
func NewPage[T any](files fs.FS, names ...string) Page[T] {
	layout := template.Must(template.New("layout.html").Funcs(functions).ParseFS(templates, "layout.html"))
	return Page[T]{template.Must(layout.ParseFS(files, names...))}
}

// Render writes the page, or nothing if its template fails.
func (p Page[T]) Render(w http.ResponseWriter, site *Site, status int, data T) error {
	var page bytes.Buffer
	err := p.template.Execute(&page, struct {
		Brand         *Brand
		Root, Version string
		Data          T
	}{&site.Brand, site.URL.Path, site.version, data})
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Add("Vary", "Accept-Language")
	w.WriteHeader(status)
	_, _ = page.WriteTo(w) // a client that has gone needs no error page
	return nil
}

// Post is a form that the browser carries to another site.
type Post struct {
	To     string // whose site it is
	Action string
	Fields url.Values
}

var postPage = NewPage[Post](templates, "post.html")

// Post sends the browser on with a form: at once with JavaScript, or else at a click.
func (s *Site) Post(post Post) Handler {
	return func(w http.ResponseWriter, _ *http.Request) error { return postPage.Render(w, s, http.StatusOK, post) }
}

// Redirect sends the browser on with a GET.
func Redirect(location string) Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		http.Redirect(w, r, location, http.StatusSeeOther)
		return nil
	}
}
