package discovery

import (
	"net/http"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// Choices are remembered in a cookie alone, so the hub keeps no record of who comes from where.
const (
	recentCookie = "homes"
	recentFor    = 365 * 24 * 60 * 60 // seconds
	maxRecent    = 3
)

// mark stands for an entityID in the cookie, where it would not fit.
func mark(id string) string { return secret.Hash(id)[:24] }

func marks(site *web.Site, r *http.Request) []string {
	all := strings.FieldsFunc(site.Cookie(r, recentCookie), func(r rune) bool { return r == '.' })
	return all[:min(len(all), maxRecent)]
}

// recent gives the remembered homes that a filter admits, the latest first.
func (d *Directory) recent(site *web.Site, r *http.Request, filter Filter) []*Home {
	var homes []*Home
	for _, m := range marks(site, r) {
		if h := d.byMark[m]; h != nil && d.Home(h.ID, filter) != nil {
			homes = append(homes, h)
		}
	}
	return homes
}

func remember(site *web.Site, w http.ResponseWriter, r *http.Request, h *Home) {
	latest := mark(h.ID)
	all := append([]string{latest}, slices.DeleteFunc(marks(site, r), func(m string) bool { return m == latest })...)
	site.SetCookie(w, recentCookie, strings.Join(all[:min(len(all), maxRecent)], "."), recentFor)
}
