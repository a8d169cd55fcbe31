package web

import (
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
)

func serve(t *testing.T, from, forwarded string, handler func(*Site, http.ResponseWriter, *http.Request) error) (response *httptest.ResponseRecorder, log string) {
	t.Helper()
	var logged strings.Builder
	site := NewSite(&url.URL{Scheme: "https", Host: "hub.example"}, Brand{Name: "Hub", Colour: DefaultColour}, slog.New(slog.NewTextHandler(&logged, nil)))
	request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "https://hub.example/", http.NoBody)
	request.RemoteAddr = from + ":1"
	request.Header.Set("X-Forwarded-For", forwarded)
	response = httptest.NewRecorder()
	site.Guard(Proxies{netip.MustParsePrefix("10.0.0.0/8")}, site.Handle(func(w http.ResponseWriter, r *http.Request) error {
		return handler(site, w, r)
	})).ServeHTTP(response, request)
	return response, logged.String()
}

func TestForwardedForIsBelievedFromTrustedProxiesOnly(t *testing.T) {
	for _, c := range [][3]string{
		{"192.0.2.1", "198.51.100.1", "192.0.2.1"},
		{"10.0.0.1", "203.0.113.9, 198.51.100.1, 10.0.0.2", "198.51.100.1"},
		{"[::ffff:10.0.0.1]", "[2001:db8::1]:443", "2001:db8::1"},
		{"10.0.0.1", "198.51.100.1, nonsense", "10.0.0.1"},
		{"10.0.0.1", "", "10.0.0.1"},
	} {
		serve(t, c[0], c[1], func(_ *Site, _ http.ResponseWriter, r *http.Request) error {
			testkit.Equal(t, Client(r.Context()).String(), c[2])
			return nil
		})
	}
}

func TestAFaultIsLoggedUnderItsReferenceAndNotShown(t *testing.T) {
	for _, handler := range []func(*Site, http.ResponseWriter, *http.Request) error{
		func(*Site, http.ResponseWriter, *http.Request) error { return errors.New("inner workings") },
		func(*Site, http.ResponseWriter, *http.Request) error { panic("inner workings") },
	} {
		response, log := serve(t, "192.0.2.1", "", handler)
		reference := regexp.MustCompile(`"reference">(\w+)`).FindStringSubmatch(response.Body.String())[1]
		if response.Code != 500 || strings.Contains(response.Body.String(), "workings") || !strings.Contains(log, reference) || !strings.Contains(log, "workings") {
			t.Errorf("status %d, log %s", response.Code, log)
		}
	}
}

func TestAContactAddressCannotAddMailHeaders(t *testing.T) {
	link := problemView{Reference: "R"}.Mailto(Party{Email: "a@x.example?bcc=b@y.example"})
	testkit.Equal(t, link, "mailto:a@x.example%3Fbcc=b@y.example?subject=Login%20problem%20R")
}

func TestCookiesAreLockedToTheHost(t *testing.T) {
	response, _ := serve(t, "192.0.2.1", "", func(s *Site, w http.ResponseWriter, _ *http.Request) error {
		s.SetCookie(w, "name", "value", 0)
		return nil
	})
	testkit.Equal(t, response.Header().Get("Set-Cookie"), "__Host-fedhub-name=value; Path=/; HttpOnly; Secure; SameSite=Lax")
}

func TestTextOnTheBrandColourIsReadable(t *testing.T) {
	testkit.Equal(t, readableOn("#ffcc00")+readableOn("#0000ff")+readableOn(DefaultColour), "#000#fff#fff")
}
