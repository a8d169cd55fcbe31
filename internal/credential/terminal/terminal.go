// Package terminal is a person's side of a hub: it logs in by the device flow, keeps the refresh token,
// and puts certificates where ssh and grid tools find them.
package terminal

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/rogpeppe/go-internal/lockedfile"
	"golang.org/x/oauth2"

	"github.com/fedhub/fedhub/internal/platform/atomicfile"
	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/client"
)

// ErrLoggedOut reports that there is no login to get a token with.
var ErrLoggedOut = errors.New("you are not logged in; run `fedhub login URL`")

const timeout = 30 * time.Second

// Account is the file in which a login is kept.
type Account struct {
	Path string
	HTTP *http.Client
}

// hub is the part of a discovery document that a terminal uses.
type hub struct {
	Issuer     string `json:"issuer"`
	Device     string `json:"device_authorization_endpoint"`
	Token      string `json:"token_endpoint"`
	Revocation string `json:"revocation_endpoint"`
}

// saved is what the file holds.
type saved struct {
	hub
	Refresh string `json:"refresh_token,omitempty"`
}

// Token is an access token.
type Token struct {
	Access    string `json:"access_token"`
	ExpiresIn int64  `json:"expires_in"`
	Scope     string `json:"scope"`
}

// Want narrows a login or a token.
type Want struct{ Scopes, Resources []string }

func (w Want) addTo(form url.Values) url.Values {
	if form["resource"] = w.Resources; len(w.Scopes) > 0 {
		form.Set("scope", strings.Join(w.Scopes, " "))
	}
	return form
}

// locked runs work with what is saved, and then saves that. Two commands at once would
// otherwise use one refresh token twice, which ends the login.
func (a Account) locked(work func(*saved) error) error {
	if err := os.MkdirAll(filepath.Dir(a.Path), 0o700); err != nil {
		return err
	}
	unlock, err := lockedfile.MutexAt(a.Path + ".lock").Lock()
	if err != nil {
		return err
	}
	defer unlock()
	var s saved
	if data, err := os.ReadFile(a.Path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	} else if err == nil && (json.Unmarshal(data, &s) != nil || s.Issuer == "") {
		return fmt.Errorf("%s is not a login of this program; remove it, or name another file", a.Path)
	}
	before := s
	if err = work(&s); s == before {
		return err
	}
	return errors.Join(err, atomicfile.WritePrivate(a.Path, func(file *os.File) error { return json.NewEncoder(file).Encode(s) })) //nolint:gosec // the file is there to hold it
}

// refusalError is the hub's answer to a request that it refuses.
type refusalError struct {
	Code        string `json:"error"`
	Description string `json:"error_description"`
}

func (r *refusalError) Error() string {
	return fmt.Sprintf("the hub says %s: %s", r.Code, r.Description)
}

// ask gets a document or, given a form, posts that as the terminal's client.
func ask[T any](ctx context.Context, a Account, address string, form url.Values) (answer T, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if !web.IsSecure(address) {
		return answer, fmt.Errorf("%q is not an https address, or an http one on loopback", address)
	} else if form != nil {
		form.Set("client_id", client.Terminal)
	}
	reply, err := outbound.Send(ctx, a.HTTP, address, "", form)
	switch refusal := new(refusalError); {
	case err != nil:
	case reply.Status != http.StatusOK && json.Unmarshal(reply.Body, refusal) == nil && refusal.Code != "":
		err = refusal
	case reply.Status != http.StatusOK:
		err = fmt.Errorf("%s: %w", address, reply.Unexpected())
	case len(reply.Body) > 0 && json.Unmarshal(reply.Body, &answer) != nil:
		err = fmt.Errorf("%s: the answer is not that of a hub", address)
	}
	return answer, err
}

