package admin

import (
	"cmp"
	"embed"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/web"
)

//go:embed pages/*.html
var templates embed.FS

// frame is what the pages have in common.
type frame struct {
	CSRF, Here, News string
	Operator         bool
	Me               people.ID
	Tabs             []tab

	admin *Admin
	r     *http.Request
}

type tab struct {
	Label, Path string
	Current     bool
}

type view[In, Out any] struct {
	frame
	In  In
	Out Out
}

// After gives the address of the next page of the same list.
func (f frame) After(key string) string {
	query := f.r.URL.Query()
	query.Del("done")
	query.Set("after", key)
	return f.Here + "?" + query.Encode()
}

// Same gives another page's address with this one's query.
func (f frame) Same(path string) string {
	query := f.r.URL.Query()
	query.Del("after")
	return path + "?" + query.Encode()
}

// Kept gives the filters that a search stays within.
func (f frame) Kept() map[string]string {
	kept := map[string]string{"status": f.r.URL.Query().Get("status"), "within": f.r.URL.Query().Get("within")}
	maps.DeleteFunc(kept, func(_, value string) bool { return value == "" })
	return kept
}

// Home gives a name for an ID.
func (f frame) Home(id string) string { return f.admin.Flow.HomeName(id, f.r) }

// Service gives a name for an ID.
func (f frame) Service(id string) string {
	party, _ := f.admin.Services(f.r.Context(), id) // one that has left goes by its ID
	return cmp.Or(party.Name.In(web.Languages(f.r)...).Value, id)
}

func newFrame(c *call, session *login.Session) frame {
	f := frame{CSRF: session.CSRF(), Here: c.r.URL.Path, Operator: c.operator, Me: c.person, admin: c.Admin, r: c.r}
	add := func(shown bool, label, path string) {
		if path = role.AdminPath + path; shown {
			f.Tabs = append(f.Tabs, tab{label, path, strings.HasPrefix(f.Here, path)})
		}
	}
	waiting := "Queue"
	if len(queue.For(c.T, c.person, db.Search{Limit: 1}).Items) > 0 {
		waiting = "Queue (waiting)"
	}
	add(c.operator, "Logins", "/usage")
	add(c.operator, "People", "/people")
	add(true, "Groups", "/groups")
	add(true, waiting, "/queue")
	add(c.operator && c.Clients != nil, "Clients", "/clients")
	add(c.operator, "Sources", "/sources")
	add(c.operator, "Explain", "/explain")
	add(c.operator, "Audit", "/audit")
	add(c.operator, "Mail", "/mail")
	add(c.operator, "Policy", "/policy")
	add(c.operator, "Operators", "/operators")
	add(true, "API keys", "/keys")
	return f
}

// session gives nil once it has answered. It asks for a second factor only of those who have a role.
func (a *Admin) session(w http.ResponseWriter, r *http.Request, proof bool, back string) (*login.Session, error) {
	s, err := a.Flow.Require(w, r, login.Need{}, back)
	if s == nil || !proof && !a.NeedsMFA {
		return s, err
	}
	if err := a.Flow.Community.Read(r.Context(), func(t *txn.T) error { return anyHolder.admit(t, s.Person, "") }); err != nil {
		return nil, err
	}
	return a.Flow.Require(w, r, login.Need{MFA: a.NeedsMFA, Proof: proof}, back)
}

func (o operation[In, Out]) asPage(a *Admin) web.Handler {
	page := sync.OnceValue(func() web.Page[view[In, Out]] {
		return web.NewPage[view[In, Out]](templates, "pages/frame.html", "pages/"+o.page+".html")
	})
	a.news[o.name] = o.news
	return func(w http.ResponseWriter, r *http.Request) (err error) {
		values, back := r.URL.Query(), r.URL.RequestURI()
		if r.Method == http.MethodPost {
			back = role.AdminPath + pathParameter.ReplaceAllStringFunc(o.back, func(name string) string { return url.PathEscape(r.PathValue(strings.Trim(name, "{}"))) })
			if values, err = web.ReadForm(w, r, maxInput, nil); err != nil {
				return err
			}
		}
		if err := web.CheckText(r); err != nil {
			return err
		}
		session, err := a.session(w, r, o.proof, back)
		if session == nil {
			return err
		}
		var v view[In, Out]
		out, err := o.call(a, r, caller{session.Person, session.MFA()}, func() (In, error) {
			in, _, err := bind[In](values)
			return in, err
		}, func(c *call, in In, out Out) {
			if o.page != "" {
				v = view[In, Out]{newFrame(c, session), in, out}
			}
		})
		if err != nil {
			return err
		}
		if o.givesUp && a.Flow.Community.Read(r.Context(), func(t *txn.T) error { return o.needs.admit(t, session.Person, r.PathValue("group")) }) != nil {
			back = login.AccountPath
		}
		return o.answer(a, w, r, back, out, func() error {
			v.News = a.news[r.URL.Query().Get("done")]
			return page().Render(w, a.Flow.Site, http.StatusOK, v)
		})
	}
}

// placed is a result that has a page of its own.
type placed interface{ place() string }

func (o operation[In, Out]) answer(a *Admin, w http.ResponseWriter, r *http.Request, back string, out Out, render func() error) error {
	switch result := any(out).(type) {
	case download:
		result.send(w, r, a.Flow.Site)
		return nil
	case placed:
		back = role.AdminPath + result.place()
	}
	if o.page != "" {
		return render()
	}
	return web.Redirect(a.Flow.Site.Address(back+"?done="+o.name))(w, r)
}
