// Package warrant asks the policy whether a person may have a credential, and what that may say of them.
package warrant

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/release"
	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/policy"
	"github.com/fedhub/fedhub/internal/trust/client"
)

// Requests are the attributes that credentials are made of.
var Requests = []attribute.Request{
	{Name: attribute.DisplayName, Need: attribute.Expected}, {Name: "cn", Need: attribute.Expected}, {Name: attribute.GivenName, Need: attribute.Expected},
	{Name: attribute.Surname, Need: attribute.Expected}, {Name: attribute.Entitlement, Need: attribute.Expected},
}

// Warrant is the policy's word on a person at a service.
type Warrant struct {
	Refusal policy.Refusal
	// Until is when their home's word ends.
	Until time.Time
	// Name is "" unless a rule releases it.
	Name string
	// Memberships and Assurance are there to decide by, whether or not they are released.
	Memberships []Membership
	Assurance   []string

	offered []release.Verdict
}

// Membership is that of one of the hub's own groups, or a role in it.
type Membership struct {
	Path        group.Path
	Role        string // escaped, as the path is
	Entitlement string
	Ends        time.Time
	Released    bool
}

// Judge asks the policy. lapsed is as in [policy.Question]. What a person may withhold counts as withheld until [Warrant.Choose].
func Judge(ctx context.Context, flow *login.Flow, service string, subject *policy.Subject, lapsed bool) (*Warrant, error) {
	if accepted, err := flow.Accepts(&login.Request{Service: service}, subject.Home); !accepted {
		if _, absent := flow.Home(subject.Home); err == nil && absent != nil && !strings.HasPrefix(subject.Home, client.OwnPrefix) && flow.Homes.Catalog.Unsure(subject.Home, flow.Now()) {
			return meanwhile(ctx, flow, subject.Person)
		}
		return &Warrant{Refusal: policy.Denied}, err
	}
	question := policy.Question{Subject: subject, Service: attribute.Service{ID: service}, Requests: Requests, OnlyRequested: true, Lapsed: lapsed}
	outcome, err := flow.Policy.Evaluate(ctx, question, flow.Now())
	if err != nil {
		return nil, err
	}
	w := &Warrant{Refusal: outcome.Refusal, Until: outcome.Until}
	if outcome.Offer != nil {
		w.offered = outcome.Offer.Values
	}
	for _, v := range outcome.Values {
		text := cmp.Or(v.Normal, v.Text)
		switch g, isGroup := attribute.ParseGroup(text); {
		case v.From != nil: // what a conversion has made decides nothing here
		case v.Name == attribute.Assurance:
			w.Assurance = append(w.Assurance, v.Text)
		case v.Name == attribute.Entitlement && v.Source == attribute.Community && isGroup && g.Namespace == outcome.Under().Community.Namespace:
			w.Memberships = append(w.Memberships, Membership{group.Path(strings.Join(g.Path, ":")), g.Role, text, v.Expires, false})
		}
	}
	w.Choose(nil)
	return w, nil
}

// Err words the refusal, if there is one, for someone who is not told what the policy holds against them.
func (w *Warrant) Err() error {
	switch w.Refusal {
	case "":
		return nil
	case policy.Unavailable:
		return refusal.Unavailable("Your access could not be checked. Try again in a moment.")
	default:
		return refusal.Forbidden("The hub's rules do not let you have this.")
	}
}

// meanwhile has what the hub knows by itself, while the metadata of a person's home is out of reach. It never admits.
func meanwhile(ctx context.Context, flow *login.Flow, person people.ID) (*Warrant, error) {
	w := &Warrant{Refusal: policy.Unavailable}
	return w, flow.Community.Read(ctx, func(t *txn.T) error {
		if p, _ := people.Get(t, person); p.Status != people.Active {
			w.Refusal = policy.Suspended
		}
		for _, h := range group.Of(t, person) {
			w.Memberships = append(w.Memberships, Membership{Path: h.Path})
			for _, r := range h.Roles {
				w.Memberships = append(w.Memberships, Membership{Path: h.Path, Role: url.PathEscape(r.Role)})
			}
		}
		return nil
	})
}

// Choose releases too the optional values of the attributes that a person has chosen to share.
func (w *Warrant) Choose(shared []attribute.Name) {
	released := make(attribute.Set)
	for _, v := range w.offered {
		if !v.Optional || slices.Contains(shared, v.Name) {
			released.Add(v.Name, v.Value)
		}
	}
	w.Name = people.ProfileOf(released).Name
	for i, m := range w.Memberships {
		w.Memberships[i].Released = m.Among(released)
	}
}

// Among reports whether some attributes tell of it, in any form.
func (m Membership) Among(told attribute.Set) bool {
	return slices.ContainsFunc(told[attribute.Entitlement], func(v attribute.Value) bool { return cmp.Or(v.Normal, v.Text) == m.Entitlement })
}

// Holds gives the membership, or the role, if the person has it.
func (w *Warrant) Holds(path group.Path, role string) (Membership, bool) {
	if i := slices.IndexFunc(w.Memberships, func(m Membership) bool { return m.Path == path && m.Role == role }); i >= 0 {
		return w.Memberships[i], true
	}
	return Membership{}, false
}
