package admin

import (
	"strings"

	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/registry"
)

type (
	memberList struct {
		Group group.Group `json:"group"`
		db.Page[group.Member]
		Invitations []community.Invitation `json:"invitations"`
	}
	memberRole struct {
		onePerson
		Role string `json:"role,omitempty" jsonschema:"leave it out for the membership itself"`
	}
	admission struct {
		memberRole
		Ends instant `json:"ends,omitempty" jsonschema:"a day or an RFC 3339 time; the group's usual term unless given"`
	}
	invitees struct {
		Addresses []string `json:"addresses"`
		Approval  bool     `json:"approval" jsonschema:"whoever answers must still be approved"`
	}
	oneInvitation struct {
		ID string `json:"id"`
	}
	waiting struct {
		queue.Request
		Homes []string `json:"homes" jsonschema:"where the person logs in"`
		// Review, if set, is the page of the guest whom it is about, or that for making one.
		Review    string        `json:"-"`
		Applicant guest.Contact `json:"-"`
	}
	decision struct {
		Approve bool    `json:"approve"`
		Note    string  `json:"note,omitempty" jsonschema:"is mailed to the person"`
		Ends    instant `json:"ends,omitempty" jsonschema:"of the membership, if not the group's usual term"`
	}
)

func memberOperations() []declared {
	change := func(name, action, summary, news string) spec {
		return spec{name: name, route: "POST /groups/{group}/" + action, summary: summary, needs: managers, back: "/groups/{group}/members", news: news}
	}
	return []declared{
		query(spec{name: "listMembers", route: "GET /groups/{group}/members", summary: "List a group's own members and open invitations", needs: managers, page: "members"},
			func(c *call, in db.Search) (memberList, error) {
				return memberList{c.group, c.group.Members(c.T, in), community.Invitations(c.T, c.group)}, nil
			}),
		command(change("addMember", "members", "Add a member or a role, or set a new end for either", "The membership is saved."), func(c *call, in admission) error {
			ends, err := in.Ends.time()
			if err != nil {
				return err
			}
			return community.Admit(c.T, c.group, c.person, c.named(in.Person), in.Role, ends)
		}),
		command(change("removeMember", "members/remove", "Remove a role, or a member from the group and all below it, as a manager too", "It is removed."), func(c *call, in memberRole) error {
			if person := c.named(in.Person); in.Role == "" && person != c.person {
				return community.Expel(c.T, c.group, person)
			}
			return c.group.Remove(c.T, c.named(in.Person), in.Role)
		}),
		command(change("invite", "invitations", "Mail invitations", "The invitations are in the outbox."), func(c *call, in invitees) error {
			addresses := strings.FieldsFunc(strings.Join(in.Addresses, " "), func(r rune) bool { return strings.ContainsRune(" \t\u00a0,;", r) })
			return community.Invite(c.T, c.group, c.person, addresses, in.Approval)
		}),
		command(change("withdrawInvitation", "invitations/remove", "Withdraw an invitation", "The invitation is withdrawn."), func(c *call, in oneInvitation) error {
			return community.Uninvite(c.T, c.group, in.ID)
		}),
		query(spec{name: "listRequests", route: "GET /queue", summary: "List the requests that the caller may decide", needs: anyHolder, page: "queue"}, listRequests),
		command(spec{name: "decide", route: "POST /queue/{request}", summary: "Approve or decline a request", needs: anyHolder, back: "/queue", news: "The request is decided."}, func(c *call, in decision) error {
			ends, err := in.Ends.time()
			if err != nil {
				return err
			}
			return c.desk.Decide(c.T, community.Decision{Request: c.r.PathValue("request"), By: c.person, Approve: in.Approve, Note: in.Note, Ends: ends})
		}),
	}
}

func listRequests(c *call, in db.Search) (db.Page[waiting], error) {
	found := queue.For(c.T, c.person, in)
	page := db.Page[waiting]{Items: []waiting{}, Next: found.Next}
	for _, r := range found.Items {
		w := waiting{Request: r}
		for _, identity := range people.Identities(c.T, r.Person.ID) {
			w.Homes = append(w.Homes, identity.Home)
		}
		switch authority := (guest.Authority{ID: r.Decider.Name()}); r.Kind {
		case guest.Application:
			w.Review, w.Applicant = authority.Path()+"/new-guest?request="+r.ID, queue.Carried[guest.Contact](r)
		case guest.EntitlementChange:
			w.Review = authority.Path() + "/guests/" + queue.Carried[guest.Change](r).Login
		case registry.Publication:
			w.Review = registry.Entity{ID: queue.Carried[registry.Approving](r).Entity}.Path()
		default:
		}
		page.Items = append(page.Items, w)
	}
	return page, nil
}
