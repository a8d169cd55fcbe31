package admin

import (
	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/credential/holding"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

type (
	peopleQuery struct {
		db.Search
		Status people.Status `json:"status,omitempty" jsonschema:"active or suspended"`
	}
	peopleList struct {
		Traced []people.Person `json:"traced" jsonschema:"those whom a service or a home has called exactly that"`
		db.Page[people.Person]
	}
	personFile struct {
		community.Dossier
		Guests      []guest.Account     `json:"guest_accounts"`
		Credentials holding.Credentials `json:"credentials"`
		Twins       []people.ID         `json:"same_mail" jsonschema:"others with one of their addresses"`
		History     []audit.Entry       `json:"history" jsonschema:"the latest records"`
	}
	onePerson struct {
		Person string `json:"person" jsonschema:"the hub's identifier, with or without its scope"`
	}
	suspension struct {
		Reason string `json:"reason"`
	}
	flagging struct {
		Flag string `json:"flag" jsonschema:"one word, or empty for none"`
	}
	merging struct {
		Into string `json:"into" jsonschema:"the account that stays"`
	}
	unlinking struct {
		Home string `json:"home"`
	}
	revoking struct {
		ID string `json:"id" jsonschema:"a certificate's serial number in decimal, or an SSH key's fingerprint"`
	}
	confirmation struct {
		Confirm bool `json:"confirm" jsonschema:"must be true, since this cannot be undone"`
	}
)

func (c confirmation) check() error {
	if !c.Confirm {
		return refusal.Invalid("This cannot be undone, so it must be confirmed.")
	}
	return nil
}

func peopleOperations() []declared {
	change := func(name, action, summary, news string) spec {
		return spec{name: name, route: "POST /people/{person}/" + action, summary: summary, needs: operators, back: "/people/{person}", news: news}
	}
	return []declared{
		query(spec{name: "listPeople", route: "GET /people", summary: "Find people by name, address or any identifier", needs: operators, page: "people"}, listPeople),
		query(spec{name: "getPerson", route: "GET /people/{person}", summary: "Show a person and their history", needs: operators, page: "person"}, getPerson),
		command(change("suspendPerson", "suspend", "Shut a person out of everything", "They are suspended. Their sign-ons, tokens, keys and certificates have ended."), func(c *call, in suspension) error {
			if c.subject() == c.person {
				return refusal.Conflict("You cannot suspend yourself. Ask another operator.")
			}
			return c.desk.Suspend(c.T, c.subject(), "", in.Reason)
		}),
		command(change("resumePerson", "resume", "Lift a suspension", "They can log in again."), func(c *call, _ none) error { return c.desk.Resume(c.T, c.subject()) }),
		command(change("flagPerson", "flag", "Set the reputation flag that access rules can read", "The flag is saved."), func(c *call, in flagging) error {
			return people.SetFlag(c.T, c.subject(), in.Flag)
		}),
		command(change("mergePerson", "merge", "Merge this account into another", "The accounts are merged."), func(c *call, in merging) error {
			return c.desk.Merge(c.T, c.subject(), c.named(in.Into))
		}),
		command(change("unlinkLogin", "unlink", "Take a login from a person", "The login is unlinked."), func(c *call, in unlinking) error {
			return c.desk.Unlink(c.T, c.subject(), in.Home)
		}),
		command(change("revokeCredential", "revoke", "Revoke one certificate or SSH key", "It is revoked."), func(c *call, in revoking) error {
			return holding.Revoke(c.T, c.subject(), in.ID, "by an operator")
		}),
		command(change("resetFactors", "reset-factors", "Remove all second factors of someone who has lost them", "Their second factors are removed."), func(c *call, in confirmation) error {
			if c.subject() == c.person { // a stolen password or key must not be enough to shed one's own
				return refusal.Conflict("You cannot reset your own factors. Ask another operator.")
			} else if err := in.check(); err != nil {
				return err
			}
			return c.desk.ResetFactors(c.T, c.subject())
		}),
		command(change("deletePerson", "delete", "Erase a person", "The account is deleted."), func(c *call, in confirmation) error {
			if c.subject() == c.person {
				return refusal.Conflict("Delete your own account from your account page.")
			} else if err := in.check(); err != nil {
				return err
			}
			return c.desk.Delete(c.T, c.subject())
		}),

		query(spec{name: "listOperators", route: "GET /operators", summary: "List the operators", needs: operators, page: "operators"}, func(c *call, _ none) (db.Page[people.Card], error) {
			return db.Page[people.Card]{Items: role.Operators.Holders(c.T)}, nil
		}),
		command(spec{name: "addOperator", route: "POST /operators", summary: "Make someone an operator", needs: operators, back: "/operators", news: "They are an operator."},
			func(c *call, in onePerson) error { return role.Operators.Grant(c.T, c.named(in.Person)) }),
		command(spec{name: "removeOperator", route: "POST /operators/remove", summary: "Take the role from an operator", needs: operators, back: "/operators", news: "They are no longer an operator.", givesUp: true},
			func(c *call, in onePerson) error { return role.Operators.Revoke(c.T, c.named(in.Person)) }),
	}
}

func listPeople(c *call, in peopleQuery) (peopleList, error) {
	if in.Status != "" && in.Status != people.Active && in.Status != people.Suspended {
		return peopleList{}, refusal.Invalid("The status is active or suspended.")
	}
	list := peopleList{Traced: []people.Person{}, Page: people.List(c.T, in.Search, in.Status)}
	if in.Text != "" && in.After == "" {
		list.Traced = c.desk.Trace(c.T, in.Text)
	}
	return list, nil
}

func getPerson(c *call, _ none) (personFile, error) {
	dossier, err := c.desk.Dossier(c.T, c.subject())
	if err != nil {
		return personFile{}, err
	}
	history, err := audit.Search(c.Ctx, c.Q, audit.Filter{Person: string(dossier.ID)}, db.Search{Limit: 15})
	return personFile{dossier, guest.AllOf(c.T, dossier.ID), holding.Of(c.T, dossier.ID), people.Twins(c.T, dossier.ID), history.Items}, err
}
