package guest

import (
	"context"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/assurance"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
)

// Statements gives all that the guests' home says of an account.
func (r *Registry) Statements(t *txn.T, g Account) (all []attribute.Statement) {
	say := func(name attribute.Name, values ...string) {
		if len(values) > 0 {
			all = append(all, attribute.Statement{Name: attribute.Standard.Of(name).URI, Values: values})
		}
	}
	say(attribute.PrincipalName, r.PrincipalName(g))
	say(attribute.ScopedAffiliation, "affiliate@"+r.Scope)
	say(attribute.ExpiryDate, g.Ends.UTC().Format(attribute.InstantLayout))
	g.statements(g.home(g.authority, g.Email), r.Scope, say)

	var entitlements []string
	for _, e := range r.Entitlements(t, g) {
		entitlements = append(entitlements, e.Value)
	}
	say(attribute.Entitlement, entitlements...)

	// Raising an authority's level does nothing for those whom it vetted before.
	level := min(slices.Index(proofings, g.authority.Proofing), slices.Index(proofings, g.Vetting().Proofing))
	assured := []string{attribute.RAF, assurance.Unique, attribute.RAF + "/ID/eppn-unique-no-reassign"}
	for _, reached := range proofings[:level+1] {
		assured = append(assured, attribute.RAF+"/IAP/"+string(reached))
	}
	if say(attribute.Assurance, assured...); !r.ReleaseContact {
		return all
	}
	say(attribute.DisplayName, g.Name())
	say(attribute.GivenName, g.GivenName)
	say(attribute.Surname, g.Surname)
	if g.Trusted() { // services find accounts by it, and an administrator can type any
		say(attribute.Mail, g.Email)
	}
	return all
}

// PrincipalName gives the login name with its scope.
func (r *Registry) PrincipalName(g Account) string { return g.Login + "@" + r.Scope }

// Current gives the statements about a person as they are now, and none if they have no account.
func (r *Registry) Current(ctx context.Context, person people.ID, now time.Time) (all []attribute.Statement, err error) {
	err = txn.Run(ctx, r.Desk.DB, now, func(t *txn.T) error {
		if g, has := Of(t, person); has {
			all = r.Statements(t, g)
		}
		return nil
	})
	return all, err
}
