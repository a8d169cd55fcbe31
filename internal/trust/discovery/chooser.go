package discovery

import (
	"cmp"
	"embed"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/fedhub/fedhub/internal/platform/fold"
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

// ErrNoLogin is the page for someone who comes to discovery on their own.
var ErrNoLogin = &web.Problem{
	Title: "Start at your service", Message: "This page is a step in logging in. Go to the service that you want to use, and log in from there.",
}

// Chooser is the page, for one request.
type Chooser struct {
	Homes   *Homes
	Site    *web.Site
	Now     time.Time
	Browser web.Browser
	Service entity.Text // what the person is logging in to
	Filter  Filter
	Hints   []string
	// Params say which login this is. They are the query of the page's address.
	Params url.Values
	// Path is that address, if it is not the usual one.
	Path string
}

type chooserView struct {
	Params             url.Values
	Path, Action, CSRF string
	Service            entity.Localized
	Query              string
	Status             string
	Groups             []group
}

// group is a list of homes under a heading.
type group struct {
	Heading   string
	Choices   []choice
	CanForget bool
}

type choice struct {
	ID, Monogram, Logo, Note string
	Name                     entity.Localized
}

//go:embed chooser.html
var templates embed.FS

var chooserPage = web.NewPage[chooserView](templates, "chooser.html")

func (c *Chooser) address() string { return cmp.Or(c.Path, Path) + "?" + c.Params.Encode() }

// Show writes the page, with the results for the request's "q".
func (c *Chooser) Show(w http.ResponseWriter, r *http.Request) error {
	languages := web.Languages(r)
	view := chooserView{
		Params: c.Params, Path: cmp.Or(c.Path, Path), Action: c.address(), CSRF: c.Browser.CSRF(c.address()),
		Service: c.Service.In(languages...), Query: strings.TrimSpace(r.URL.Query().Get("q")),
	}
	add := func(g group, homes []*Home) {
		if g.Choices = c.choices(homes, languages); len(homes) > 0 {
			view.Groups = append(view.Groups, g)
		}
	}
	if c.Homes.RemoteLogos {
		web.AllowRemoteImages(w)
	}
	guests := group{Heading: "No account at an institution?"}
	aside := slices.DeleteFunc(c.Homes.Directory(c.Now).List(c.Filter, len(c.Homes.Others)), func(h *Home) bool { return !h.aside() })
	if view.Query != "" {
		c.Homes.Locate(view.Query, c.Filter, c.Now)
		homes, total := c.Homes.Directory(c.Now).Search(view.Query, c.Filter, pageSize)
		view.Status = status(len(homes), total)
		if add(group{}, homes); total == 0 {
			add(guests, aside)
		}
		return chooserPage.Render(w, c.Site, http.StatusOK, view)
	}
	suggested := c.Homes.Find(c.Hints, c.Filter, c.Now)
	d := c.Homes.Directory(c.Now)
	recent, all := d.recent(c.Site, r, c.Filter), d.List(c.Filter, len(d.homes))
	shown := func(h *Home) bool { return slices.Contains(suggested, h) || slices.Contains(recent, h) }
	all = slices.DeleteFunc(all, (*Home).aside)
	add(group{Heading: "Suggested by the service"}, suggested)
	add(group{Heading: "Used before", CanForget: true}, recent)
	switch {
	case len(all) > pageSize:
		view.Status = fmt.Sprintf("Search among %s institutions.", thousands(len(all)))
	case len(all)+len(view.Groups) == 0 && c.Filter.Abroad:
		view.Status = "Type your e-mail address at your institution."
	case len(all)+len(aside)+len(view.Groups) == 0:
		view.Status = "No institution is available for this service."
	default:
		all = slices.DeleteFunc(all, shown)
		slices.SortFunc(all, func(a, b *Home) int {
			return slices.Compare(fold.Words(a.Name.In(languages...).Value), fold.Words(b.Name.In(languages...).Value))
		})
		var rest group
		if len(view.Groups) > 0 {
			rest.Heading = "Others"
		}
		add(rest, all)
	}
	add(guests, slices.DeleteFunc(aside, shown))
	return chooserPage.Render(w, c.Site, http.StatusOK, view)
}

// Choose takes the page's form. It calls chosen with a home that the filter admits, unless the
// form only asks to forget earlier choices.
func (c *Chooser) Choose(w http.ResponseWriter, r *http.Request, chosen func(*Home) error) error {
	form, err := web.ReadForm(w, r, web.MaxForm, nil)
	if err != nil {
		return err
	}
	if err := c.Browser.CheckCSRF(r, c.address()); err != nil {
		return err
	}
	if form.Has("forget") {
		c.Site.SetCookie(w, recentCookie, "", 0)
		return web.Redirect(c.address())(w, r)
	}
	found := c.Homes.Find(form[HomeField], c.Filter, c.Now)
	if len(found) != 1 {
		return c.Refuse(form.Get(HomeField), nil)
	}
	remember(c.Site, w, r, found[0])
	return chosen(found[0])
}

// Refuse is the page for a choice that is not acceptable. cause, if it is known, is logged.
func (c *Chooser) Refuse(id string, cause error) error {
	return &web.Problem{
		Title: "That institution cannot be used", Message: "It is not, or no longer, among those that this service accepts.",
		Detail: fmt.Errorf("%.200q is not an acceptable identity provider", id), Cause: cause,
		Next: web.Link{Label: "Choose another", URL: c.address()},
	}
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

func (c *Chooser) choices(homes []*Home, languages []string) []choice {
	all := make([]choice, len(homes))
	for i, h := range homes {
		name := h.Name.In(languages...)
		all[i] = choice{ID: h.ID, Name: name, Monogram: monogram(name.Value), Note: note(h)}
		if h.UI.Logo != nil && c.Homes.RemoteLogos {
			all[i].Logo = h.UI.Logo.URL
		}
	}
	return all
}

// note tells homes of one name apart: by domain, or by the host of the entityID.
func note(h *Home) string {
	if len(h.Domains) > 0 {
		return h.Domains[0]
	}
	if address, err := url.Parse(h.ID); err == nil && (address.Host != "" || h.other != nil) { // the hub's own IDs would tell people nothing
		return address.Hostname()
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
