package admin

import (
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
)

type (
	guestQuery struct {
		db.Search
		Status guest.Status `json:"status,omitempty" jsonschema:"active, waiting, expired, suspended, moved or deleted"`
	}
	guestList struct {
		Traced []guest.Account `json:"traced" jsonschema:"those whom a service has called exactly that"`
		db.Page[guest.Account]
	}
	guestFile struct {
		guest.Account
		PrincipalName string              `json:"principal_name"`
		Reason        string              `json:"reason,omitempty" jsonschema:"why they are suspended, for those who may lift that"`
		KeyState      string              `json:"openpgp_fingerprint,omitempty" jsonschema:"or why the key can no longer be used"`
		Entitlements  []guest.Entitlement `json:"entitlements"`
		History       []audit.Entry       `json:"history" jsonschema:"the latest records"`
		Prefix        string              `json:"-"`
	}
	guestInput struct {
		guest.Details
		Ends   instant `json:"ends,omitempty" jsonschema:"a day or an RFC 3339 time; unless given, the authority's usual term, or no change"`
		Vetted string  `json:"vetted,omitempty" jsonschema:"how you checked who they are; needed for a new account, and for another name or address"`
	}
	guestChange struct{ guestInput }
	delivery    struct {
		Delivery guest.Delivery `json:"delivery,omitempty" jsonschema:"link or password; unless given, a link if the address is trusted"`
	}
	application struct {
		Request string `json:"request,omitempty" jsonschema:"the request in the queue that this approves"`
	}
	newGuest struct {
		guestInput
		Login string `json:"login,omitempty" jsonschema:"one that tells nothing is made up unless it is given"`
		delivery
		application
	}
	blankGuest struct {
		newGuest
		Note string
	}
	oneValue struct {
		Value string `json:"value" jsonschema:"the whole URN"`
	}
)

func (guestChange) optional() []string { return []string{"ends", "vetted"} }

// Input gives an account as its form has it.
func (f guestFile) Input() guestInput {
	return guestInput{Details: f.Details, Ends: instant(f.Ends.Format(time.DateOnly))}
}

// OrganizationTypes are for the form to suggest.
func (guestInput) OrganizationTypes() []string { return guest.OrganizationTypes }

// Listed gives a list as the form has it.
func (guestInput) Listed(items []string) string { return strings.Join(items, ", ") }

func (in guestInput) draft(login string) (guest.Draft, error) {
	ends, err := in.Ends.time()
	return guest.Draft{Login: login, Details: in.Details, Ends: ends, Vetted: in.Vetted}, err
}

const atGuest = inAuthority + "/guests/{login}"

// onGuest has work done on the account in the path, if that is the authority's own.
func onGuest[In any](work func(c *call, login string, in In) error) func(*call, In) error {
	return func(c *call, in In) error {
		g, err := c.authority.Get(c.T, c.r.PathValue("login"))
		if err != nil {
			return err
		}
		return work(c, g.Login, in)
	}
}

func guestOperations() []declared {
	change := func(name, action, summary, news string) spec {
		return spec{name: name, route: "POST " + atGuest + action, summary: summary, needs: registrars, back: atGuest, news: news}
	}
	entitle := func(remove bool) func(*call, oneValue) error {
		return onGuest(func(c *call, login string, in oneValue) error {
			return c.Guests.Entitle(c.T, c.actor(), guest.Change{Login: login, Value: in.Value, Remove: remove})
		})
	}
	edit, reset := change("changeGuest", "", "Replace all of a guest's details", "The account is saved."), change("resetGuest", "/reset", "End a guest's password, and make a new way in", "")
	edit.retry, reset.page = "guest-change", "issued"
	return []declared{
		query(spec{name: "listGuests", route: "GET " + inAuthority + "/guests", summary: "Find an authority's guests by name, address or any identifier", needs: registrars, page: "guests"}, listGuests),
		query(spec{name: "offerGuest", route: "GET " + inAuthority + "/new-guest", needs: registrars, page: "guest-new", pagesOnly: true}, offerGuest),
		query(spec{
			name: "addGuest", route: "POST " + inAuthority + "/guests", summary: "Make a guest account, or approve a request for one", needs: registrars,
			page: "issued", retry: "guest-new", back: inAuthority + "/new-guest",
		}, addGuest),
		query(spec{name: "getGuest", route: "GET " + atGuest, summary: "Show a guest account and its history", needs: registrars, page: "guest"}, getGuest),
		command(edit, onGuest(func(c *call, login string, in guestChange) error {
			draft, err := in.draft("")
			if err != nil {
				return err
			}
			return c.Guests.Change(c.T, c.actor(), login, draft)
		})),
		query(reset, func(c *call, in delivery) (guest.Issued, error) {
			g, err := c.authority.Get(c.T, c.r.PathValue("login"))
			if err != nil {
				return guest.Issued{}, err
			}
			return c.Guests.Reset(c.T, c.actor(), g.Login, in.Delivery)
		}),
		command(change("suspendGuest", "/suspend", "Shut a guest out of everything", "They are suspended. Their sign-ons, tokens and keys have ended."),
			onGuest(func(c *call, login string, in suspension) error {
				return c.Guests.Suspend(c.T, c.actor(), login, in.Reason)
			})),
		command(change("resumeGuest", "/resume", "Lift a guest's suspension", "They can log in again."),
			onGuest(func(c *call, login string, _ none) error { return c.Guests.Resume(c.T, c.actor(), login) })),
		command(change("deleteGuest", "/delete", "Close a guest account for good", "The account is deleted."), onGuest(func(c *call, login string, in confirmation) error {
			if err := in.check(); err != nil {
				return err
			}
			return c.Guests.Delete(c.T, c.actor(), login)
		})),
		command(change("addEntitlement", "/entitlements", "Give a guest a value of a registered resource", "They have the value."), entitle(false)),
		command(change("removeEntitlement", "/entitlements/remove", "Take such a value from a guest", "The value is removed."), entitle(true)),
	}
}

func listGuests(c *call, in guestQuery) (list guestList, err error) {
	if list.Traced = []guest.Account{}; in.Text != "" && in.After == "" {
		list.Traced = c.Guests.Trace(c.T, c.authority, in.Text)
	}
	list.Page, err = c.authority.List(c.T, in.Search, in.Status)
	return list, err
}

func offerGuest(c *call, in application) (form blankGuest, err error) {
	if in.Request == "" {
		return form, nil
	}
	request, err := c.authority.Application(c.T, in.Request)
	form.Contact, form.Request, form.Note = queue.Carried[guest.Contact](request), request.ID, request.Note
	return form, err
}

func addGuest(c *call, in newGuest) (guest.Issued, error) {
	draft, err := in.draft(in.Login)
	if err != nil {
		return guest.Issued{}, err
	} else if in.Request != "" {
		return c.Guests.Approve(c.T, c.actor(), c.authority, in.Request, draft, in.Delivery)
	}
	return c.Guests.Add(c.T, c.actor(), c.authority, draft, in.Delivery)
}

func getGuest(c *call, _ none) (guestFile, error) {
	g, err := c.authority.Get(c.T, c.r.PathValue("login"))
	if err != nil {
		return guestFile{}, err
	}
	return guestFile{g, c.Guests.PrincipalName(g), guest.Reason(c.T, c.actor(), g), g.KeyState(c.Now), c.Guests.Entitlements(c.T, g), c.Guests.History(c.T, g), c.Guests.Prefix}, nil
}
