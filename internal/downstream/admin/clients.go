package admin

import (
	"errors"
	"strings"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/trust/client"
)

type (
	clientView struct {
		ID           string        `json:"client_id"`
		Name         string        `json:"client_name"`
		RedirectURIs []string      `json:"redirect_uris"`
		Origin       client.Origin `json:"origin"`
		Method       client.Method `json:"token_endpoint_auth_method"`
		Secret       string        `json:"client_secret,omitempty" jsonschema:"only when it is new"`

		Stored, HasSecret bool `json:"-"`
	}
	clientEdit struct {
		Name         string   `json:"client_name"`
		RedirectURIs []string `json:"redirect_uris"`
	}
	newClient struct {
		clientEdit
		Public bool `json:"public,omitempty" jsonschema:"it cannot keep a secret"`
	}
)

func viewOf(c *client.Client, secret string) clientView {
	return clientView{c.ID, c.Name, c.RedirectURIs, c.Origin, c.Method, secret, c.Origin == client.Added || c.Origin == client.Registered, c.HasSecret()}
}

func (e clientEdit) apply(c *client.Client) {
	c.Name, c.RedirectURIs = e.Name, nil
	for _, uri := range e.RedirectURIs {
		if uri = strings.TrimSpace(uri); uri != "" {
			c.RedirectURIs = append(c.RedirectURIs, uri)
		}
	}
}

func clientOperations() []declared {
	change := func(name, action, summary, page, news string) spec {
		return spec{name: name, route: "POST /clients" + action, summary: summary, needs: operators, page: page, back: "/clients", news: news, ownTx: true}
	}
	return []declared{
		query(spec{name: "listClients", route: "GET /clients", summary: "Find OpenID Connect clients", needs: operators, page: "clients"}, listClients),
		query(change("addClient", "", "Add a client", "client", ""), func(c *call, in newClient) (clientView, error) {
			if err := refusal.Line("The name", &in.Name, 1, 100); err != nil {
				return clientView{}, err
			}
			added := &client.Client{Origin: client.Added, Metadata: client.Metadata{Method: client.Basic}}
			if in.apply(added); in.Public {
				added.Method = client.None
			}
			secret, err := c.Clients.Add(c.Ctx, added, c.Now)
			return viewOf(added, secret), asRefusal(err)
		}),
		command(change("changeClient", "/{client}", "Replace a client's name and redirect URIs", "", "The client is saved."), func(c *call, in clientEdit) error {
			if err := refusal.Line("The name", &in.Name, 1, 100); err != nil {
				return err
			}
			_, _, err := c.Clients.Update(c.Ctx, c.r.PathValue("client"), false, c.Now, in.apply)
			return asRefusal(err)
		}),
		query(change("renewSecret", "/{client}/secret", "Replace a client's secret at once", "client", ""), func(c *call, _ none) (clientView, error) {
			changed, secret, err := c.Clients.Update(c.Ctx, c.r.PathValue("client"), true, c.Now, func(*client.Client) {})
			if err != nil {
				return clientView{}, asRefusal(err)
			}
			return viewOf(changed, secret), nil
		}),
		command(change("removeClient", "/{client}/remove", "Remove a client, which voids its tokens", "", "The client is removed."), func(c *call, in confirmation) error {
			if err := in.check(); err != nil {
				return err
			}
			return asRefusal(c.Clients.Remove(c.Ctx, c.r.PathValue("client"), c.Now))
		}),
	}
}

func asRefusal(err error) error {
	if fault := new(client.FaultError); errors.As(err, &fault) {
		return refusal.Invalid("%v.", fault)
	} else if errors.Is(err, client.ErrUnknown) {
		return refusal.NotFound("There is no such client.")
	}
	return err
}

func listClients(c *call, in db.Search) (db.Page[clientView], error) {
	all, err := c.Clients.List(c.Ctx)
	found := []clientView{}
	for i, one := range all {
		if one.ID > in.After && strings.Contains(strings.ToLower(one.ID+" "+one.Name+" "+strings.Join(one.RedirectURIs, " ")), strings.ToLower(in.Text)) {
			found = append(found, viewOf(&all[i], ""))
		}
	}
	return db.Cut(found, in, func(v clientView) string { return v.ID }), err
}
