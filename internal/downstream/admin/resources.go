package admin

import (
	"strings"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/platform/db"
)

type (
	newResource struct {
		guest.Resource
		guestOrPerson
	}
	madeResource struct {
		guest.Resource
		Prefix string `json:"prefix"`
	}
	resourceFile struct {
		madeResource
		Owners  []people.Card  `json:"owners"`
		Waiting []guest.Change `json:"waiting" jsonschema:"what the caller has asked for"`
		db.Page[guest.Entitlement]
	}
	valueRequest struct {
		Guest  string `json:"guest" jsonschema:"their login name, with or without its scope, or their subject-id"`
		Value  string `json:"value" jsonschema:"with or without the prefix"`
		Remove bool   `json:"remove,omitempty"`
		Note   string `json:"note,omitempty" jsonschema:"for their administrator"`
	}
)

func (s madeResource) place() string { return "/resources/" + s.ID }

func (c *call) described(s guest.Resource) madeResource { return madeResource{s, c.Guests.PrefixOf(s)} }

func resourceOperations() []declared {
	const at = "/resources/{resource}"
	change := func(name, action, summary, news string) spec {
		return spec{name: name, route: "POST " + at + "/" + action, summary: summary, needs: owners, back: at, news: news}
	}
	dismiss, remove := change("removeOwner", "owners/remove", "Take the role from an owner", "They are no longer an owner."), change("deleteResource", "delete", "Delete a resource, with all its values", "The resource is deleted.")
	dismiss.givesUp, remove.back, remove.needs = true, "/resources", operators
	return []declared{
		query(spec{name: "listResources", route: "GET /resources", summary: "List the resources that the caller owns", needs: anyHolder, page: "resources"}, listResources),
		query(spec{name: "createResource", route: "POST /resources", summary: "Register a resource, with its first owner", needs: operators, back: "/resources", news: "The resource is registered."},
			func(c *call, in newResource) (madeResource, error) {
				s, err := guest.NewResource(c.T, in.Resource, c.Guests.Named(c.T, in.Person))
				return c.described(s), err
			}),
		query(spec{name: "getResource", route: "GET " + at, summary: "Show a resource, and which guests have its values", needs: owners, page: "resource"}, getResource),
		command(change("askEntitlement", "requests", "Ask a guest's administrators to add or remove a value", "Their administrators have been asked. You will get mail when it is decided."), func(c *call, in valueRequest) error {
			return c.Guests.Ask(c.T, c.actor(), c.resource, guest.Change{Login: in.Guest, Value: in.Value, Remove: in.Remove}, in.Note)
		}),
		command(change("addOwner", "owners", "Make someone an owner of a resource", "They are an owner."), func(c *call, in onePerson) error {
			if err := guest.MayEnlist(c.T, c.actor(), c.named(in.Person)); err != nil {
				return err
			}
			return c.resource.Owners().Grant(c.T, c.named(in.Person))
		}),
		command(dismiss, func(c *call, in onePerson) error { return c.resource.Owners().Revoke(c.T, c.named(in.Person)) }),
		command(remove, func(c *call, in confirmation) error {
			err := in.check()
			if err == nil {
				c.resource.Delete(c.T)
			}
			return err
		}),
	}
}

func listResources(c *call, _ none) (db.Page[madeResource], error) {
	page := db.Page[madeResource]{Items: []madeResource{}}
	for _, s := range guest.Resources(c.T) {
		if c.operator || s.Owners().HeldBy(c.T, c.person) {
			page.Items = append(page.Items, c.described(s))
		}
	}
	return page, nil
}

func getResource(c *call, in db.Search) (resourceFile, error) {
	file := resourceFile{c.described(c.resource), c.resource.Owners().Holders(c.T), []guest.Change{}, c.Guests.Given(c.T, c.resource, in)}
	for _, r := range queue.Of(c.T, c.person) {
		if change := queue.Carried[guest.Change](r); r.Kind == guest.EntitlementChange && strings.HasPrefix(change.Value, file.Prefix) {
			file.Waiting = append(file.Waiting, change)
		}
	}
	return file, nil
}
