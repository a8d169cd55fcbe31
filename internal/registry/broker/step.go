package broker

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/registry"
	"github.com/fedhub/fedhub/internal/trust/discovery"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// step is one request of the browser that began a login.
type step struct {
	*Broker
	*login
	w       http.ResponseWriter
	r       *http.Request
	browser web.Browser
	service *entity.Entity
}

// resume shows whatever a login has come to, and takes its forms.
func (b *Broker) resume(w http.ResponseWriter, r *http.Request) error {
	l, err := b.find(r, "id", r.PathValue("login"))
	if err != nil {
		return err
	}
	browser, own := b.Site.Recognize(w, r, l.Browser)
	s := &step{Broker: b, login: &l, w: w, r: r, browser: browser}
	if !own {
		return errExpired
	} else if s.service, err = b.service(l.Service); err != nil {
		return err
	}
	chooser := &discovery.Chooser{
		Homes: b.Homes, Site: b.Site, Now: b.Now(), Browser: s.browser, Service: s.service.Name(s.service.SP.UI), Filter: b.filter(&l), Hints: l.Hints, Path: l.path(), Params: url.Values{"choose": {"1"}},
	}
	switch choosing := r.URL.Query().Has("choose"); {
	case choosing && r.Method == http.MethodPost:
		return chooser.Choose(w, r, func(home *discovery.Home) error {
			l.choose(home.ID)
			return s.saveAndResume()
		})
	case choosing:
		return chooser.Show(w, r)
	case l.Home == "":
		return web.Redirect(b.Site.Address(s.another().URL))(w, r)
	case b.Homes.Directory(b.Now()).Home(l.Home, chooser.Filter) == nil:
		return chooser.Refuse(l.Home, nil)
	case r.Method == http.MethodPost:
		return s.take()
	}
	return s.advance()
}

func (s *step) another() web.Link {
	return web.Link{Label: "Choose another institution", URL: s.path() + "?choose=1"}
}

func (s *step) do(work txn.Work) error { return s.Registry.Desk.Do(s.r.Context(), work) }

func (s *step) saveAndResume() error {
	if err := s.do(s.save); err != nil {
		return err
	}
	return web.Redirect(s.Site.Address(s.path()))(s.w, s.r)
}

// authenticated reports whether this very browser has brought the home's answer.
func (s *step) authenticated() bool {
	_, delivered := s.Site.Recognize(s.w, s.r, s.Deliverer)
	return s.Deliverer != "" && delivered
}

func (s *step) take() error {
	form, err := web.ReadForm(s.w, s.r, web.MaxForm, nil)
	if err != nil {
		return err
	} else if err := cmp.Or(s.browser.CheckCSRF(s.r, s.path()), web.CheckText(s.r)); err != nil {
		return err
	}
	switch {
	case form.Has("email") && s.authenticated() && !s.Watching:
		err = s.do(func(t *txn.T) error {
			return s.Registry.Between(t, s.Service, s.Home).Watch(t, strings.TrimSpace(form.Get("email")))
		})
		s.Watching = true
	case form.Has("decided"):
		s.Waited = false
	default:
		s.Warned = true
	}
	if err != nil {
		return err
	}
	return s.saveAndResume()
}

// advance goes as far as it can. It is the one place that makes a pair.
func (s *step) advance() error {
	var pair registry.Pair
	var pending bool
	// One authentication cannot make the pair again after it has gone.
	pairs, run := s.authenticated() && !s.Paired, s.Registry.Desk.Read
	if pairs {
		run = s.Registry.Desk.Do
	}
	if err := run(s.r.Context(), func(t *txn.T) (err error) {
		if pair = s.Registry.Between(t, s.Service, s.Home); pairs {
			pair = s.Registry.Pair(t, pair)
			s.Paired, s.Waited = true, pair.State == registry.Waiting
			err = s.save(t)
		}
		// A peer that is asked too early would not know the other, and might remember that.
		pending = t.Now.Sub(pair.Since) < pushPatience && (pair.IdP.Pending(t) != nil || !pair.Federated() && pair.SP.Pending(t) != nil)
		return err
	}); err != nil {
		return err
	}
	if pair.State == registry.Refused || pair.State == registry.Lapsed {
		return s.refuse(pair)
	}
	view, err := s.describe(pair)
	switch {
	case err != nil:
		return err
	case len(view.Lacking) > 0 && !s.Warned:
		return s.show(view, lacking)
	case pair.State == registry.Unpaired || pair.State == registry.Waiting && !s.authenticated():
		return s.challengeHome(pair)
	case pair.State == registry.Waiting:
		return s.show(view, waiting)
	case s.Waited:
		return s.show(view, approved)
	case pending:
		return s.show(view, pushing)
	}
	return s.sendOn(s.w, s.r, s.login, s.service)
}

const pushPatience = 30 * time.Second

func (s *step) refuse(pair registry.Pair) error {
	problem := &web.Problem{
		Status: http.StatusForbidden, Title: "These two are not connected", Message: "One of them is no longer in this broker’s registry.", Next: s.another(),
		Detail: errors.New("the pair of " + s.Service + " and " + s.Home + " is " + string(pair.State)),
	}
	if pair.SP.Refuses {
		problem.Message, problem.Fixer = "The service does not accept logins from your institution.", party(s.service, s.service.SP.UI, s.r)
	} else if home, err := pair.Metadata(pair.IdP); err == nil && pair.IdP.Refuses {
		problem.Message, problem.Fixer = "Your institution has decided not to connect to this service.", party(home, home.IdP.UI, s.r)
	}
	return problem
}

type stage string

const (
	lacking  stage = "lacking"
	waiting  stage = "waiting"
	approved stage = "approved"
	pushing  stage = "pushing"
)

type stepView struct {
	Stage         stage
	Service, Home web.Party
	Awaited       []web.Party
	Lacking       []string
	Action, CSRF  string
	Another       web.Link
	Watching      bool
}

var stepPage = web.NewPage[stepView](templates, "step.html")

func (s *step) describe(pair registry.Pair) (view stepView, err error) {
	home, err := pair.Metadata(pair.IdP)
	if err != nil {
		return view, err
	}
	view = stepView{Service: party(s.service, s.service.SP.UI, s.r), Home: party(home, home.IdP.UI, s.r), Action: s.path(), CSRF: s.browser.CSRF(s.path()), Another: s.another(), Watching: s.Watching}
	if pair.IdP.Awaited {
		view.Awaited = append(view.Awaited, view.Home)
	}
	if pair.SP.Awaited {
		view.Awaited = append(view.Awaited, view.Service)
	}
	release, err := pair.Release()
	for _, w := range release.Lacking {
		if d := s.Registry.Source.Schema().Of(w.Name); w.Required && d != nil {
			view.Lacking = append(view.Lacking, d.Label)
		} else if w.Required {
			view.Lacking = append(view.Lacking, w.URI)
		}
	}
	return view, err
}

func (s *step) show(view stepView, at stage) error {
	if view.Stage = at; at == pushing {
		s.w.Header().Set("Refresh", "1")
	} else if at == waiting && s.Watching { // before that, it would empty the form
		s.w.Header().Set("Refresh", "15")
	}
	return stepPage.Render(s.w, s.Site, http.StatusOK, view)
}
