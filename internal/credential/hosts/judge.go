package hosts

import (
	"context"
	"slices"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/credential/warrant"
	"github.com/fedhub/fedhub/internal/policy"
)

// standing is what the policy makes of an account between logins.
type standing struct {
	// admission is nil if the account is to be locked.
	*admission
	// undecided tells that they are a member, and the rules could not be evaluated.
	undecided bool
	// meanwhile is what their memberships alone then come to, if even that is known.
	meanwhile *admission
}

// try judges one login, and reports whether it is admitted.
func (s *standing) try(ctx context.Context, d *Desk, g *Group, subject policy.Subject, lapsed bool) (bool, error) {
	w, err := warrant.Judge(ctx, d.Flow, g.Service(), &subject, lapsed)
	if err != nil {
		return false, err
	}
	if a, refused := g.admit(w); refused == nil && w.Refusal == "" {
		s.admission, s.undecided = &a, false
	} else if refused == nil && w.Refusal == policy.Unavailable {
		s.undecided, s.meanwhile = true, &a
	}
	return s.admission != nil, nil
}

// judgeAccount asks whether the person could get in now, if they logged in as they did when they asked for it.
func (d *Desk) judgeAccount(ctx context.Context, g *Group, a Account, stored []*policy.Subject) (s standing, err error) {
	for i := 0; i < len(stored) && a.Wanted(); i++ {
		subject := *stored[i]
		subject.Class, subject.Authenticated = a.approval.Class, d.Flow.Now()
		if admitted, err := s.try(ctx, d, g, subject, false); admitted || err != nil {
			return s, err
		}
	}
	return s, nil
}

// judgeKeys gives the keys that log in now. Where the rules ask how the person authenticated, the login at which they
// asked for the account must be recent too, and a second factor counts only for keys that were added with one.
func (d *Desk) judgeKeys(ctx context.Context, g *Group, a Account, stored []*policy.Subject) (s standing, keys []Key, err error) {
	if !g.Keys || !a.Wanted() {
		return s, nil, nil
	}
	if err := d.Flow.Community.Read(ctx, func(t *txn.T) error {
		keys = KeysOf(t, a.Person)
		return nil
	}); err != nil || len(keys) == 0 {
		return s, nil, err
	}
	since, by := d.Flow.Now().Add(-g.Recent), a.approval
	recent := slices.DeleteFunc(slices.Clone(stored), func(s *policy.Subject) bool { return !s.Received.After(since) })
	for _, subject := range recent {
		if admitted, err := s.try(ctx, d, g, *subject, true); admitted || err != nil {
			return s, keys, err
		}
	}
	if i := slices.IndexFunc(recent, func(s *policy.Subject) bool { return s.Home == by.Home }); i >= 0 && by.Given.After(since) {
		subject := *recent[i]
		subject.Class, subject.Authenticated = by.Class, by.Authenticated
		if admitted, err := s.try(ctx, d, g, subject, false); admitted || err != nil {
			return s, slices.DeleteFunc(keys, func(k Key) bool { return attribute.IsMFA(by.Class) && !k.MFA }), err
		}
	}
	return s, nil, nil
}
