package admin

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/registry"
)

// frame is what the pages have in common.
type frame struct {
	CSRF, Here, News string
	// Error is why a form is shown again.
	Error             string
	Authority         guest.Authority // if the path names one
	Entity            registry.Entity // the same
	Operator, Brokers bool
	Me                people.ID
	Tabs              []tab

	admin *Admin
	r     *http.Request
}

type tab struct {
	Label, Path string
	Current     bool
}

type view[In, Out any] struct {
	frame
	In  In
	Out Out
}

// After gives the address of the next page of the same list.
func (f frame) After(key string) string {
	query := f.r.URL.Query()
	query.Del("done")
	query.Set("after", key)
	return f.Here + "?" + query.Encode()
}

// Same gives another page's address with this one's query.
func (f frame) Same(path string) string {
	query := f.r.URL.Query()
	query.Del("after")
	return path + "?" + query.Encode()
}

// Kept gives the filters that a search stays within.
func (f frame) Kept() map[string]string {
	kept := map[string]string{"status": f.r.URL.Query().Get("status"), "within": f.r.URL.Query().Get("within")}
	maps.DeleteFunc(kept, func(_, value string) bool { return value == "" })
	return kept
}

// About gives it for an entity that the path does not name.
func (f frame) About(e registry.Entity) frame {
	f.Entity = e
	return f
}

// Home gives a name for an ID.
func (f frame) Home(id string) string { return f.admin.Flow.HomeName(id, f.r) }

// Service gives a name for an ID.
func (f frame) Service(id string) string {
	party, _ := f.admin.Services(f.r.Context(), id) // one that has left goes by its ID
	return cmp.Or(party.Name.In(web.Languages(f.r)...).Value, id)
}

func newFrame(c *call, session *login.Session) frame {
	f := frame{CSRF: session.CSRF(), Here: c.r.URL.Path, Operator: c.operator, Me: c.person, Authority: c.authority, Entity: c.entity, Brokers: c.Broker != nil, admin: c.Admin, r: c.r}
	add := func(shown bool, label, path string) {
		if path = role.AdminPath + path; shown {
			f.Tabs = append(f.Tabs, tab{label, path, strings.HasPrefix(f.Here, path)})
		}
	}
	waiting := "Queue"
	if len(queue.For(c.T, c.person, db.Search{Limit: 1}).Items) > 0 {
		waiting = "Queue (waiting)"
	}
	add(c.operator, "Logins", "/usage")
	add(c.operator, "People", "/people")
	held := role.Of(c.T, c.person)
	holds := func(kind role.Kind) bool {
		return c.operator || slices.ContainsFunc(held, func(r role.Role) bool { return r.Kind == kind })
	}
	add(holds(role.Manager), "Groups", "/groups")
	add(holds(role.Administrator) && c.Guests != nil, "Guests", "/authorities")
	add(holds(role.Owner) && c.Guests != nil, "Resources", "/resources")
	add((holds(role.Contact) || c.needs == anyone) && c.Registry != nil, "Entities", "/entities")
	add(holds(role.Manager) || holds(role.Administrator) || holds(role.Contact), waiting, "/queue")
	add(c.operator && c.Clients != nil, "Clients", "/clients")
	add(c.operator, "Sources", "/sources")
	add(c.operator, "Explain", "/explain")
	add(c.operator, "Audit", "/audit")
	add(c.operator, "Mail", "/mail")
	add(c.operator, "Policy", "/policy")
	add(c.operator, "Operators", "/operators")
	add(len(held) > 0, "API keys", "/keys")
	return f
}
