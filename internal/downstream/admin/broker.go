package admin

import (
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/registry"
	"github.com/fedhub/fedhub/internal/registry/broker"
	"github.com/fedhub/fedhub/internal/registry/export"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

type (
	wholeTerms struct{ registry.Terms }
	termsFile  struct {
		registry.Terms
		Push *registry.Push `json:"push,omitempty" jsonschema:"present while news waits for the webhook"`
		IdP  bool           `json:"-"`
	}
	pairRow struct {
		registry.Consent
		Name      string         `json:"name"`
		State     registry.State `json:"state" jsonschema:"active, waiting, refused or lapsed"`
		Ours      bool           `json:"ours" jsonschema:"it waits for this entity, or this entity has refused it"`
		Federated bool           `json:"federated" jsonschema:"one federation has registered both"`
		Created   time.Time      `json:"created"`
		Given     []export.Wish  `json:"given,omitempty" jsonschema:"what the rules release"`
		Lacking   []export.Wish  `json:"lacking,omitempty" jsonschema:"what the service asks for, and does not get"`
	}
	onePartner struct {
		Partner string `json:"partner"`
	}
	sharedSet struct {
		registry.RuleSet
		Withheld string `json:"withheld,omitempty" jsonschema:"why this entity does not get it"`
	}
	newRuleSet struct {
		Target string `json:"target" jsonschema:"a service's entityID, or a category"`
		Text   string `json:"text" jsonschema:"the rule set, in YAML"`
	}
	oneRuleSet struct {
		Target string `json:"target"`
		Schema string `json:"schema,omitempty"`
	}
)

func (wholeTerms) optional() []string { return nil }

func brokerOperations() []declared {
	change := func(name, page, action, summary, news string) spec {
		s := entityChange(name, page+action, summary, news, contacts)
		s.back += "/" + page
		return s
	}
	show := func(name, page, summary string) spec {
		return spec{name: name, route: "GET " + inEntity + "/" + page, summary: summary, needs: contacts, page: "entity-" + page}
	}
	configure, share := change("setTerms", "terms", "", "Replace an entity's terms", "The settings are saved."), change("shareRules", "rules", "", "Share a rule set", "The rule set is shared.")
	configure.retry, share.retry = "entity-terms-again", "entity-rules-again"
	return []declared{
		query(show("getSetup", "setup", "Show an entity's view, and configuration for its software"), func(c *call, _ none) (broker.Setup, error) {
			review, err := c.Registry.Review(c.T, c.entity, c.entity.Latest)
			return c.Broker.Setup(c.entity, review), err
		}),
		command(change("renewView", "setup", "/renew", "Give an entity's view another address", "The view has a new address. Give that to your software now."), func(c *call, in confirmation) error {
			err := in.check()
			if err == nil {
				c.Registry.RenewView(c.T, c.entity)
			}
			return err
		}),
		query(show("getTerms", "terms", "Show an entity's terms"), func(c *call, _ none) (termsFile, error) {
			review, err := c.Registry.Review(c.T, c.entity, c.entity.Latest)
			return termsFile{c.entity.Terms, c.entity.Pending(c.T), review.Has(entity.RoleIdP)}, err
		}),
		command(configure, func(c *call, in wholeTerms) error { return c.Registry.Configure(c.T, c.entity, in.Terms) }),
		query(show("listPairs", "pairs", "List an entity's pairs"), listPairs),
		command(change("revokePair", "pairs", "/revoke", "End or decline the pairs with a partner, until it is readmitted", "The pair is revoked."), func(c *call, in onePartner) error {
			return c.Registry.Revoke(c.T, c.entity, in.Partner, "")
		}),
		command(change("readmitPartner", "pairs", "/readmit", "Let a later login pair a revoked partner again", "The next login can pair them again."), func(c *call, in onePartner) error {
			return c.Registry.Readmit(c.T, c.entity, in.Partner)
		}),
		command(change("approvePair", "pairs", "/approve", "Approve a pair that waits", "You have approved the pair."), func(c *call, in registry.Consent) error {
			return c.Registry.Approve(c.T, c.entity, in)
		}),
		query(show("listRules", "rules", "List the rule sets for an identity provider's schemas"), func(c *call, _ none) (db.Page[sharedSet], error) {
			page := db.Page[sharedSet]{Items: []sharedSet{}}
			for _, s := range c.Registry.Shared(c.entity, c.Now) {
				page.Items = append(page.Items, sharedSet{*s, c.Registry.Withheld(s, c.entity, c.Now)})
			}
			return page, nil
		}),
		command(share, func(c *call, in newRuleSet) error { return c.Registry.Share(c.T, c.entity, in.Target, in.Text+"\n") }),
		command(change("removeRules", "rules", "/remove", "Remove one of an entity's own rule sets", "The rule set is removed."), func(c *call, in oneRuleSet) error {
			return c.Registry.Unshare(c.T, c.entity, in.Target, in.Schema)
		}),
	}
}

func listPairs(c *call, in db.Search) (db.Page[pairRow], error) {
	key := func(p registry.Pair) string {
		return p.Other(c.entity.ID).EntityID + " " + string(p.Other(c.entity.ID).Role)
	}
	all := slices.DeleteFunc(c.Registry.Pairs(c.T, c.entity), func(p registry.Pair) bool {
		return key(p) <= in.After || !strings.Contains(strings.ToLower(key(p)+" "+p.Other(c.entity.ID).Name), strings.ToLower(in.Text))
	})
	found := db.Cut(all, in, key)
	page := db.Page[pairRow]{Items: []pairRow{}, Next: found.Next}
	for _, p := range found.Items {
		other := p.Other(c.entity.ID)
		own := p.Other(other.ID)
		row := pairRow{Consent: registry.Consent{Partner: other.EntityID, Role: other.Role, Wishes: registry.Mark(p.Wishes())}, Name: other.Name, State: p.State, Ours: own.Refuses || own.Awaited && p.State == registry.Waiting, Federated: p.Federated(), Created: p.Created}
		if p.State != registry.Lapsed {
			release, _ := p.Release() // one that cannot be read gets nothing
			row.Given, row.Lacking = release.Given, release.Lacking
		}
		page.Items = append(page.Items, row)
	}
	return page, nil
}
