package testkit

import (
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/html"
)

// Browser is a browser without JavaScript that never leaves loopback. Like a real one, it
// sends no cookies with a form that goes to another origin.
type Browser struct {
	Header    http.Header
	Transport http.RoundTripper
	Jar       http.CookieJar
	// StopAt, if set, is the beginning of addresses that are not fetched though they are local.
	StopAt string
	tb     testing.TB
}

// Page is where a browser has come to rest.
type Page struct {
	URL    *url.URL
	Status int // 0 at an address that was not fetched
	Header http.Header
	Body   string
	Forms  []Form

	browser *Browser
	root    *html.Node
}

// Form is a form as its first submit button would send it.
type Form struct {
	Method string
	Action *url.URL
	Fields url.Values
}

// NewBrowser starts a browser with no cookies.
func NewBrowser(tb testing.TB) *Browser {
	tb.Helper()
	jar, err := cookiejar.New(nil)
	Check(tb, err)
	transport := new(http.Transport)
	tb.Cleanup(transport.CloseIdleConnections)
	return &Browser{Header: http.Header{"Accept": {"text/html"}}, Transport: transport, Jar: jar, tb: tb}
}

// Get follows a link.
func (b *Browser) Get(address string) *Page { return b.fetch(http.MethodGet, address, nil, true) }

// Post sends a form from another site.
func (b *Browser) Post(address string, form url.Values) *Page {
	return b.fetch(http.MethodPost, address, form, false)
}

func (b *Browser) fetch(method, address string, form url.Values, cookies bool) *Page {
	b.tb.Helper()
	const mostRedirects = 20
	for range mostRedirects {
		request, err := http.NewRequestWithContext(b.tb.Context(), method, address, strings.NewReader(form.Encode()))
		Check(b.tb, err)
		ip, _ := netip.ParseAddr(request.URL.Hostname())
		if !ip.IsLoopback() && request.URL.Hostname() != "localhost" || b.StopAt != "" && strings.HasPrefix(address, b.StopAt) {
			return &Page{URL: request.URL, browser: b, Forms: []Form{{method, request.URL, form}}}
		}
		request.Header = b.Header.Clone()
		if method == http.MethodPost {
			request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		}
		for _, cookie := range b.Jar.Cookies(request.URL) {
			if cookies {
				request.AddCookie(cookie)
			}
		}
		page := b.send(request)
		if page.Status/100 != 3 || page.Header.Get("Location") == "" {
			return page
		}
		next, err := request.URL.Parse(page.Header.Get("Location"))
		Check(b.tb, err)
		method, address, form, cookies = http.MethodGet, next.String(), nil, true
	}
	b.tb.Fatalf("too many redirects, the last to %s", address)
	return nil
}

func (b *Browser) send(request *http.Request) *Page {
	b.tb.Helper()
	client := http.Client{Transport: b.Transport, Timeout: time.Minute, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := client.Do(request)
	Check(b.tb, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	Check(b.tb, err)
	b.Jar.SetCookies(request.URL, response.Cookies())
	page := &Page{URL: request.URL, Status: response.StatusCode, Header: response.Header, Body: string(body), browser: b}
	if strings.Contains(response.Header.Get("Content-Type"), "html") {
		page.root, err = html.Parse(strings.NewReader(page.Body))
		Check(b.tb, err)
		for _, node := range elements(page.root, "form") {
			page.Forms = append(page.Forms, page.readForm(node, ""))
		}
	}
	return page
}
