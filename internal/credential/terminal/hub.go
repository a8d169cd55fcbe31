package terminal

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/oauth2"

	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// Hub is one that issues credentials.
type Hub struct {
	URL  string
	HTTP *http.Client
}

// NewHub takes a host name for its https address.
func NewHub(address string, client *http.Client) Hub {
	if address = strings.TrimRight(address, "/"); !strings.Contains(address, "://") {
		address = "https://" + address
	}
	return Hub{address, client}
}

// Hub gives the one at an address or, with "", that of the last login.
func (a Account) Hub(address string) (Hub, error) {
	var err error
	if address == "" {
		err = a.locked(func(s *saved) error { address = s.Issuer; return nil })
	}
	if err == nil && address == "" {
		err = errors.New("name the hub after the command, as in https://login.example.org")
	}
	return NewHub(address, a.HTTP), err
}

// Serves reports whether an address is one of the hub's.
func (h Hub) Serves(address string) bool {
	return strings.HasPrefix(strings.ToLower(address), strings.ToLower(h.URL)+"/")
}

// Fetch gets what is at an address or, given a form, posts that. bearer may be "".
func (h Hub) Fetch(ctx context.Context, address, bearer string, form url.Values) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if !web.IsSecure(address) {
		return nil, fmt.Errorf("%q is not an https address, or an http one on loopback", address)
	} else if bearer != "" {
		bearer = "Bearer " + bearer
	}
	reply, err := outbound.Send(ctx, h.HTTP, address, bearer, form)
	switch problem := new(web.APIProblem); {
	case err != nil:
		return nil, err
	case reply.Status == http.StatusOK:
		return reply.Body, nil
	case json.Unmarshal(reply.Body, problem) == nil && problem.Detail != "":
		return nil, fmt.Errorf("the hub says: %s", problem.Detail)
	case reply.Status == http.StatusNotFound:
		return nil, fmt.Errorf("%s does not exist: this is no hub, or one that has this part switched off", address)
	}
	return nil, fmt.Errorf("%s: %w", address, reply.Unexpected())
}

// Call is [Hub.Fetch] for one of the hub's paths that answers in JSON.
func Call[T any](ctx context.Context, h Hub, path, bearer string, form url.Values) (answer T, err error) {
	data, err := h.Fetch(ctx, h.URL+path, bearer, form)
	if err == nil && json.Unmarshal(data, &answer) != nil {
		err = fmt.Errorf("%s: the answer is not that of a hub", h.URL+path)
	}
	return answer, err
}

// WithToken runs work with an access token: from the login that is kept, if that has all that is wanted,
// and otherwise from an approval in a browser, which is good for this alone.
func (a Account) WithToken(ctx context.Context, at Hub, want Want, prompt func(*oauth2.DeviceAuthResponse), work func(token string) error) error {
	var kept saved
	if err := a.locked(func(s *saved) error { kept = *s; return nil }); err != nil {
		return err
	}
	if kept.Refresh != "" && strings.EqualFold(kept.Issuer, at.URL) {
		if token, err := a.Token(ctx, want); err == nil {
			return work(token.Access)
		}
	}
	h, tokens, err := a.approve(ctx, at.URL, want, prompt)
	if err != nil {
		return err
	}
	defer a.revoke(context.WithoutCancel(ctx), &saved{h, cmp.Or(tokens.RefreshToken, tokens.AccessToken)}) //nolint:errcheck // it then ends with its sign-on
	if err := a.locked(func(s *saved) error {
		if s.Refresh == "" { // the next command then needs no address
			s.hub = h
		}
		return nil
	}); err != nil {
		return err
	}
	return work(tokens.AccessToken)
}
