package login

import (
	"cmp"
	"errors"
	"net/http"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/login/logout"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// findPerson holds the person's row, so that a suspension either comes first or finds the sign-on.
func (s *step) findPerson(tx db.Querier, a *Authentication) (p people.Person, err error) {
	hold := func(t *txn.T) error {
		if p.ID != "" {
			p, err = people.Hold(t, p.ID)
		}
		return err
	}
	if s.Community == nil || a.Arrival == nil {
		if p.ID, err = people.Find(s.ctx, tx, a.Home, a.Identifiers, s.now); err != nil {
			return p, err
		}
		err = txn.Run(s.ctx, tx, s.now, hold)
		return p, err
	}
	err = s.Community.In(s.ctx, tx, func(t *txn.T) error {
		p.ID = s.Community.Arrive(t, a.Home, a.Identifiers, a.Arrival)
		return hold(t)
	})
	return p, err
}

func (s *step) suspended() *web.Problem {
	return &web.Problem{
		Status: http.StatusForbidden, Title: "Your account is suspended",
		Message: "You cannot use any service through this hub at the moment, whichever way you log in. Nothing about you was shared.",
		Cause:   errors.New("the person is suspended"), Next: s.giveUp(),
	}
}

// count notes a login, with the names in it that the hub could not trace otherwise.
func (s *step) count(tx db.Querier, on *signOn, g Grant, at *logout.Presence) error {
	if s.Community == nil || s.login.Request.Protocol == ownProtocol {
		return nil
	}
	var names []string
	if at != nil {
		names = append(names, at.Name, at.Index)
	}
	for _, name := range []attribute.Name{attribute.Mail, attribute.OwnMail, attribute.PrincipalName, attribute.ExternalID, attribute.ORCID, "uid"} {
		names = append(append(names, g.Attributes.Texts(name)...), g.Names.Texts(name)...)
	}
	return s.Community.In(s.ctx, tx, func(t *txn.T) error {
		s.Community.Count(t, on.person, s.login.Request.Service, append(names, g.Handle, g.Session))
		return nil
	})
}

// hasTwin reports whether to suggest a link to someone who has made none.
func (r *release) hasTwin() (twin bool, err error) {
	if r.Community != nil {
		err = r.Community.Read(r.ctx, func(t *txn.T) error {
			twin = len(people.Twins(t, r.on.person)) > 0
			return nil
		})
	}
	return twin, err
}

// HomeName gives what to call a home, even one that has left.
func (f *Flow) HomeName(id string, r *http.Request) string {
	home, _ := f.Home(id)
	return cmp.Or(home.Name.In(web.Languages(r)...).Value, id)
}

// SignOff ends a person's sign-ons through a home, or with "" through any, but for one.
func SignOff(t *txn.T, person people.ID, home, except string) {
	for _, on := range txn.All(t, func(on *signOn) []any { return []any{&on.id, db.JSON(&on.Authentication)} }, `SELECT id, authentication FROM sign_ons WHERE person = $1`, person) {
		if on.id != except && (home == "" || on.Home == home) {
			t.Exec(`DELETE FROM sign_ons WHERE id = $1`, on.id)
		}
	}
}
