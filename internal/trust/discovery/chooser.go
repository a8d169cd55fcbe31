package discovery

import (
	"cmp"
	"embed"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// Path is the route of the page, and HomeField the form field that carries the choice.
const (
	Path      = "/discovery"
	HomeField = "home"
)

// pageSize is the most homes on the page. A directory that fits is listed without a search.
const pageSize = 12

// Chooser is one showing of the page.
type Chooser struct {
	Service entity.Text // what the person is logging in to
	Filter  Filter
	// Params say which login this is; both the search and the choice carry them.
	Params url.Values
	CSRF   string
}

type chooserView struct {
	Chooser
	ServiceName entity.Localized
	Query       string
	Status      string
	Choices     []choice
}

type choice struct {
	ID, Monogram, Note string
	Name               entity.Localized
}

//go:embed chooser.html
var templates embed.FS

var chooserPage = web.NewPage[chooserView](templates, "chooser.html")

// Show writes the page, with the results for the request's "q".
func (c Chooser) Show(w http.ResponseWriter, r *http.Request, site *web.Site, d *Directory) error {
	languages := web.Languages(r)
	view := chooserView{Chooser: c, ServiceName: c.Service.In(languages...), Query: strings.TrimSpace(r.URL.Query().Get("q"))}
	if view.Query != "" {
		homes, total := d.Search(view.Query, c.Filter, pageSize)
		view.Choices, view.Status = choices(homes, languages), status(len(homes), total)
		return chooserPage.Render(w, site, http.StatusOK, view)
	}
	if all := d.List(c.Filter, len(d.homes)); len(all) > pageSize {
		view.Status = fmt.Sprintf("Search among %s institutions.", thousands(len(all)))
	} else {
		view.Choices = choices(all, languages)
		slices.SortFunc(view.Choices, func(a, b choice) int { return slices.Compare(words(a.Name.Value), words(b.Name.Value)) })
	}
	return chooserPage.Render(w, site, http.StatusOK, view)
}

func status(shown, total int) string {
	switch {
	case total == 0:
		return "Nothing found. Try fewer words, or your e-mail address at the institution."
	case total == 1:
		return "1 match."
	case total > shown:
		return fmt.Sprintf("The best %d of %s matches. Type more to narrow them down.", shown, thousands(total))
	}
	return fmt.Sprintf("%d matches.", total)
}

func thousands(n int) string {
	if n < 1000 {
		return fmt.Sprint(n)
	}
	return fmt.Sprintf("%s,%03d", thousands(n/1000), n%1000)
}

func choices(homes []*Home, languages []string) []choice {
	all := make([]choice, len(homes))
	for i, h := range homes {
		name := h.Name.In(languages...)
		all[i] = choice{ID: h.ID, Name: name, Monogram: monogram(name.Value), Note: note(h)}
	}
	return all
}

// note tells homes of one name apart: by domain, or by the host of the entityID.
func note(h *Home) string {
	if len(h.Domains) > 0 {
		return h.Domains[0]
	}
	if address, err := url.Parse(h.ID); err == nil {
		return cmp.Or(address.Hostname(), h.ID)
	}
	return h.ID
}

// monogram stands in for a logo, which would tell its host who is logging in.
func monogram(name string) string {
	var capitals []rune
	parts := strings.FieldsFunc(name, func(r rune) bool { return !unicode.IsLetter(r) })
	for _, part := range parts {
		if first := []rune(part)[0]; unicode.IsUpper(first) && part != "The" && len(capitals) < 2 {
			capitals = append(capitals, first)
		}
	}
	if len(capitals) == 0 && len(parts) > 0 {
		capitals = append(capitals, unicode.ToUpper([]rune(parts[0])[0]))
	}
	return string(capitals)
}
