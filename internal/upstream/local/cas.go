package local

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/login/logout"
	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/wire/cas"
)

// CAS is a CAS server.
type CAS struct {
	// URL is what comes before /login.
	URL string
	// Version2 marks one that lacks /p3/serviceValidate.
	Version2 bool
	// Logout has a logout at the hub go on to it.
	Logout bool
	HTTP   *http.Client
}

const (
	validateWithin = 5 * time.Second
	longestTicket  = 2048
)

// challengeCAS names an address of the challenge's own as the service, so a ticket is good for that login alone.
func (a *Adapter) challengeCAS(ctx context.Context, h *Home, c login.Challenge, own string) (web.Handler, error) {
	query := url.Values{"service": {own}}
	if c.Fresh {
		query.Set("renew", "true")
	} else if c.Passive {
		query.Set("gateway", "true")
	}
	return web.Redirect(web.WithQuery(h.CAS.URL+"/login", query)), a.probe(ctx, c, h.CAS.URL+"/login")
}

func (a *Adapter) validateTicket(w http.ResponseWriter, r *http.Request, h *Home, c *login.Challenge) error {
	ticket := r.URL.Query().Get("ticket")
	if ticket == "" && c.Passive {
		return a.Flow.Answer(w, r, c, login.Answer{Denial: login.DeniedInteraction})
	} else if ticket == "" || len(ticket) > longestTicket {
		err := errors.New("the CAS server sent no ticket that can be used")
		return a.Flow.Reject(r, c, err, err)
	}
	query := url.Values{"service": {a.address(h, c)}, "ticket": {ticket}}
	if c.Fresh { // the browser could have taken it off the request
		query.Set("renew", "true")
	}
	body, err := h.CAS.ask(r.Context(), query)
	if err != nil {
		return a.Flow.Down(r, c, err)
	}
	success, err := cas.Read(body)
	var authentication *login.Authentication
	if err == nil {
		authentication, err = a.vouchedFor(h, success.User, func(from string) []string { return valuesOf(success, from) })
	}
	if err != nil {
		return a.Flow.Reject(r, c, err, err)
	}
	authentication.Undated = !c.Fresh
	authentication.Presence = &logout.Presence{Channel: channel, Party: c.Home, Home: true, Index: secret.Hash(ticket)}
	return a.Flow.Answer(w, r, c, login.Answer{Authentication: authentication, Key: ticket})
}

func valuesOf(success *cas.Success, from string) (values []string) {
	for _, a := range success.Attributes {
		if strings.EqualFold(a.Name, from) {
			values = append(values, attribute.Sent(a.Name, a.Values, a.Structured).Values...)
		}
	}
	return values
}

func (c *CAS) ask(ctx context.Context, query url.Values) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, validateWithin)
	defer cancel()
	route := "/p3/serviceValidate"
	if c.Version2 {
		route = "/serviceValidate"
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, web.WithQuery(c.URL+route, query), http.NoBody)
	if err != nil {
		return nil, err
	}
	reply, err := outbound.Do(c.HTTP, request)
	if err == nil && reply.Status != http.StatusOK {
		err = fmt.Errorf("%s: %w", c.URL+route, reply.Unexpected())
	}
	return reply.Body, err
}

// Check reports whether the server can be reached, and refuses a ticket that it has not issued.
func (c *CAS) Check(ctx context.Context, service string) error {
	body, err := c.ask(ctx, url.Values{"service": {service}, "ticket": {"ST-" + secret.NewID()}})
	if err != nil {
		return err
	} else if _, err = cas.Read(body); err == nil {
		return errors.New("it takes a ticket that it has not issued")
	} else if errors.As(err, new(*cas.FailureError)) {
		return nil
	}
	return fmt.Errorf("its answer: %w", err)
}
