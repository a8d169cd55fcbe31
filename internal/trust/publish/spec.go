// Package publish turns a selection of the catalog into a signed aggregate, keeps it fresh
// on disk, serves it and pushes it.
package publish

import (
	"fmt"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/profile"
	"github.com/fedhub/fedhub/internal/trust/selector"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// Spec says what a feed holds.
type Spec struct {
	Name   string
	URL    string // where it is served, which is also its Name attribute
	Select selector.Selector
	// OptIn, if set, limits the feed to entities that any of its selectors picks.
	OptIn []selector.Selector
	// Profile, if set, is what an entity must meet as it will be published.
	Profile profile.Profile
	// Strip is applied before Add, so together they replace.
	Strip entity.Attributes
	Add   []Addition

	ValidFor, CacheDuration time.Duration
}

// Addition gives entity attributes to the entities that it selects.
type Addition struct {
	Attributes entity.Attributes
	Select     selector.Selector
}

// draws reports whether the feed takes anything from a source.
func (s *Spec) draws(source *catalog.Source) bool {
	return !source.OnDemand() && s.Select.Draws(source)
}

// compose gives the feed's entries, and those that were selected but cannot be published.
func (s *Spec) compose(snapshot *catalog.Snapshot, spool *feed.Spool, now time.Time) (entries []catalog.Entry, leftOut []feed.Problem, err error) {
	for _, p := range snapshot.Problems {
		if winner := snapshot.Entry(p.EntityID); winner != nil && s.draws(p.Source) && !s.draws(winner.Source) {
			leftOut = append(leftOut, p.Problem) // the order of the sources has cost the feed an entity
		}
	}
	for _, e := range snapshot.Entries {
		picked, additions, fault := s.pick(e)
		if fault != nil {
			leftOut = append(leftOut, e.Problem(fault.Error()))
		}
		if !picked || fault != nil {
			continue
		}
		entry, err := s.edit(e.Entry, additions, spool)
		reason := ""
		if err == nil {
			reason, err = s.objection(entry, now)
		}
		switch {
		case err != nil:
			return nil, nil, fmt.Errorf("%s: %w", e.ID, err)
		case reason != "":
			leftOut = append(leftOut, e.Problem(reason))
		default:
			entries = append(entries, catalog.Entry{Entry: entry, Source: e.Source})
		}
	}
	return entries, leftOut, nil
}

func (s *Spec) pick(e *catalog.Entry) (picked bool, additions entity.Attributes, err error) {
	if picked, err = s.Select.Picks(e); !picked || !s.draws(e.Source) {
		return false, nil, err
	}
	picked = s.OptIn == nil
	for i := 0; i < len(s.OptIn) && !picked && err == nil; i++ {
		picked, err = s.OptIn[i].Picks(e)
	}
	for i := 0; i < len(s.Add) && picked && err == nil; i++ {
		if applies, _ := s.Add[i].Select.Picks(e); applies { // an expression that fails adds nothing
			additions = append(additions, s.Add[i].Attributes...)
		}
	}
	return picked, additions, err
}

func (s *Spec) edit(e *feed.Entry, additions entity.Attributes, spool *feed.Spool) (*feed.Entry, error) {
	strips := false
	for _, a := range e.Attributes {
		strips = strips || slices.ContainsFunc(s.Strip, func(unwanted saml.Attribute) bool { return unwanted.Name == a.Name })
	}
	if e.Invalid != "" || !strips && len(additions) == 0 {
		return e, nil
	}
	return e.Edit(spool, func(root *xml.Element) {
		entity.EditExtensions(root, func(extensions *xml.Element) {
			entity.StripAttributes(extensions, s.Strip)
			entity.AddAttributes(extensions, additions)
		})
	})
}

// objection tells why an entity may not be in the feed, or gives "".
func (s *Spec) objection(e *feed.Entry, now time.Time) (string, error) {
	if e.Invalid != "" || s.Profile == "" {
		return e.Invalid, nil
	}
	root, err := e.Element()
	if err != nil {
		return "", err
	}
	parsed, err := entity.Parse(root)
	if err != nil {
		return "", err
	}
	if f := profile.FirstError(profile.Entity(s.Profile, root, parsed, now)); f != nil {
		return fmt.Sprintf("it does not meet the %s profile: %s: %s", s.Profile, f.Code, f.Message), nil
	}
	return "", nil
}
