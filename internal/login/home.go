package login

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/policy/query"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/discovery"
)

// Param is the parameter by which the discovery page knows its login.
const Param = "login"

func homesPath(login string) string { return discovery.Path + "?" + Param + "=" + login }

func (f *Flow) filterFor(request *Request) discovery.Filter {
	return discovery.Filter{
		Only: request.Homes, Selectors: f.Homes.Filters[request.Service], Proxied: true,
		Abroad: f.Exposed != nil && f.Exposed(request.Service), Own: f.noProxy(request) != "",
	}
}

// noProxy tells why a request can be met only by a home where the hub itself authenticates people, or gives "".
func (f *Flow) noProxy(request *Request) Denial {
	switch {
	case f.IsSelf != nil && slices.ContainsFunc(request.Requesters, f.IsSelf):
		return DeniedLoop
	case request.Hops != nil && *request.Hops < 0:
		return DeniedHops
	}
	return ""
}

func (s *step) filter() discovery.Filter { return s.filterFor(&s.login.Request) }

// listFilter shows hidden homes where there are no others: hiding is meant for long lists.
func (s *step) listFilter() discovery.Filter {
	filter := s.filter()
	filter.Hidden = len(s.Homes.Directory(s.now).List(filter, 1)) == 0
	return filter
}

// possibleHomes gives none, the only one, or two of many.
func (s *step) possibleHomes() []*discovery.Home {
	const fetched = 5 // of the service's list, from an upstream service that has to be asked
	listed := s.login.Request.Homes
	s.Homes.Find(listed[:min(len(listed), fetched)], s.filter(), s.now)
	return s.Homes.Directory(s.now).List(s.listFilter(), 2)
}

// Home describes a home. It fails, with catalog.ErrUntrusted, if that is not trusted now.
func (f *Flow) Home(id string) (Party, error) {
	_, home, err := f.upstream(id)
	return home, err
}

func (f *Flow) upstream(id string) (adapter Upstream, home Party, err error) {
	err = fmt.Errorf("%.200q is %w", id, catalog.ErrUntrusted)
	for _, adapter = range f.Upstreams {
		var why error
		if home, why = adapter.Home(id); !errors.Is(why, catalog.ErrUntrusted) {
			return adapter, home, why
		} else if why != catalog.ErrUntrusted { //nolint:errorlint // the bare error adds nothing to another adapter's reason
			err = why
		}
	}
	return adapter, home, err
}

// Repository gives the adapter of a home if that can relay questions, or nil.
func (f *Flow) Repository(home string) query.Repository {
	adapter, _, err := f.upstream(home)
	if repository, can := adapter.(query.Repository); can && err == nil {
		return repository
	}
	return nil
}

// Accepts reports whether a home is trusted now, and is one that a service will have.
func (f *Flow) Accepts(request *Request, home string) (bool, error) {
	if _, err := f.Home(home); errors.Is(err, catalog.ErrUntrusted) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return f.Homes.Directory(f.Now()).Home(home, f.filterFor(request)) != nil, nil
}

func (s *step) accepts(home string) (bool, error) { return s.Accepts(&s.login.Request, home) }

// findHome sends the person to their home, and asks which that is only if it is not plain.
func (s *step) findHome(lastHome string) error {
	request := &s.login.Request
	if request.Passive && (request.Fresh || request.Local || s.stale) {
		return s.deny(DeniedInteraction, nil)
	}
	candidates := []string{s.login.Home, lastHome}
	if owner := s.Homes.Locate(request.Account, s.filter(), s.now); owner != nil && !request.Choose {
		candidates = append(candidates, owner.ID)
	}
	possible := s.possibleHomes()
	// In a confederation, the person's home may be one that the hub has yet to hear of.
	open := s.filter().Abroad && len(request.Homes) == 0 && !s.filter().Own
	if len(possible) == 1 && !open {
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
	case len(possible) < 2 && s.filter().Own:
		return s.deny(s.noProxy(request), nil)
	case len(possible) < 2 && !open && (len(request.Homes) > 0 || request.Passive):
		return s.deny(DeniedHome, nil)
	case len(possible) < 2 && !open:
		return &web.Problem{
			Status: http.StatusServiceUnavailable, Title: "There is nowhere to log in",
			Message: "No institution is connected to this hub at the moment.",
			Detail:  errors.New("neither the hub's metadata nor its homes or local_homes section has an identity provider for this service"),
		}
	case request.Passive:
		return s.deny(DeniedUnlocated, nil)
	}
	return s.moveTo(homesPath(s.login.id))
}

// Discover serves the discovery page for a login, and takes its form.
func (f *Flow) Discover(w http.ResponseWriter, r *http.Request) error {
	s := f.step(w, r)
	if err := s.load(r.URL.Query().Get(Param)); err != nil {
		return err
	}
	service, err := s.downstream().Service(s.ctx, s.login.Request.Service)
	if err != nil {
		return err
	}
	chooser := &discovery.Chooser{
		Homes: f.Homes, Site: f.Site, Now: s.now, Browser: s.browser, Service: service.Name,
		Filter: s.listFilter(), Hints: s.login.Request.Hints, Params: url.Values{Param: {s.login.id}},
	}
	if r.Method != http.MethodPost {
		return chooser.Show(w, r)
	}
	if err := f.limit(w, r); err != nil {
		return err
	}
	return chooser.Choose(w, r, func(home *discovery.Home) error {
		if acceptable, err := s.accepts(home.ID); !acceptable {
			_, why := s.Home(home.ID)
			return cmp.Or(err, chooser.Refuse(home.ID, why))
		}
		s.login.restart()
		return s.sendHome(home.ID)
	})
}

func (s *step) sendHome(home string) error {
	s.login.Home = home
	adapter, party, err := s.upstream(home)
	if err != nil {
		return err
	}
	challenge := Challenge{ID: secret.NewID(), Home: home, Sent: s.now, Protocol: adapter.Protocol(), Secret: secret.NewID() + secret.NewID(), Demands: s.login.Request.Demands}
	challenge.For, challenge.Foreign, challenge.Anyway = party.audience(s.login.Request.Service), s.login.Request.Foreign, s.anyway
	challenge.Fresh = (challenge.Fresh || s.stale) && (s.login.Request.Protocol != ownProtocol || !party.Unforceable)
	if c := challenge.Context; c != nil && c.acceptsAny() {
		challenge.Context = nil // some homes would refuse what the service does not insist on
	}
	s.askForMFA(&challenge)
	send, err := adapter.Challenge(s.ctx, challenge)
	if errors.As(err, new(DownError)) {
		return s.homeIsDown(party, err)
	} else if problem := new(web.Problem); errors.As(err, &problem) {
		problem.Next = web.Link{Label: "Try again", URL: homesPath(s.login.id)}
		return s.commit(show(problem), nil)
	} else if err != nil {
		return err
	}
	return s.commit(send, func(tx db.Querier) error {
		_, err := tx.ExecContext(s.ctx, `INSERT INTO attempts (id, login, challenge, expires_at) VALUES ($1, $2, $3, $4)`,
			challenge.ID, s.login.id, db.JSON(&challenge), s.now.Add(loginLifetime).UnixMilli())
		return err
	})
}
