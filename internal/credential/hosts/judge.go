package hosts

import (
	"context"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/credential/ledger"
	"github.com/fedhub/fedhub/internal/credential/warrant"
	"github.com/fedhub/fedhub/internal/policy"
)

// standing is what the policy makes of a login now.
type standing struct {
	// admission is nil unless it is admitted.
	*admission
	// meanwhile is what their memberships alone come to, if the rules could not be evaluated and nothing else is known against it.
	meanwhile *admission
}

func (s standing) undecided() bool { return s.meanwhile != nil }

// proof is one of a person's logins, as it is put to the policy.
type proof struct {
	home, class   string
	authenticated time.Time
	lapsed        bool
	// evidence is as [policy.Subject.Proof].
	evidence string
}

// hearing judges an account between logins. Each key and certificate is judged by the login that it came of,
// or whoever has a person's weakest login would get what their strongest does.
type hearing struct {
	*Desk
	group   *Group
	account Account
	now     time.Time
	stored  []*policy.Subject
	judged  map[proof]standing
}

func (d *Desk) hear(ctx context.Context, g *Group, a Account) (h *hearing, err error) {
	h = &hearing{Desk: d, group: g, account: a, now: d.Flow.Now(), judged: make(map[proof]standing)}
	if a.Wanted() {
		h.stored, err = d.Flow.Policy.Stored(ctx, a.Person, h.now)
	}
	return h, err
}

// latest gives what a home last said, or nil.
func (h *hearing) latest(home string) *policy.Subject {
	if i := slices.IndexFunc(h.stored, func(s *policy.Subject) bool { return s.Home == home }); i >= 0 {
		return h.stored[i]
	}
	return nil
}

func (h *hearing) judge(ctx context.Context, p proof) (s standing, err error) {
	s, known := h.judged[p]
	if known || h.latest(p.home) == nil {
		return s, nil
	}
	subject := *h.latest(p.home)
	subject.Class, subject.Authenticated, subject.Proof = p.class, p.authenticated, []byte(p.evidence)
	w, err := warrant.Judge(ctx, h.Flow, h.group.Service(), &subject, p.lapsed)
	if err != nil {
		return s, err
	}
	h.judged[p] = h.group.standingOf(w)
	return h.judged[p], nil
}

func (g *Group) standingOf(w *warrant.Warrant) (s standing) {
	switch a, refused := g.admit(w); {
	case refused != nil:
	case w.Refusal == "":
		s.admission = &a
	case w.Refusal == policy.Unavailable:
		s.meanwhile = &a
	}
	return s
}

// ofAccount asks whether any of the person's logins would get in now, if it were as strong as the one that asked for the account.
func (h *hearing) ofAccount(ctx context.Context) (best standing, err error) {
	for _, subject := range h.stored {
		s, err := h.judge(ctx, proof{subject.Home, h.account.approval.Class, h.now, false, string(subject.Proof)})
		if s.admission != nil || err != nil {
			return s, err
		} else if s.undecided() {
			best = s
		}
	}
	return best, nil
}

// hasLost reports whether a certificate would certainly not be issued now.
func (h *hearing) hasLost(ctx context.Context, c ledger.Certificate) (bool, error) {
	s, err := h.judge(ctx, proof{c.Home, c.Class, h.now, false, string(c.Proof)})
	if s.admission == nil {
		s.admission = s.meanwhile
	}
	if s.admission == nil {
		return true, err
	}
	return slices.ContainsFunc(c.Names, func(name string) bool { return !h.names(s, name) }), err
}

// names reports whether an admitted login has a principal.
func (h *hearing) names(s standing, name string) bool {
	return name == h.account.Login || slices.Contains(s.shared, name)
}

// ofKey needs a recent login through the key's own home. Where the rules ask how the person authenticated, both the
// login that added the key and a recent one that confirmed the account must satisfy them.
func (h *hearing) ofKey(ctx context.Context, k Key) (s standing, err error) {
	since, subject := h.now.Add(-h.group.Recent), h.latest(k.Home)
	if !h.group.Keys || subject == nil || !subject.Received.After(since) {
		return s, nil
	}
	by := h.account.approval
	if s, err = h.judge(ctx, proof{home: k.Home, lapsed: true, evidence: string(k.proof)}); s.admission != nil || err != nil || by.Home != k.Home || !by.Given.After(since) {
		return s, err
	}
	if s, err = h.judge(ctx, proof{k.Home, by.Class, by.Authenticated, false, string(k.proof)}); s.admission == nil {
		return s, err
	}
	return h.judge(ctx, proof{k.Home, k.Class, by.Authenticated, false, string(k.proof)})
}
