package registry

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/release"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/registry/export"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// Demand says when an entity's contacts must approve a partner.
type Demand string

// The demands.
const (
	Never  Demand = "never"
	Always Demand = "always"
	Unless Demand = "unless"
)

// Terms say with whom an entity is paired, and what an identity provider gives.
type Terms struct {
	Allow     []string `json:"allow" jsonschema:"if any, the only entityIDs that may be partners"`
	Deny      []string `json:"deny"`
	Approval  Demand   `json:"approval" jsonschema:"never, always or unless"`
	Unless    []string `json:"unless" jsonschema:"the categories or certifications, any of which spares a partner the approval"`
	Webhook   string   `json:"webhook" jsonschema:"where news of a change is posted"`
	Offers    []string `json:"offers" jsonschema:"all that an identity provider may release or have converted: its own ID for each, with any of 'as URI' and 'from CONNECTOR'"`
	Schemas   []string `json:"schemas" jsonschema:"those of its attributes and of its attribute authorities, for rule sets"`
	RulesFrom []string `json:"rules_from" jsonschema:"the entityIDs whose rule sets it takes, whatever they write"`
}

func (terms Terms) admits(entityID string) bool {
	return !slices.Contains(terms.Deny, entityID) && (len(terms.Allow) == 0 || slices.Contains(terms.Allow, entityID))
}

// demands reports whether a partner in a role needs an approval.
func (terms Terms) demands(partner entity.Attributes, as entity.Role) bool {
	return terms.Approval != Never && (terms.Approval != Unless || !slices.ContainsFunc(terms.Unless, func(value string) bool {
		return partner.Has(entity.Category, value) || partner.Has(entity.Certification, value) || as == entity.RoleIdP && partner.Has(entity.CategorySupport, value)
	}))
}

func (r *Registry) readOffer(text string) (string, error) {
	o, err := export.ReadOffer(text, r.Source.Schema())
	return o.String(), err
}

func (r *Registry) home(e Entity) export.Home {
	return export.NewHome(r.Source.Schema(), e.Terms.Offers...)
}

// firstOffers are those that its metadata lists, or else those of Research and Scholarship.
func (r *Registry) firstOffers(review Review) (offers []string) {
	if root, err := review.entry.Element(); err == nil {
		for a := range root.First(entity.MD.URI, "IDPSSODescriptor").All(saml.NamespaceAssertion, "Attribute") {
			text := a.Attr("Name")
			if r.Source.Schema().Lookup(text) == nil && a.Attr("FriendlyName") != "" {
				text = a.Attr("FriendlyName") + " as " + text
			}
			if name, err := r.readOffer(text); err == nil && !slices.Contains(offers, name) && len(offers) < mostOffers {
				offers = append(offers, name)
			}
		}
	}
	if offers == nil {
		for _, name := range release.Bundled(r.Source.Schema(), attribute.ResearchAndScholarship) {
			offers = append(offers, string(name))
		}
	}
	return offers
}

const mostOffers = 200

func (r *Registry) checkTerms(t *txn.T, terms *Terms, was Terms) error {
	const mostPartners, most = 2000, 20
	// A slip in a list of partners would otherwise go unnoticed, and one in Deny would let them in.
	known := func(id string) (string, error) {
		if entry := r.Catalog.Snapshot(t.Now).Entry(id); (entry == nil || entry.ID != id) && !slices.Contains(slices.Concat(was.Allow, was.Deny, was.RulesFrom), id) {
			return "", fmt.Errorf("the hub knows no entity %.200q", id)
		}
		return id, nil
	}
	if i := slices.Index(terms.Unless, "code-of-conduct"); i >= 0 {
		terms.Unless = slices.Replace(terms.Unless, i, i+1, string(attribute.CodeOfConduct1), string(attribute.CodeOfConduct2))
	}
	if err := cmp.Or(
		tidyList("The partners to allow", &terms.Allow, mostPartners, known), tidyList("The partners to deny", &terms.Deny, mostPartners, known),
		tidyList("The categories", &terms.Unless, most, readCategory), tidyList("The attributes on offer", &terms.Offers, mostOffers, r.readOffer),
		tidyList("The schemas", &terms.Schemas, most, readURI), tidyList("Whose rule sets to take", &terms.RulesFrom, most, known),
	); err != nil {
		return err
	}
	switch terms.Offers, terms.Webhook = append([]string{}, terms.Offers...), strings.TrimSpace(terms.Webhook); {
	case !slices.Contains([]Demand{Never, Always, Unless}, terms.Approval):
		return refusal.Invalid("The approval is never, always or unless.")
	case (terms.Approval == Unless) != (len(terms.Unless) > 0):
		return refusal.Invalid("Categories go with the approval “unless”, and that needs at least one.")
	case terms.Webhook != "" && (!entity.IsWebURL(terms.Webhook) || len(terms.Webhook) > entity.MaxID):
		return refusal.Invalid("The webhook is not an http or https address.")
	}
	return nil
}

// Configure replaces an entity's terms. Its lists hold for pairs that there already are, and a new demand for approval does not.
func (r *Registry) Configure(t *txn.T, e Entity, terms Terms) error {
	if err := r.checkTerms(t, &terms, e.Terms); err != nil {
		return err
	}
	if terms.Approval != e.Terms.Approval || !slices.Equal(terms.Unless, e.Terms.Unless) {
		for _, p := range r.Pairs(t, e) {
			if other := p.Other(e.ID); p.State == Active && !e.Terms.demands(other.Entry.Attributes, other.Role) && terms.demands(other.Entry.Attributes, other.Role) {
				p.approve(t, e.ID, p.Wishes())
			}
		}
	}
	if terms.Webhook != e.Terms.Webhook {
		t.Exec(`DELETE FROM pushes WHERE entity = $1`, e.ID)
	}
	e.Terms = terms
	e.record(t, "entity.configured", "")
	e.push(t)
	r.save(t, e)
	return nil
}
