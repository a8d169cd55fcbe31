package demo

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/discovery"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/mdq"
)

type indexView struct {
	Services []*service
	Notebook *notebook
	Accounts []account
	Password string
	Service  string // the entityID of one
	Entity   string // the address of one, at Metadata Query
}

type account struct {
	University, User, Shows string
}

type stopView struct {
	Home, Back string
}

var (
	indexPage = web.NewPage[indexView](templates, "index.html")
	stopPage  = web.NewPage[stopView](templates, "stop.html")
)

// addPages puts the demo's own pages in front of the hub's.
func (f *federation) addPages(mux *web.Mux, hubURL *url.URL) {
	site := web.NewSite(hubURL, web.Brand{Name: "Fedhub demo", Colour: web.DefaultColour, Logo: web.DefaultLogo()}, f.log)
	view := indexView{Services: f.services, Notebook: f.notebook, Password: password, Service: f.services[0].entityID(), Entity: mdq.EntitiesPath + "/" + url.PathEscape(f.universities[0].entityID())}
	for _, u := range f.universities {
		view.Accounts = append(view.Accounts, account{u.Name(), u.user, u.shows})
	}
	view.Accounts = append(view.Accounts, account{f.passport.Name(), socialUser, "She has no institution. Her social account claims that she is a professor. The hub drops that."},
		account{guestHome, guestLogin, "An authority has vetted her, and the hub keeps her account. Her password is: " + guestPassword})
	inner := f.hub.Handler
	hub := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { inner.ServeHTTP(homebound{w}, r) })
	handle := func(pattern string, handler web.Handler) { mux.Handle(pattern, site.Guard(nil, site.Handle(handler))) }
	mux.Handle("/", hub)
	handle("GET /{$}", func(w http.ResponseWriter, _ *http.Request) error {
		return indexPage.Render(w, site, http.StatusOK, view)
	})
	handle("GET /demo/reset", f.reset)
	handle("POST /demo/operator", f.becomeOperator)
	handle("GET /demo/mail", func(w http.ResponseWriter, r *http.Request) error { return f.showMail(w, r, site) })
	handle("POST "+discovery.Path, func(w http.ResponseWriter, r *http.Request) error {
		form, err := web.ReadForm(w, r, web.MaxForm, nil)
		if err != nil {
			return err
		}
		if home := f.realHome(form.Get(discovery.HomeField)); home != nil {
			return stopPage.Render(w, site, http.StatusOK, stopView{home.Name(home.IdP.UI).In(web.Languages(r)...).Value, discovery.Path + "?" + r.URL.RawQuery})
		}
		hub.ServeHTTP(w, r)
		return nil
	})
}

// homebound keeps the hub from redirecting to a real host of the extra metadata, as a hint or
// a real service's discovery request would have it do.
type homebound struct{ http.ResponseWriter }

func (w homebound) WriteHeader(status int) {
	if to := w.Header().Get("Location"); entity.IsWebURL(to) && !isLocal(to) {
		w.Header().Del("Location")
		http.Error(w.ResponseWriter, "The demo stops here: the next step would leave this machine.", http.StatusForbidden)
		return
	}
	w.ResponseWriter.WriteHeader(status)
}

// reset deletes the demo's cookies, first the hub's and then those of the other site.
func (f *federation) reset(w http.ResponseWriter, r *http.Request) error {
	_, port, _ := strings.Cut(strings.TrimPrefix(r.Host, "[::1]"), ":")
	for _, cookie := range r.Cookies() {
		if strings.HasPrefix(cookie.Name, "fedhub-"+port) {
			http.SetCookie(w, &http.Cookie{Name: cookie.Name, Path: "/", MaxAge: -1}) //nolint:gosec // it is being deleted
		}
	}
	if r.URL.Query().Has("last") {
		return web.Redirect(f.hubURL+"/")(w, r)
	}
	return web.Redirect(f.peerURL+"/demo/reset?last")(w, r)
}

// realHome gives a home from extra metadata that is not on this machine, or nil. The demo
// stops short of sending the browser there.
func (f *federation) realHome(id string) *entity.Entity {
	home, err := f.hub.Catalog.Peer(id, entity.RoleIdP, time.Now())
	if err != nil {
		return nil // the hub refuses it, and says why
	}
	if endpoint, _ := home.IdP.SignOn(); isLocal(endpoint.Location) {
		return nil
	}
	return home
}
