package admin

import (
	"github.com/fedhub/fedhub/internal/community/aup"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/mail"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/client"
	"github.com/fedhub/fedhub/internal/trust/publish"
)

// Health is that of the metadata, on the node that answers.
type Health struct {
	Sources []catalog.Status `json:"sources"`
	Feeds   []publish.Status `json:"feeds"`
}

type (
	hubPolicy struct {
		Policy *aup.Policy `json:"policy,omitempty"`
	}
	mailList struct {
		db.Page[mail.Message]
		Sends bool `json:"sends" jsonschema:"there is a relay"`
	}
	trial struct {
		Service string `json:"service"`
		Person  string `json:"person" jsonschema:"any identifier from the hub or a home"`
		Home    string `json:"home,omitempty"`
		Class   string `json:"authn_class,omitempty"`
		Scope   string `json:"scope,omitempty" jsonschema:"for a client"`
	}
	explained struct {
		Explanation *login.Explanation `json:"explanation,omitempty"`
		Failure     string             `json:"failure,omitempty" jsonschema:"why there is none"`
	}
)

func hubOperations() []declared {
	return []declared{
		query(spec{name: "getSources", route: "GET /sources", summary: "Show the health of the metadata sources and feeds", needs: operators, page: "sources"},
			func(c *call, _ none) (Health, error) { return c.Health(), nil }),
		query(spec{name: "explain", route: "GET /explain", summary: "Show what a login would release or refuse, and by which rule", needs: operators, page: "explain"}, explain),
		query(spec{name: "listMail", route: "GET /mail", summary: "List the outbox, without bodies", needs: operators, page: "mail"}, func(c *call, in db.Search) (mailList, error) {
			page, err := c.desk.Outbox.List(c.Ctx, in, false)
			return mailList{page, c.Sends}, err
		}),
		query(spec{name: "getPolicy", route: "GET /policy", summary: "Show the acceptable use policy that is for everyone", needs: operators, page: "policy"},
			func(c *call, _ none) (hubPolicy, error) { return hubPolicy{aup.InForce(c.T, aup.Hub)}, nil }),
		command(spec{name: "publishPolicy", route: "POST /policy", summary: "Publish a new version of it", needs: operators, back: "/policy", news: "The new version is published."},
			func(c *call, in policyText) error {
				return aup.Publish(c.T, aup.Hub, "Acceptable use policy of "+c.Flow.Site.Brand.Name, in.Text)
			}),
	}
}

func explain(c *call, in trial) (explained, error) {
	if in.Service == "" || in.Person == "" {
		return explained{Failure: "Name a service and a person."}, nil
	}
	e, err := c.Explain(c.Ctx, login.Trial{Request: login.Request{Service: in.Service}, Person: in.Person, Home: in.Home, Class: in.Class}, client.ParseScopes(in.Scope))
	if err != nil {
		return explained{Failure: err.Error()}, nil //nolint:nilerr // it is the answer, as at the command line
	}
	c.Record(audit.Event{Action: "person.explained", Person: string(e.Person), Service: e.Service})
	return explained{Explanation: e}, nil
}
