package account

import (
	"cmp"
	"context"
	"net/http"
	"net/url"

	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/aup"
	"github.com/fedhub/fedhub/internal/community/factor"
	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/credential/hosts"
	"github.com/fedhub/fedhub/internal/credential/ledger"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// The pages that only lead to each other.
const (
	detailsPath  = login.AccountPath + "/details"
	activityPath = login.AccountPath + "/activity"
	exportPath   = login.AccountPath + "/export"
	deletePath   = login.AccountPath + "/delete"
)

type route struct {
	path      string
	proof     bool
	get, post func(*visit) error
}

func (p *Pages) registerCommunity(mux *web.Mux) {
	routes := []route{
		{detailsPath, false, (*visit).details, nil},
		{activityPath, false, (*visit).activity, nil},
		{exportPath, false, (*visit).export, nil},
		{deletePath, true, (*visit).askDelete, (*visit).delete},
		{community.LoginsPath, false, (*visit).logins, (*visit).prefer},
		{community.LoginsPath + "/link", true, (*visit).askLink, (*visit).link},
		{community.LoginsPath + "/unlink", true, (*visit).askUnlink, (*visit).unlink},
		{group.OwnPath, false, (*visit).groups, nil},
		{group.OwnPath + "/{group}", false, (*visit).application, (*visit).changeMembership},
		{community.InvitationPath, false, (*visit).invitation, (*visit).accept},
		{factor.Path, false, (*visit).factors, nil},
		{factor.Path + "/app", true, (*visit).offerApp, (*visit).addApp},
		{factor.Path + "/passkey", true, (*visit).offerPasskey, (*visit).addPasskey},
		{factor.Path + "/codes", true, (*visit).askCodes, (*visit).newCodes},
		{factor.Path + "/remove", true, (*visit).askRemove, (*visit).removeFactor},
	}
	if p.Guests != nil {
		routes = append(routes, guestRoutes()...)
	}
	for _, route := range append(routes, p.credentialRoutes()...) {
		if mux.Handle("GET "+route.path, p.serve(route.proof, route.get)); route.post != nil {
			mux.Handle("POST "+route.path, p.serve(route.proof, route.post))
		}
	}
	mux.Handle("GET "+community.InvitationPath+"/{token}", p.Flow.Site.Handle(p.openInvitation))
	mux.Handle("GET "+aup.Route, p.Flow.Site.Handle(p.policy))
}

// visit is a request by a person who is logged in well enough for it.
type visit struct {
	*Pages
	*login.Session
	desk *community.Desk
	w    http.ResponseWriter
	r    *http.Request
	form url.Values // or the query
}

func (p *Pages) serve(proof bool, serve func(*visit) error) http.Handler {
	return p.Flow.Site.Handle(func(w http.ResponseWriter, r *http.Request) (err error) {
		v := &visit{Pages: p, desk: p.Flow.Community, w: w, r: r, form: r.URL.Query()}
		if r.Method == http.MethodPost {
			if v.form, err = web.ReadForm(w, r, web.MaxForm, nil); err != nil {
				return err
			}
		}
		if err := web.CheckText(r); err != nil {
			return err
		}
		if v.Session, err = p.Flow.Require(w, r, login.Need{Proof: proof}, r.URL.RequestURI()); v.Session == nil {
			return err
		}
		v.r = r.WithContext(audit.By(r.Context(), string(v.Person)))
		return serve(v)
	})
}

func (v *visit) ctx() context.Context { return v.r.Context() }

// frame is what the pages have in common.
type frame struct {
	CSRF, Action, Here, News string
	Tabs                     []web.Link
}

// news is what a page reports, by the word in its address.
var news = map[string]string{
	withdraw: "Your consent is withdrawn. The service gets nothing more until you log in there and agree again. It may keep what it already has.",
	renew:    "The pseudonym is retired. The service gets a new one at your next login there.",

	string(community.LinkNew): "The login is linked.", string(community.LinkAbsorbs): "The login is linked.",
	string(community.LinkAsks): "An operator has been asked to merge the two accounts.",
	login.Moved:                "You have moved. Services behind this hub know you as before, and your guest account is retired.",
	"unlinked":                 "The login is unlinked.",
	"preferred":                "Your choice is saved.",
	"asked":                    "Your request is waiting for approval. You will get mail when it is decided.",
	"joined":                   "You have joined.",
	"left":                     "You have left.",
	"added":                    "The second factor is added.",
	"removed":                  "The second factor is removed, and your other browsers are logged out.",
	hosts.Opened:               "The account is yours.",
	hosts.NotOpened:            "Nothing was changed.",
	"given-up":                 "The account is locked, and its certificates are revoked. It keeps its name, in case you want it again.",
	"revoked":                  "It is revoked. Hosts and services refuse it from the time that they next ask the hub.",
	"key-added":                "The key is added.",
}

func (p *Pages) newFrame(t *txn.T, r *http.Request, s *login.Session) frame {
	f := frame{CSRF: s.CSRF(), Action: r.URL.RequestURI(), Here: r.URL.Path, News: news[r.URL.Query().Get("done")]}
	if t == nil {
		return f
	}
	f.Tabs = []web.Link{
		{Label: "Services", URL: login.AccountPath}, {Label: "Details", URL: detailsPath}, {Label: "Logins", URL: community.LoginsPath},
		{Label: "Groups", URL: group.OwnPath}, {Label: "Second factors", URL: factor.Path}, {Label: "Activity", URL: activityPath},
	}
	if p.issues() {
		f.Tabs = append(f.Tabs, web.Link{Label: "Keys and certificates", URL: ledger.Path})
	}
	if p.Guests != nil {
		if _, is := guest.Of(t, s.Person); is {
			f.Tabs = append(f.Tabs, web.Link{Label: "Guest account", URL: guest.OwnPath})
		}
	}
	if len(role.Of(t, s.Person)) > 0 {
		f.Tabs = append(f.Tabs, web.Link{Label: "Administration", URL: role.AdminPath})
	}
	return f
}

type framed[V any] struct {
	frame
	View V
}

func newPage[V any](name string) web.Page[framed[V]] {
	return web.NewPage[framed[V]](templates, "frame.html", name)
}

// show fills a page from the database, and writes it.
func show[V any](v *visit, page web.Page[framed[V]], fill func(*txn.T, *V) error) error {
	return showWith(v, http.StatusOK, page, fill)
}

func showWith[V any](v *visit, status int, page web.Page[framed[V]], fill func(*txn.T, *V) error) error {
	var data framed[V]
	if err := v.desk.Read(v.ctx(), func(t *txn.T) error {
		data.frame = v.newFrame(t, v.r, v.Session)
		return fill(t, &data.View)
	}); err != nil {
		return err
	}
	return page.Render(v.w, v.Flow.Site, status, data)
}

// do commits work, if the sign-on still holds.
func (v *visit) do(work txn.Work) error {
	return v.desk.Do(v.ctx(), func(t *txn.T) error {
		if err := v.Hold(t); err != nil {
			return err
		}
		return work(t)
	})
}

// change commits work, and goes to a page that reports it.
func (v *visit) change(path, done string, work txn.Work) error {
	if err := v.do(work); err != nil {
		return err
	}
	return v.goTo(path, done)
}

func (v *visit) goTo(path, done string) error {
	return web.Redirect(v.Flow.Site.Address(path+"?done="+done))(v.w, v.r)
}

// question is a page with one button, which posts to its own address.
type question struct {
	Title, Button, Back string
	Text                []string
}

var questionPage = newPage[question]("question.html")

func (v *visit) ask(q question) error {
	return show(v, questionPage, func(_ *txn.T, view *question) error {
		*view = q
		return nil
	})
}

func (p *Pages) serviceName(r *http.Request, id string) string {
	party, _ := p.Services(r.Context(), id) // one that has left goes by its ID
	return cmp.Or(party.Name.In(web.Languages(r)...).Value, id)
}
