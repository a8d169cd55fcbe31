package logout

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// lifetime is how long a page of a logout may be left open.
const lifetime = 30 * time.Minute

// progress is a logout that goes through a browser.
type progress struct {
	Origin Origin `json:"origin"`
	// Named are the sessions that the request names, and Ended those that it has led to the end of.
	Named []string `json:"named,omitempty"`
	Ended []string `json:"ended,omitempty"`
	// Settled keeps its address from also ending a later login without a question.
	Settled bool `json:"settled,omitempty"`
	// Seen counts the failures that the person has been shown.
	Seen int `json:"seen,omitempty"`
}

// Register adds the pages. limited guards the one that anyone can make a row with.
func (d *Desk) Register(mux *http.ServeMux, limited func(web.Handler) web.Handler) {
	mux.Handle("GET "+Path, d.Site.Handle(limited(func(w http.ResponseWriter, r *http.Request) error { return d.Begin(w, r, Request{}) })))
	mux.Handle("GET "+Path+"/{id}", d.Site.Handle(d.serve))
	mux.Handle("POST "+Path+"/{id}", d.Site.Handle(d.serve))
}

// Begin serves a request that a browser has brought. It may have come without cookies, so all
// that depends on whose browser it is waits for the next request.
func (d *Desk) Begin(w http.ResponseWriter, r *http.Request, request Request) (err error) {
	ctx, id, p := r.Context(), secret.NewID(), progress{Origin: request.Origin}
	if p.Named, err = d.find(ctx, request); err != nil {
		return err
	}
	if request.Proven {
		p.Ended = p.Named
		if err := d.end(ctx, p.Ended, p.Origin); err != nil {
			return err
		}
		if _, err := d.tell(ctx, p.Ended, isService); err != nil {
			return err
		}
	}
	if err := d.save(ctx, id, &p); err != nil {
		return err
	}
	return web.Redirect(d.Site.Address(Path+"/"+id))(w, r)
}

func isService(p *participant) bool { return !p.Home }

func (d *Desk) save(ctx context.Context, id string, p *progress) error {
	_, err := d.DB.ExecContext(ctx, `INSERT INTO logouts (id, progress, expires_at) VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE SET progress = excluded.progress`,
		id, db.JSON(p), d.Now().Add(lifetime).UnixMilli())
	return err
}

// Returned takes the browser back from a party. refusal is nil if that has confirmed.
func (d *Desk) Returned(w http.ResponseWriter, r *http.Request, channel Channel, party, ticket string, refusal error) error {
	ctx, id := r.Context(), ticket[:min(len(ticket), secret.IDLength)]
	if !secret.IsID(id) || !secret.IsHash(ticket[len(id):]) {
		return Broken(errors.New("the answer is to no logout that the hub has asked for"))
	}
	var asked *participant
	if err := d.each(ctx, "id", ticket[len(id):], func(p *participant, _ string) { asked = p }); err != nil {
		return err
	}
	if refusal != nil {
		d.unconfirmed(ctx, party, refusal)
	} else if asked != nil && asked.Channel == channel && asked.Party == party && asked.state == visited {
		if err := d.move(ctx, asked, out); err != nil {
			return err
		}
	}
	return web.Redirect(d.Site.Address(Path+"/"+id))(w, r)
}

// Broken is the page for a logout message that cannot be accepted.
func Broken(detail error) error {
	return &web.Problem{
		Title: "Your logout is not complete", Message: "The site that sent you here sent a message that this hub cannot accept. You can still log out.",
		Detail: detail, Next: web.Link{Label: "Go on logging out", URL: Path},
	}
}

// visit is one request for a logout's own address.
type visit struct {
	*Desk
	progress
	id   string
	w    http.ResponseWriter
	r    *http.Request
	held []string // the browser's sessions
}

// The buttons.
const (
	yes  = "logout"
	no   = "stay"
	onto = "continue"
)

