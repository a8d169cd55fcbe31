// Package warrant asks the policy whether a person may have a credential, and what that may say of them.
package warrant

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/assurance"
	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/policy"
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
}

// Membership is that of one of the hub's own groups, or a role in it.
type Membership struct {
	Path        group.Path
	Role        string // escaped, as the path is
	Entitlement string
	Ends        time.Time
	Released    bool
}

// Judge asks the policy. lapsed is as in [policy.Question].
func Judge(ctx context.Context, flow *login.Flow, service string, subject *policy.Subject, lapsed bool) (*Warrant, error) {
	if accepted, err := flow.Accepts(&login.Request{Service: service}, subject.Home); !accepted {
		return &Warrant{Refusal: policy.Denied}, err
	}
	question := policy.Question{Subject: subject, Service: attribute.Service{ID: service}, Requests: Requests, OnlyRequested: true, Lapsed: lapsed}
	outcome, err := flow.Policy.Evaluate(ctx, question, flow.Now())
	if err != nil {
		return nil, err
	}
	w, released := &Warrant{Refusal: outcome.Refusal, Until: outcome.Until}, make(attribute.Set)
	for _, v := range outcome.Values {
		if v.Released {
			released.Add(v.Name, v.Value)
		}
		text := cmp.Or(v.Normal, v.Text)
		switch g, isGroup := attribute.ParseGroup(text); {
		case v.From != nil: // what a conversion has made decides nothing here
		case v.Name == attribute.Assurance:
			w.Assurance = append(w.Assurance, v.Text)
		case v.Name == attribute.Entitlement && v.Source == attribute.Community && isGroup && g.Namespace == outcome.Under().Community.Namespace:
			w.Memberships = append(w.Memberships, Membership{group.Path(strings.Join(g.Path, ":")), g.Role, text, v.Expires, v.Released})
		}
	}
	w.Name = people.ProfileOf(released).Name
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

// Withhold takes out what a person has chosen not to share.
func (w *Warrant) Withhold(names []attribute.Name) {
	for _, name := range names {
		if slices.Contains(assurance.Names, name) {
			w.Name = ""
		}
		for i := 0; name == attribute.Entitlement && i < len(w.Memberships); i++ {
			w.Memberships[i].Released = false
		}
	}
}

// Holds gives the membership, or the role, if the person has it.
func (w *Warrant) Holds(path group.Path, role string) (Membership, bool) {
	if i := slices.IndexFunc(w.Memberships, func(m Membership) bool { return m.Path == path && m.Role == role }); i >= 0 {
		return w.Memberships[i], true
	}
	return Membership{}, false
}
