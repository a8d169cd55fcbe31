package local

import (
	"cmp"
	"context"
	"embed"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/ratelimit"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
)

//go:embed password.html
var templates embed.FS

var passwordPage = web.NewPage[passwordView](templates, "password.html")

type passwordView struct {
	login.Origin
	Home, Action, CSRF, Name, Error string
}

var (
	errWrong      = &refusal.Error{Status: http.StatusForbidden, Message: "That name and password do not match an account that may log in."}
	errMustChange = &refusal.Error{Status: http.StatusForbidden, Message: "Your password must be changed first. Do that where your institution has told you to."}
)

const longestName, longestPassword = 256, 1024

func (a *Adapter) askPassword(w http.ResponseWriter, r *http.Request, h *Home, c *login.Challenge) (err error) {
	view, status := passwordView{Home: h.Label, Action: r.URL.Path, Name: c.Account}, http.StatusOK
	if view.Origin, err = a.Flow.Origin(w, r, c); err != nil {
		return err
	}
	if view.CSRF = view.Browser.CSRF(c.ID); r.Method != http.MethodPost {
		return passwordPage.Render(w, a.Flow.Site, status, view)
	} else if err := errors.Join(view.Browser.CheckCSRF(r, c.ID), web.CheckText(r)); err != nil {
		return err
	} else if r.PostForm.Has("cancel") {
		return a.Flow.Answer(w, r, c, login.Answer{Denial: login.DeniedAuthentication})
	}
	view.Name = strings.TrimSpace(r.PostForm.Get("username"))
	found, err := a.authenticate(r.Context(), h, view.Name, r.PostForm.Get("password"))
	if refused := new(refusal.Error); errors.As(err, &refused) {
		a.Flow.Site.Log.InfoContext(r.Context(), "password refused", "home", c.Home, "client", web.Client(r.Context()))
		view.Error = refused.Message
		return passwordPage.Render(w, a.Flow.Site, refused.Status, view)
	} else if errors.As(err, new(login.DownError)) {
		return a.Flow.Down(r, c, err)
	} else if err != nil {
		return err
	} else if err := h.Directory.identify(found); err != nil {
		return a.Flow.Reject(r, c, err, err)
	}
	authentication := &login.Authentication{
		Home: c.Home, Identifiers: []people.Identifier{{Kind: people.Subject, Value: found.Key}}, Sent: h.statements(found.user, found.field),
		Instant: a.Flow.Now(), Class: cmp.Or(h.Class, c.PasswordClass()),
	}
	authentication.Handle, _ = json.Marshal(found.handle) // strings always marshal
	return a.Flow.Answer(w, r, c, login.Answer{Authentication: authentication})
}

// authenticate fails with a refusal for the person, or with a [login.DownError].
func (a *Adapter) authenticate(ctx context.Context, h *Home, typed, password string) (found *account, err error) {
	network, d := ratelimit.Network(web.Client(ctx)), h.Directory
	if a.guesses.Spent(network, a.Flow.Now()) {
		return nil, ratelimit.TooMany("from your network", time.Minute)
	} else if typed == "" || password == "" || len(typed) > longestName || len(password) > longestPassword {
		return nil, errWrong
	}
	var counters []string
	var ours error // what is not the directory's fault
	err = d.with(ctx, func(conn *ldap.Conn) (err error) {
		if found, err = h.lookUp(conn, typed); err != nil {
			return err
		}
		// Tries are counted by the entry, since a directory takes many spellings for one name.
		whose := attribute.LowerASCII(typed)
		if found != nil {
			whose = found.DN
		}
		counters = []string{secret.Hash(h.Name, whose, network), secret.Hash(h.Name, whose)}
		if ours = a.countTry(ctx, counters); ours != nil {
			return nil
		}
		if err = d.bind(conn, found, password); errors.As(err, new(*refusal.Error)) {
			ours, err = err, nil
		}
		return err
	})
	if err != nil {
		return nil, login.DownError{Cause: err}
	} else if ours == nil && found.shut(a.Flow.Now()) {
		ours = errWrong
	}
	if ours != nil {
		a.guesses.Take(network, a.Flow.Now())
		return nil, ours
	}
	return found, errors.Join(ratelimit.Forgive(ctx, a.Flow.DB, counters[0]), ratelimit.Forgive(ctx, a.Flow.DB, counters[1]))
}

// lookUp also takes a name with one of the home's domains after it.
func (h *Home) lookUp(conn *ldap.Conn, typed string) (*account, error) {
	found, err := h.Directory.find(conn, typed, h.Fields)
	if name, domain, _ := strings.Cut(typed, "@"); found == nil && err == nil && name != "" && slices.Contains(h.Domains, attribute.LowerASCII(domain)) {
		return h.Directory.find(conn, name, h.Fields)
	}
	return found, err
}

// countTry gives one network few tries, and all together more, so that no one stranger can keep a person out.
func (a *Adapter) countTry(ctx context.Context, counters []string) error {
	return a.Flow.DB.Tx(ctx, func(tx db.Querier) error {
		for i, free := range []int{5, 100} {
			if _, err := ratelimit.Try(ctx, tx, counters[i], free, a.Flow.Now()); err != nil {
				return err
			}
		}
		return nil
	})
}
