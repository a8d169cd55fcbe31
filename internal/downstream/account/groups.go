package account

import (
	"net/http"
	"slices"
	"strconv"

	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/aup"
	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
)

var (
	groupsPage = newPage[groupsView]("groups.html")
	joinPage   = newPage[joinView]("join.html")
	policyPage = web.NewPage[aup.Policy](templates, "policy.html")
)

type groupsView struct {
	Held     []group.Held
	Requests []queue.Request
	Policies []aup.Acceptance
	Waiting  []aup.Policy
	Search   string
	Open     db.Page[group.Group]
}

func (v *visit) groups() error {
	return show(v, groupsPage, func(t *txn.T, view *groupsView) error {
		*view = groupsView{Held: group.Of(t, v.Person), Requests: queue.Of(t, v.Person), Policies: aup.Of(t, v.Person), Search: v.form.Get("q")}
		for _, h := range view.Held {
			if p := aup.InForce(t, h.ID); p != nil && !p.AcceptedBy(t, v.Person) {
				view.Waiting = append(view.Waiting, *p)
			}
		}
		view.Open = group.List(t, group.Filter{Open: true}, db.Search{Text: view.Search, After: v.form.Get("after"), Limit: 20})
		view.Open.Items = slices.DeleteFunc(view.Open.Items, func(g group.Group) bool {
			return slices.ContainsFunc(view.Held, func(h group.Held) bool { return h.ID == g.ID && !h.Implied })
		})
		return nil
	})
}

// joinView is an application or an invitation.
type joinView struct {
	Group      group.Group
	Policy     *aup.Policy // if it is yet to be accepted
	Invitation *community.Invitation
	Inviter    string
	Me, Home   string
}

func (v *visit) fillJoin(t *txn.T, view *joinView, g group.Group) error {
	me, err := people.Get(t, v.Person)
	if view.Group, view.Me, view.Home = g, me.Called(), v.Flow.HomeName(v.Home, v.r); g.ID != "" {
		if p := aup.InForce(t, g.Top(t).ID); p != nil && !p.AcceptedBy(t, v.Person) {
			view.Policy = p
		}
	}
	return err
}

func (v *visit) application() error {
	return show(v, joinPage, func(t *txn.T, view *joinView) error {
		g, err := group.Get(t, v.r.PathValue("group"))
		if err != nil || !g.Open {
			return refusal.NotFound("There is no such group, or it takes no applications.")
		}
		return v.fillJoin(t, view, g)
	})
}

// accepted gives the version of the policy that the form accepts, or 0.
func (v *visit) accepted() int {
	version, _ := strconv.Atoi(v.form.Get("accept"))
	return version
}

func (v *visit) changeMembership() error {
	what, done := v.form.Get("do"), "asked"
	if what == "leave" {
		done = "left"
	}
	return v.change(group.OwnPath, done, func(t *txn.T) error {
		g, err := group.Get(t, v.r.PathValue("group"))
		switch {
		case err != nil:
			return err
		case what == "leave":
			return g.Remove(t, v.Person, "")
		case what == "renew":
			return community.AskRenewal(t, g, v.Person, v.form.Get("note"))
		}
		return community.Apply(t, g, v.Person, v.accepted(), v.form.Get("note"))
	})
}

const invitationCookie = "invitation"

// openInvitation takes the token out of the address, which a login would store and log. It spends nothing, since mail filters open links.
func (p *Pages) openInvitation(w http.ResponseWriter, r *http.Request) error {
	token := r.PathValue("token")
	if err := p.Flow.Community.Read(r.Context(), func(t *txn.T) error {
		_, _, err := community.FindInvitation(t, token)
		return err
	}); err != nil {
		return err
	}
	p.Flow.Site.SetCookie(w, invitationCookie, token, 0)
	return web.Redirect(p.Flow.Site.Address(community.InvitationPath))(w, r)
}

func (v *visit) invitation() error {
	return show(v, joinPage, func(t *txn.T, view *joinView) error {
		i, g, err := community.FindInvitation(t, v.Flow.Site.Cookie(v.r, invitationCookie))
		if err != nil {
			return err
		}
		inviter, _ := people.Get(t, i.Inviter) // a command is nobody
		view.Invitation, view.Inviter = &i, inviter.Name
		return v.fillJoin(t, view, g)
	})
}

func (v *visit) accept() error {
	token, path, done := v.Flow.Site.Cookie(v.r, invitationCookie), group.OwnPath, "joined"
	if secret.Hash(token) != v.form.Get("invitation") {
		return refusal.Conflict("This invitation has been answered, or another has been opened since. Open its link again.")
	}
	if err := v.do(func(t *txn.T) error {
		if i, _, err := community.FindInvitation(t, token); err == nil && i.Group == "" {
			path = role.AdminPath
		}
		waits, err := community.AcceptInvitation(t, token, v.Person, v.accepted(), v.form.Get("note"))
		if waits {
			done = "asked"
		}
		return err
	}); err != nil {
		return err
	}
	v.Flow.Site.SetCookie(v.w, invitationCookie, "", 0)
	return v.goTo(path, done)
}

func (p *Pages) policy(w http.ResponseWriter, r *http.Request) error {
	var found aup.Policy
	version, _ := strconv.ParseInt(r.PathValue("version"), 10, 32) // 0 is no version
	if err := web.CheckText(r); err != nil {
		return err
	} else if err := p.Flow.Community.Read(r.Context(), func(t *txn.T) (err error) {
		found, err = aup.Get(t, r.PathValue("owner"), version)
		return err
	}); err != nil {
		return err
	}
	return policyPage.Render(w, p.Flow.Site, http.StatusOK, found)
}