// approve runs the device flow.
func (a Account) approve(ctx context.Context, issuer string, want Want, prompt func(*oauth2.DeviceAuthResponse)) (hub, *oauth2.Token, error) {
	h, err := ask[hub](ctx, a, web.DiscoveryURL(issuer), nil)
	if err != nil {
		return h, nil, err
	}
	if !strings.EqualFold(h.Issuer, issuer) {
		return h, nil, fmt.Errorf("%s says that it is %.200q; log in by that address", issuer, h.Issuer)
	} else if !web.IsSecure(h.Token) {
		return h, nil, fmt.Errorf("%s has no token endpoint at an https address", issuer)
	}
	device, err := ask[oauth2.DeviceAuthResponse](ctx, a, h.Device, want.addTo(url.Values{}))
	if err != nil {
		return h, nil, err
	}
	prompt(&device)
	config := oauth2.Config{ClientID: client.Terminal, Endpoint: oauth2.Endpoint{TokenURL: h.Token, AuthStyle: oauth2.AuthStyleInParams}}
	tokens, err := config.DeviceAccessToken(context.WithValue(ctx, oauth2.HTTPClient, a.HTTP), &device)
	if refusal := new(oauth2.RetrieveError); errors.As(err, &refusal) && refusal.ErrorCode != "" {
		err = &refusalError{refusal.ErrorCode, refusal.ErrorDescription}
	} else if errors.Is(err, context.DeadlineExceeded) {
		err = errors.New("the code has expired; run the command again")
	}
	return h, tokens, err
}

// LogIn has the person approve in a browser, and gives the hub's issuer. That may be empty for the hub of the last login.
func (a Account) LogIn(ctx context.Context, issuer string, want Want, prompt func(*oauth2.DeviceAuthResponse), ignored func(scope string)) (string, error) {
	at, err := a.Hub(issuer)
	if err = cmp.Or(a.locked(func(*saved) error { return nil }), err); err != nil { // a file that cannot be kept is told of before the approval
		return "", err
	}
	want.Scopes = slices.Concat(want.Scopes, []string{"offline_access"})
	h, tokens, err := a.approve(ctx, at.URL, want, prompt)
	if err != nil {
		return "", err
	} else if tokens.RefreshToken == "" {
		return "", errors.New("your institution does not let the hub keep this login")
	}
	granted, _ := tokens.Extra("scope").(string)
	for _, scope := range client.ParseScopes(strings.Join(want.Scopes, " ")) {
		if !client.ParseScopes(granted).Has(scope) {
			ignored(scope)
		}
	}
	return h.Issuer, a.locked(func(s *saved) error {
		_ = a.revoke(ctx, s) // the login that this one replaces expires by itself if its hub cannot be reached
		*s = saved{h, tokens.RefreshToken}
		return nil
	})
}

// Token gives a new access token.
func (a Account) Token(ctx context.Context, want Want) (token Token, err error) {
	err = a.locked(func(s *saved) error {
		if s.Refresh == "" {
			return ErrLoggedOut
		}
		// An interrupt must not fall between the hub's spending the old refresh token and our saving the new.
		answer, err := ask[struct {
			Token
			Refresh string `json:"refresh_token"`
		}](context.WithoutCancel(ctx), a, s.Token, want.addTo(url.Values{"grant_type": {string(client.Refresh)}, "refresh_token": {s.Refresh}}))
		if refusal := new(refusalError); errors.As(err, &refusal) && slices.Contains([]string{"invalid_grant", "invalid_scope", "invalid_target"}, refusal.Code) {
			return fmt.Errorf("%w\nRun `fedhub login` again, with any --resource and --scope that you need", err)
		} else if err == nil && answer.Access == "" {
			return errors.New("the hub's answer has no access token")
		}
		token, s.Refresh = answer.Token, cmp.Or(answer.Refresh, s.Refresh)
		return err
	})
	return token, err
}

// LogOut revokes the login. If the hub cannot be told, the login is kept, so that it can be tried again.
func (a Account) LogOut(ctx context.Context) (issuer string, err error) {
	err = a.locked(func(s *saved) error {
		issuer = s.Issuer
		return a.revoke(ctx, s)
	})
	return issuer, err
}

func (a Account) revoke(ctx context.Context, s *saved) error {
	if s.Refresh == "" {
		return ErrLoggedOut
	}
	if _, err := ask[struct{}](ctx, a, s.Revocation, url.Values{"token": {s.Refresh}}); err != nil {
		return err
	}
	s.Refresh = ""
	return nil
}
