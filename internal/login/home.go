package login

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/discovery"
)

// Param is the parameter by which the discovery page knows its login.
const Param = "login"

func homesPath(login string) string { return discovery.Path + "?" + Param + "=" + login }

// findHome sends the person to their home, and asks which that is only if it is not plain.
func (s *step) findHome(lastHome string) error {
	request := &s.login.Request
	if request.Passive && request.Fresh {
		return s.deny(DeniedInteraction, nil)
	}
	candidates := []string{s.login.Home, lastHome}
	possible := s.Homes.Directory().List(s.filter(), 2)
	if len(possible) == 1 {
		candidates = append(candidates, possible[0].ID)
	}
	for _, home := range candidates {
		if acceptable, err := s.accepts(home); err != nil {
			return err
		} else if acceptable {
			return s.sendHome(home)
		}
	}
	switch {
	case len(possible) < 2 && (len(request.Homes) > 0 || request.Passive):
		return s.deny(DeniedHome, nil)
	case len(possible) < 2:
		return &web.Problem{
			Status: http.StatusServiceUnavailable, Title: "There is nowhere to log in",
			Message: "No institution is connected to this hub at the moment.",
			Detail:  errors.New("the hub's metadata has no valid SAML 2.0 identity provider"),
		}
	case request.Passive:
		return s.deny(DeniedInteraction, nil)
	}
	return s.moveTo(homesPath(s.login.id))
}

func (f *Flow) showHomes(w http.ResponseWriter, r *http.Request) error {
	s, id := f.step(w, r), r.URL.Query().Get(Param)
	if id == "" {
		return &web.Problem{Title: "Start at your service", Message: "This page is a step in logging in. Go to the service that you want to use, and log in from there."}
	}
	if err := s.load(id); err != nil {
		return err
	}
	service, err := s.downstream().Service(s.login.Request.Service)
	if err != nil {
		return err
	}
	chooser := discovery.Chooser{Service: service.Name, Filter: s.filter(), Params: url.Values{Param: {id}}, CSRF: s.browser.CSRF(id)}
	return chooser.Show(w, r, f.Site, f.Homes.Directory())
}

func (f *Flow) chooseHome(w http.ResponseWriter, r *http.Request) error {
	s := f.step(w, r)
	if err := s.loadPosted(func() string { return r.PostForm.Get(Param) }); err != nil {
		return err
	}
	home := r.PostForm.Get(discovery.HomeField)
	if acceptable, err := s.accepts(home); err != nil {
		return err
	} else if !acceptable {
		return &web.Problem{
			Title: "That institution cannot be used", Message: "It is not, or no longer, among those that this service accepts.",
			Detail: fmt.Errorf("%.200q is not an acceptable identity provider", home),
			Next:   web.Link{Label: "Choose another", URL: homesPath(s.login.id)},
		}
	}
	s.login.restart()
	return s.sendHome(home)
}

func (s *step) sendHome(home string) error {
	s.login.Home = home
	challenge := Challenge{ID: secret.NewID(), Home: home, Sent: s.now, Demands: s.login.Request.Demands}
	if c := challenge.Context; c != nil && c.acceptsAny() {
		challenge.Context = nil // some homes would refuse what the service does not insist on
	}
	send, err := s.Upstream.Challenge(challenge)
	if err != nil {
		return err
	}
	return s.commit(send, func(tx db.Querier) error {
		_, err := tx.ExecContext(s.ctx, `INSERT INTO attempts (id, login, challenge, expires_at) VALUES ($1, $2, $3, $4)`,
			challenge.ID, s.login.id, db.JSON(&challenge), s.now.Add(loginLifetime).UnixMilli())
		return err
	})
}
