package admin

import (
	"net/url"
	"slices"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/platform/db"
)

type (
	madeAuthority struct{ guest.Authority }
	wholeCharter  struct{ guest.Charter }
	authorityFile struct {
		guest.Authority
		Administrators []people.Card `json:"administrators"`
	}
	guestOrPerson struct {
		Person string `json:"person" jsonschema:"the hub's identifier, or a guest's login name"`
	}
)

func (a madeAuthority) place() string { return "/authorities/" + url.PathEscape(a.ID) }

func (wholeCharter) optional() []string { return nil }

const inAuthority = "/authorities/{authority}"

func (c *call) actor() guest.Actor { return guest.ActorOf(c.T, c.person) }

func authorityOperations() []declared {
	change := func(name, action, summary, news string, needs audience) spec {
		return spec{name: name, route: "POST " + inAuthority + "/" + action, summary: summary, needs: needs, back: inAuthority, news: news}
	}
	dismiss := change("removeAdministrator", "administrators/remove", "Take the role from an administrator", "They are no longer an administrator.", registrars)
	remove := change("deleteAuthority", "delete", "Delete an authority that has no accounts", "The authority is deleted.", operators)
	dismiss.givesUp, remove.back = true, "/authorities"
	return []declared{
		query(spec{name: "listAuthorities", route: "GET /authorities", summary: "List the registration authorities that the caller administers", needs: anyHolder, page: "authorities"},
			func(c *call, _ none) (db.Page[guest.Authority], error) {
				return db.Page[guest.Authority]{Items: slices.DeleteFunc(guest.Authorities(c.T), func(a guest.Authority) bool { return !c.operator && !a.Administrators().HeldBy(c.T, c.person) })}, nil
			}),
		query(spec{name: "createAuthority", route: "POST /authorities", summary: "Make a registration authority", needs: operators, back: "/authorities", news: "The authority is made. Now give it an administrator."},
			func(c *call, in guest.Charter) (madeAuthority, error) {
				a, err := guest.NewAuthority(c.T, in)
				return madeAuthority{a}, err
			}),
		query(spec{name: "getAuthority", route: "GET " + inAuthority, summary: "Show an authority and its administrators", needs: registrars, page: "authority"},
			func(c *call, _ none) (authorityFile, error) {
				return authorityFile{c.authority, c.authority.Administrators().Holders(c.T)}, nil
			}),
		command(change("configureAuthority", "settings", "Replace all of an authority's settings", "The settings are saved.", operators), func(c *call, in wholeCharter) error {
			return c.authority.Amend(c.T, in.Charter)
		}),
		command(change("addAdministrator", "administrators", "Make someone an administrator of an authority", "They are an administrator.", registrars), func(c *call, in guestOrPerson) error {
			return c.Guests.Appoint(c.T, c.actor(), c.authority, in.Person)
		}),
		command(dismiss, func(c *call, in guestOrPerson) error {
			return c.authority.Administrators().Revoke(c.T, c.Guests.Named(c.T, in.Person))
		}),
		command(remove, func(c *call, in confirmation) error {
			if err := in.check(); err != nil {
				return err
			}
			return c.authority.Delete(c.T)
		}),
	}
}
