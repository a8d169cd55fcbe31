package web

import (
	"crypto/subtle"
	"net/http"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/platform/secret"
)

// cookieName uses __Host- so that no sibling domain can plant the cookie. On loopback it
// uses the port, which cookies ignore, so that two hubs there keep apart.
func (s *Site) cookieName(name string) string {
	prefix := "fedhub-"
	if port := s.URL.Port(); port != "" {
		prefix += port + "-"
	}
	if s.secure() {
		prefix = "__Host-" + prefix
	}
	return prefix + name
}

// SetCookie sets a cookie for maxAge seconds, or until the browser closes if that is 0. An
// empty value deletes it.
func (s *Site) SetCookie(w http.ResponseWriter, name, value string, maxAge int) {
	if value == "" {
		maxAge = -1
	}
	http.SetCookie(w, &http.Cookie{ //nolint:gosec // Secure wherever the site is
		Name: s.cookieName(name), Value: value, Path: "/", MaxAge: maxAge,
		Secure: s.secure(), HttpOnly: true, SameSite: http.SameSiteLaxMode,
	})
}

// Cookie gives a cookie's value, or "".
func (s *Site) Cookie(r *http.Request, name string) string {
	cookie, err := r.Cookie(s.cookieName(name))
	if err != nil {
		return ""
	}
	return cookie.Value
}

// Browser is a secret that one browser holds.
//
// A browser may hold several, each under a name of its own. It sends no cookies with a
// cross-site POST, and two new tabs may arrive at once; with one name, the secret made then
// would replace the one that another tab's login depends on.
type Browser struct{ name, secret string }

const (
	browserCookie = "browser-"
	maxBrowsers   = 16
)

// browsers lists the secrets oldest first, which is how cookies are sent (RFC 6265 §5.4).
func (s *Site) browsers(r *http.Request) []Browser {
	var all []Browser
	for _, cookie := range r.Cookies() {
		if suffix, ours := strings.CutPrefix(cookie.Name, s.cookieName(browserCookie)); ours && secret.IsID(cookie.Value) {
			all = append(all, Browser{browserCookie + suffix, cookie.Value})
		}
	}
	return all
}

// Browser gives the secret of the request's browser, and gives it one if it shows none.
func (s *Site) Browser(w http.ResponseWriter, r *http.Request) Browser {
	if all := s.browsers(r); len(all) > 0 {
		return all[len(all)-1]
	}
	return s.NewBrowser(w)
}

// NewBrowser gives the browser one more secret, which no copy of its cookies has.
func (s *Site) NewBrowser(w http.ResponseWriter) Browser {
	b := Browser{browserCookie + secret.NewID()[:8], secret.NewID()}
	s.SetCookie(w, b.name, b.secret, 0)
	return b
}

// Recognize finds the secret with a hash among the browser's, and drops the oldest of too many.
func (s *Site) Recognize(w http.ResponseWriter, r *http.Request, hash string) (Browser, bool) {
	all := s.browsers(r)
	i := slices.IndexFunc(all, func(b Browser) bool { return b.Hash() == hash })
	if i < 0 {
		return Browser{}, false
	}
	for _, old := range all[:max(0, len(all)-maxBrowsers)] {
		if old != all[i] {
			s.SetCookie(w, old.name, "", 0)
		}
	}
	return all[i], true
}

// BrowserHashes gives the hashes of all the browser's secrets.
func (s *Site) BrowserHashes(r *http.Request) (hashes []string) {
	for _, b := range s.browsers(r) {
		hashes = append(hashes, b.Hash())
	}
	return hashes
}

// Holder gives the browser by the secret in one of its other cookies.
func (s *Site) Holder(r *http.Request, cookie string) Browser {
	return Browser{cookie, s.Cookie(r, cookie)}
}

// Hash stands for the browser in the database.
func (b Browser) Hash() string { return secret.Hash("browser", b.secret) }

// CSRFField is the form field that carries [Browser.CSRF].
const CSRFField = "csrf"

// CSRF gives the token for this browser's forms about one thing.
func (b Browser) CSRF(about string) string { return secret.Hash("csrf", b.secret, about) }

// CheckCSRF refuses a form that this browser did not get from us. The form must be parsed.
func (b Browser) CheckCSRF(r *http.Request, about string) error {
	if b.secret == "" || subtle.ConstantTimeCompare([]byte(r.PostForm.Get(CSRFField)), []byte(b.CSRF(about))) != 1 {
		return &Problem{
			Status: http.StatusForbidden, Title: "That form did not come from this site",
			Message: "Nothing was done. Go back, reload the page and try again.",
		}
	}
	return nil
}

// CheckCSRF is [Browser.CheckCSRF] for any of the browser's secrets.
func (s *Site) CheckCSRF(r *http.Request, about string) error {
	all := s.browsers(r)
	if slices.ContainsFunc(all, func(b Browser) bool { return b.CheckCSRF(r, about) == nil }) {
		return nil
	}
	return Browser{}.CheckCSRF(r, about)
}
