// Package admin is what operators and group managers can do, as pages and as a JSON API.
//
// Each operation is declared once, with who may call it. Its page, its form, its API route and its
// entry in the OpenAPI document are all made from that declaration, so that none can lack the check.
package admin

import (
	"context"
	"net/http"
	"slices"

	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/client"
)

// Admin serves both. Its fields are set before it does.
type Admin struct {
	Flow     *login.Flow
	NeedsMFA bool
	// Sends tells that there is a relay for mail.
	Sends    bool
	Clients  *client.Registry // nil if OpenID Connect is off
	Services func(ctx context.Context, id string) (login.Party, error)
	Health   func() Health
	Explain  func(context.Context, login.Trial, client.Scopes) (*login.Explanation, error)

	news map[string]string // by the name of the operation
}

// Register adds the routes.
func (a *Admin) Register(mux *web.Mux) {
	all := slices.Concat(peopleOperations(), groupOperations(), memberOperations(), hubOperations(), logOperations(), keyOperations())
	if a.Clients != nil {
		all = append(all, clientOperations()...)
	}
	a.news = make(map[string]string)
	for _, o := range all {
		o.register(a, mux)
	}
	mux.Handle("GET "+role.AdminPath, a.Flow.Site.Handle(a.start))
	mux.Handle("GET "+apiPath+"/openapi.json", a.document(all))
	mux.HandleFunc(apiPath+"/", func(w http.ResponseWriter, r *http.Request) {
		a.failAPI(w, r, refusal.NotFound("There is no such operation. %s/openapi.json lists them.", apiPath))
	})
}

// start leads to the first page that is the person's.
func (a *Admin) start(w http.ResponseWriter, r *http.Request) error {
	session, err := a.session(w, r, false, role.AdminPath)
	if session == nil {
		return err
	}
	first := "/groups"
	if err := a.guard(r, caller{person: session.Person}, anyHolder, false, func(c *call) error {
		if c.operator {
			first = "/usage"
		}
		return nil
	}); err != nil {
		return err
	}
	return web.Redirect(a.Flow.Site.Address(role.AdminPath+first))(w, r)
}

// audience is who may call an operation.
type audience string

const (
	operators audience = "an operator"
	managers  audience = "a manager of this group or of one above it"
	anyHolder audience = "an operator or a manager"
)

func (needs audience) admit(t *txn.T, person people.ID, group string) error {
	enough := []role.Role{role.Operators}
	switch needs {
	case managers:
		enough[0] = role.Role{Kind: role.Manager, Object: group}
	case anyHolder:
		enough = role.Of(t, person)
	case operators:
	}
	if !slices.ContainsFunc(enough, func(r role.Role) bool { return r.HeldBy(t, person) }) {
		return refusal.Forbidden("This is only for %s.", needs)
	}
	return nil
}

type caller struct {
	person people.ID
	mfa    bool
}

// call is a request that has been let in.
type call struct {
	*txn.T
	*Admin
	caller
	desk     *community.Desk
	r        *http.Request
	operator bool
	group    group.Group // if the path names one
}

// guard checks the caller in the same transaction as the work.
func (a *Admin) guard(r *http.Request, who caller, needs audience, writes bool, work func(*call) error) error {
	desk, run := a.Flow.Community, a.Flow.Community.Read
	if writes {
		run = desk.Do
	}
	return run(audit.By(r.Context(), string(who.person)), func(t *txn.T) (err error) {
		if writes {
			role.Lock(t)
		}
		c := &call{T: t, Admin: a, caller: who, desk: desk, r: r, operator: role.Operators.HeldBy(t, who.person)}
		id := r.PathValue("group")
		if err := needs.admit(t, who.person, id); err != nil {
			return err
		} else if id != "" {
			if c.group, err = group.Get(t, id); err != nil {
				return err
			}
		}
		return work(c)
	})
}

// named reads the hub's identifier for a person. A manager can name people in no other way, and so cannot unmask a pseudonym.
func (c *call) named(text string) people.ID { return people.Typed(text, c.desk.Scope) }

// subject is the person in the path.
func (c *call) subject() people.ID { return c.named(c.r.PathValue("person")) }
