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
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/registry"
	"github.com/fedhub/fedhub/internal/registry/broker"
	"github.com/fedhub/fedhub/internal/trust/client"
)

// Admin serves both. Its fields are set before it does.
type Admin struct {
	Flow     *login.Flow
	Guests   *guest.Registry    // nil if they are off
	Registry *registry.Registry // the same, as is Broker
	Broker   *broker.Broker
	NeedsMFA bool
	// Sends tells that there is a relay for mail.
	Sends    bool
	Clients  *client.Registry // nil if OpenID Connect is off
	Services func(ctx context.Context, id string) (login.Party, error)
	Health   func() Health
	Explain  func(context.Context, login.Trial, client.Scopes) (*login.Explanation, error)

	reports map[string]string // the news, by the name of the operation
}

// Register adds the routes.
func (a *Admin) Register(mux *web.Mux) {
	all := slices.Concat(peopleOperations(), groupOperations(), memberOperations(), hubOperations(), logOperations(), keyOperations())
	if a.Clients != nil {
		all = append(all, clientOperations()...)
	}
	if a.Guests != nil {
		all = slices.Concat(all, authorityOperations(), guestOperations(), importOperations(), resourceOperations())
	}
	if a.Registry != nil {
		all = append(all, entityOperations()...)
	}
	if a.Broker != nil {
		all = append(all, brokerOperations()...)
	}
	a.reports = make(map[string]string)
	for _, o := range all {
		o.register(a, mux)
	}
	mux.Handle("GET "+role.AdminPath, a.Flow.Site.Handle(a.start))
	mux.Handle("GET "+apiPath+"/openapi.json", a.document(all))
	mux.HandleFunc(apiPath+"/", func(w http.ResponseWriter, r *http.Request) {
		a.Flow.Site.FailAPI(w, r, refusal.NotFound("There is no such operation. %s/openapi.json lists them.", apiPath))
	})
}

// start leads to the first page that is the person's.
func (a *Admin) start(w http.ResponseWriter, r *http.Request) error {
	session, err := a.session(w, r, anyHolder, false, role.AdminPath)
	if session == nil {
		return err
	}
	var first string
	if err := a.guard(r, caller{person: session.Person}, anyHolder, false, func(c *call) error {
		first = newFrame(c, session).Tabs[0].Path
		return nil
	}); err != nil {
		return err
	}
	return web.Redirect(a.Flow.Site.Address(first))(w, r)
}

// audience is who may call an operation.
type audience string

const (
	operators  audience = "an operator"
	managers   audience = "a manager of this group or of one above it"
	registrars audience = "an administrator of this authority"
	owners     audience = "an owner of this resource"
	contacts   audience = "a contact of this entity"
	anyHolder  audience = "an operator, a manager, an administrator of guests, an owner of a resource or a contact of an entity"
	anyone     audience = "anyone who can log in"
)

func (needs audience) admit(t *txn.T, person people.ID, r *http.Request) error {
	enough := []role.Role{role.Operators}
	switch needs {
	case managers:
		enough[0] = role.Role{Kind: role.Manager, Object: r.PathValue("group")}
	case registrars:
		enough[0] = role.Administrator.On(r.PathValue("authority"))
	case owners:
		enough[0] = role.Owner.On(r.PathValue("resource"))
	case contacts:
		enough[0] = role.Contact.On(r.PathValue("entity"))
	case anyone:
		if p, err := people.Get(t, person); err == nil && p.Status == people.Active {
			return nil
		}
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
	signOn *login.Session // nil with an API key
	// object is all that their key reaches, if that is limited.
	object string
}

// call is a request that has been let in.
type call struct {
	*txn.T
	*Admin
	caller
	desk     *community.Desk
	r        *http.Request
	needs    audience
	operator bool
	// These are set if the path names them.
	group     group.Group
	authority guest.Authority
	resource  guest.Resource
	entity    registry.Entity
}

// guard checks the caller in the same transaction as the work.
func (a *Admin) guard(r *http.Request, who caller, needs audience, writes bool, work func(*call) error) error {
	desk, run := a.Flow.Community, a.Flow.Community.Read
	if writes {
		run = desk.Do
	}
	if a.Registry != nil && (r.PathValue("entity") != "" || r.PathValue("request") != "" || needs == anyone) { // another node may have just changed it
		if _, err := a.Registry.Source.Current(r.Context(), desk.Now()); err != nil {
			return err
		}
	}
	return run(audit.By(r.Context(), string(who.person)), func(t *txn.T) error {
		if writes {
			role.Lock(t)
		}
		if writes && who.signOn != nil {
			if err := who.signOn.Hold(t); err != nil {
				return err
			}
		}
		c := &call{T: t, Admin: a, caller: who, desk: desk, r: r, needs: needs, operator: role.Operators.HeldBy(t, who.person)}
		if err := needs.admit(t, who.person, r); err != nil {
			return err
		} else if err := c.readPath(); err != nil {
			return err
		}
		return work(c)
	})
}

func (c *call) readPath() (err error) {
	if id := c.r.PathValue("entity"); id != "" {
		c.entity, err = registry.Find(c.T, id)
	} else if id := c.r.PathValue("group"); id != "" {
		c.group, err = group.Get(c.T, id)
	} else if id := c.r.PathValue("authority"); id != "" {
		c.authority, err = guest.FindAuthority(c.T, id)
	} else if id := c.r.PathValue("resource"); id != "" {
		c.resource, err = guest.FindResource(c.T, id)
	}
	return err
}

// admits is for what comes before or after an operation's own check.
func (a *Admin) admits(r *http.Request, person people.ID, needs audience) error {
	return a.Flow.Community.Read(r.Context(), func(t *txn.T) error { return needs.admit(t, person, r) })
}

// named reads the hub's identifier for a person. A manager can name people in no other way, and so cannot unmask a pseudonym.
func (c *call) named(text string) people.ID { return people.Typed(text, c.desk.Scope) }

// subject is the person in the path.
func (c *call) subject() people.ID { return c.named(c.r.PathValue("person")) }
