package local

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/login/logout"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

// SecretHeader is how a proxy shows that a request has passed through it.
const SecretHeader = "Fedhub-Proxy-Secret"

// padding is what HTTP allows around a value. Any other white space is part of it.
const padding = " \t"

// Proxy is a reverse proxy that logs people in, and says who they are in headers.
type Proxy struct {
	// Origin is its address, if that is not the hub's.
	Origin     string
	SecretHash string
	// User is the header with the login name.
	User string
	// Separator, if set, is between the values of a header. A backslash before it makes it part of a value.
	Separator string
	LogoutURL string
}

func (a *Adapter) readHeaders(w http.ResponseWriter, r *http.Request, h *Home, c *login.Challenge) error {
	user, err := h.Proxy.user(r, h.Fields)
	var authentication *login.Authentication
	if err == nil {
		authentication, err = a.vouchedFor(h, user, func(from string) []string { return h.Proxy.split(value(r, from)) })
	}
	if err != nil {
		return a.Flow.Reject(r, c, err, err)
	}
	if h.Proxy.LogoutURL != "" {
		authentication.Presence = &logout.Presence{Channel: channel, Party: c.Home, Home: true}
	}
	return a.Flow.Answer(w, r, c, login.Answer{Authentication: authentication})
}

func (p *Proxy) user(r *http.Request, fields []Field) (string, error) {
	if subtle.ConstantTimeCompare([]byte(secret.Hash(r.Header.Get(SecretHeader))), []byte(p.SecretHash)) != 1 {
		return "", errors.New("the request has not come through the home's proxy, or lacks its secret")
	}
	// A proxy that adds to a header, rather than sets it, lets the browser's own through.
	for _, f := range append([]Field{{From: p.User}}, fields...) {
		if len(r.Header.Values(f.From)) > 1 {
			return "", fmt.Errorf("the header %s has come twice; the proxy must replace what the browser sends", f.From)
		}
	}
	switch user := value(r, p.User); {
	case user == "":
		return "", fmt.Errorf("the proxy has named nobody in %s", p.User)
	case strings.Contains(user, ","):
		return "", fmt.Errorf("the header %s has several names; the proxy must replace what the browser sends", p.User)
	default:
		return user, nil
	}
}

// value takes Apache's word for a variable that is not set as nothing.
func value(r *http.Request, header string) string {
	if text := strings.Trim(r.Header.Get(header), padding); text != "(null)" {
		return text
	}
	return ""
}

func (p *Proxy) split(text string) (values []string) {
	parts := []string{text}
	if p.Separator != "" {
		parts = strings.Split(text, p.Separator)
	}
	carried := ""
	for i, part := range parts {
		if escaped, is := strings.CutSuffix(part, `\`); is && i < len(parts)-1 {
			carried += escaped + p.Separator
			continue
		}
		if whole := strings.Trim(carried+part, padding); whole != "" {
			values = append(values, whole)
		}
		carried = ""
	}
	return values
}
