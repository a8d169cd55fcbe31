package server

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
)

// Report is the result of a check that passed.
type Report struct {
	Entities int            `json:"entities"`
	Homes    int            `json:"identity_providers"`
	Services int            `json:"services"`
	LeftOut  []feed.Problem `json:"left_out"`
	Warnings []string       `json:"warnings"`
}

// Check loads all that [New] would, and changes nothing.
func Check(ctx context.Context, c *config.Config, now time.Time) (*Report, error) {
	files, err := loadFiles(c)
	if err != nil {
		return nil, err
	}
	if err := db.Check(ctx, files.database); err != nil {
		return nil, c.At("database", err)
	}
	entities, err := catalog.Open(files.sources, "", now)
	if err != nil {
		return nil, err
	}
	snapshot := entities.Snapshot()
	report := &Report{Entities: len(snapshot.Entries), LeftOut: append([]feed.Problem{}, snapshot.Problems...), Warnings: []string{}}
	for _, e := range snapshot.Entries {
		if e.Home && snapshot.Allows(e.ID, entity.RoleIdP) {
			report.Homes++
		}
		if slices.Contains(e.Roles, entity.RoleSP) && snapshot.Allows(e.ID, entity.RoleSP) {
			report.Services++
		}
	}
	if c.SAML != nil {
		report.warn(c, snapshot)
	}
	return report, nil
}

func (r *Report) warn(c *config.Config, snapshot *catalog.Snapshot) {
	warnIf := func(wrong bool, format string, args ...any) {
		if wrong {
			r.Warnings = append(r.Warnings, fmt.Sprintf(format, args...))
		}
	}
	warnIf(r.Homes == 0, "nobody can log in yet: the metadata has no SAML 2.0 identity provider")
	warnIf(r.Services == 0, "no service can use the hub yet: the metadata has no service provider")
	for _, peer := range c.SAML.Peers {
		known := slices.ContainsFunc(snapshot.Entries, func(e *feed.Entry) bool { return e.ID == peer.EntityID })
		warnIf(!known, "saml.peers names %q, which is not in the metadata", peer.EntityID)
	}
	var lacking []string
	for _, item := range [][2]string{
		{"site.description", c.Site.Description},
		{"site.privacy_url", string(c.Site.PrivacyURL)},
		{"organization.name", c.Organization.Name},
		{"contacts.technical", string(c.Contacts.Technical)},
		{"contacts.support", string(c.Contacts.Support)},
		{"contacts.security", string(c.Contacts.Security)},
	} {
		if item[1] == "" || strings.HasPrefix(item[1], config.PlaceholderMailbox+"@") {
			lacking = append(lacking, item[0])
		}
	}
	warnIf(len(lacking) > 0, "before you register the hub in a federation, set %s", strings.Join(lacking, ", "))
}