func (d *Desk) serve(w http.ResponseWriter, r *http.Request) (err error) {
	ctx, v, found := r.Context(), &visit{Desk: d, id: r.PathValue("id"), w: w, r: r}, false
	if secret.IsID(v.id) {
		found, err = db.Found(d.DB.QueryRowContext(ctx, `SELECT progress FROM logouts WHERE id = $1 AND expires_at > $2`, v.id, d.Now().UnixMilli()).Scan(db.JSON(&v.progress)))
	}
	if err != nil {
		return err
	} else if !found {
		return web.Redirect(d.Site.Address(Path))(w, r)
	}
	if v.held, err = d.Sessions(r); err != nil {
		return err
	}
	pressed, err := v.pressed()
	if err != nil {
		return err
	}
	open, err := d.open(ctx, v.held)
	if err != nil {
		return err
	}
	named := slices.ContainsFunc(v.held, func(session string) bool { return slices.Contains(v.Named, session) })
	switch {
	case !open:
	case pressed == yes, named && !v.Settled:
		by := v.Origin
		by.Done, v.Ended = by.Done && named && !v.Settled, slices.Compact(slices.Sorted(slices.Values(slices.Concat(v.Ended, v.held))))
		if err := d.end(ctx, v.held, by); err != nil {
			return err
		}
	case pressed == no:
		return v.leave(true)
	default:
		return v.ask()
	}
	v.Settled = true
	return v.goRound(pressed == onto)
}

func (v *visit) pressed() (string, error) {
	if v.r.Method != http.MethodPost {
		return "", nil
	}
	form, err := web.ReadForm(v.w, v.r, web.MaxForm, nil)
	if err != nil {
		return "", err
	}
	return form.Get("do"), v.Site.CheckCSRF(v.r, v.id)
}

// goRound takes the next step for the browser's own sessions. Failures are shown before the
// home is visited, since many homes never send the browser back.
func (v *visit) goRound(acknowledged bool) error {
	ctx := v.r.Context()
	all, err := v.tell(ctx, v.held, func(p *participant) bool { return !p.Home || v.way(p) == nil })
	if err != nil {
		return err
	}
	failures := 0
	for _, p := range all {
		if p.state == ended || p.state == untold || p.state == unreached {
			p.way = v.way(p)
		}
		if p.failed() && p.way == nil {
			failures++
		}
	}
	if acknowledged {
		v.Seen = failures
	}
	if err := errors.Join(v.save(ctx, v.id, &v.progress), v.forget(ctx, v.held)); err != nil {
		return err
	}
	service := slices.IndexFunc(all, func(p *participant) bool { return !p.Home && p.way != nil })
	home := slices.IndexFunc(all, func(p *participant) bool { return p.Home && p.way != nil })
	switch more := home >= 0 || v.Origin.Reply != nil; {
	case service >= 0:
		return v.send(all[service])
	case failures > v.Seen || !more:
		return v.report(all, more)
	case home >= 0:
		return v.send(all[home])
	}
	return v.leave(false)
}

// way gives the handler that sends the browser to a participant, or nil.
func (v *visit) way(p *participant) web.Handler {
	adapter := v.Adapters[p.Channel]
	if adapter == nil {
		return nil
	}
	handler, err := adapter.Visit(v.r.Context(), p.Presence, v.id+p.id)
	if err == nil {
		return handler
	} else if !errors.Is(err, ErrNoWay) {
		v.unconfirmed(v.r.Context(), p.Party, err)
	}
	return nil
}

func (v *visit) send(p *participant) error {
	if err := v.move(v.r.Context(), p, visited); err != nil {
		return err
	}
	return p.way(v.w, v.r)
}

// leave answers the origin. Homes of sessions that are not this browser's can only be told directly.
func (v *visit) leave(stays bool) error {
	all, err := v.tell(v.r.Context(), v.Ended, func(*participant) bool { return true })
	if err != nil {
		return err
	}
	result := outcome(all)
	if len(v.Ended) == 0 && (stays || len(v.Named) > 0) {
		result = Declined
	}
	answer := web.Redirect(v.Site.Address("/"))
	if adapter := v.Adapters[v.Origin.Channel]; adapter != nil && v.Origin.Reply != nil {
		if answer, err = adapter.Answer(v.r.Context(), v.Origin, result); err != nil {
			return err
		}
	}
	return answer(v.w, v.r)
}
