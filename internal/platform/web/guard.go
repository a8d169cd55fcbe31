package web

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"runtime/debug"
	"slices"
	"strings"
)

// contentPolicy has no form-action: browsers apply that to the redirects which follow a
// form, and a login is a chain of those through sites that the hub cannot know.
const contentPolicy = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; frame-ancestors 'none'"

type clientKey struct{}

// Client gives the address that a request came from, behind any trusted proxies.
func Client(ctx context.Context) netip.Addr {
	address, _ := ctx.Value(clientKey{}).(netip.Addr)
	return address
}

type proxiedKey struct{}

// Proxied reports whether a request came through a trusted proxy.
func Proxied(ctx context.Context) bool { return ctx.Value(proxiedKey{}) != nil }

// AllowRemoteImages lets one page show images from other sites.
func AllowRemoteImages(w http.ResponseWriter) {
	w.Header().Set("Content-Security-Policy", strings.Replace(contentPolicy, "img-src 'self'", "img-src 'self' https:", 1))
}

// Proxies are the reverse proxies whose X-Forwarded-For is believed.
type Proxies []netip.Prefix

func (p Proxies) trusts(address netip.Addr) bool {
	return slices.ContainsFunc(p, func(prefix netip.Prefix) bool { return prefix.Contains(address) })
}

// client reads X-Forwarded-For from the right, and stops at the first hop that is not
// trusted: all before it is that hop's own word.
func (p Proxies) client(peer netip.Addr, r *http.Request) netip.Addr {
	hops := strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")
	for i := len(hops) - 1; i >= 0 && p.trusts(peer); i-- {
		hop := parseAddress(strings.TrimSpace(hops[i]))
		if !hop.IsValid() {
			break
		}
		peer = hop
	}
	return peer
}

func parseAddress(text string) netip.Addr {
	address, err := netip.ParseAddr(text)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(text)
		address = withPort.Addr()
	}
	return address.Unmap().WithZone("")
}

// Guard sets the security headers and the client's address, and turns a panic into the
// error page. At an https URL, it takes plain HTTP from trusted proxies only.
func (s *Site) Guard(proxies Proxies, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("X-Frame-Options", "DENY")
		header.Set("Referrer-Policy", "strict-origin")
		header.Set("Cache-Control", "no-store")
		if s.secure() {
			header.Set("Strict-Transport-Security", "max-age=31536000")
		}
		peer := parseAddress(r.RemoteAddr)
		ctx := context.WithValue(r.Context(), clientKey{}, proxies.client(peer, r))
		if proxies.trusts(peer) {
			ctx = context.WithValue(ctx, proxiedKey{}, true)
		}
		r = r.WithContext(ctx)
		defer func() {
			if fault := recover(); fault == http.ErrAbortHandler { //nolint:errorlint // net/http compares it so
				panic(fault)
			} else if fault != nil {
				s.Fail(w, r, fmt.Errorf("panic: %v\n%s", fault, debug.Stack()))
			}
		}()
		if s.secure() && r.TLS == nil && !proxies.trusts(peer) {
			s.Fail(w, r, &Problem{
				Status: http.StatusForbidden, Title: "This site needs a secure connection",
				Message: "Use its https address.", Next: Link{Label: "Go to " + s.URL.Host, URL: s.Address("/")},
				Cause: fmt.Errorf("plain HTTP from %s, which is not among trusted_proxies", peer),
			})
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (s *Site) secure() bool { return s.URL.Scheme == "https" }
