// Package profile checks metadata against what federations demand of it.
//
// [Checker] reports on whole documents. [Entity] judges one entity that is already in the catalog.
package profile

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// Profile is a set of demands.
type Profile string

// The profiles.
const (
	SAML2Int Profile = "saml2int"
	EduGAIN  Profile = "edugain"
	FEDURUS  Profile = "fedurus"
)

var profiles = []Profile{SAML2Int, EduGAIN, FEDURUS}

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Profile) UnmarshalText(text []byte) error {
	if *p = Profile(strings.ToLower(string(text))); !slices.Contains(profiles, *p) {
		return fmt.Errorf("%q is not one of saml2int, edugain, fedurus", text)
	}
	return nil
}

// Severity tells whether a finding fails the profile.
type Severity string

// The severities.
const (
	Error   Severity = "error"
	Warning Severity = "warning"
	silent  Severity = ""
)

// Finding is one fault.
type Finding struct {
	Code     Code     `json:"code"`
	Severity Severity `json:"severity"`
	EntityID string   `json:"entity_id"` // empty for a fault of the document
	File     string   `json:"file"`
	Line     int      `json:"line"`
	Message  string   `json:"message"`
	Fix      string   `json:"fix"`
}

// inspection is the check of one entity or document.
type inspection struct {
	profile  Profile
	now      time.Time
	id       string
	root     *xml.Element
	entity   *entity.Entity
	findings []Finding
}

// mostOfAKind keeps an entity with hundreds of like endpoints from drowning the rest.
const mostOfAKind = 20

func (in *inspection) reportAt(line int, code Code, format string, args ...any) {
	rule, count := rules[code], 0
	for _, f := range in.findings {
		if f.Code == code {
			count++
		}
	}
	if severity := rule.severities[slices.Index(profiles, in.profile)]; severity != silent && count < mostOfAKind {
		in.findings = append(in.findings, Finding{Code: code, Severity: severity, EntityID: in.id, Line: line, Message: fmt.Sprintf(format, args...), Fix: rule.fix})
	}
}

// report puts a finding at an element, or at the entity if that element is absent or inherited.
func (in *inspection) report(at *xml.Element, code Code, format string, args ...any) {
	line := in.root.Line
	if at != nil && at.Line > line {
		line = at.Line
	}
	in.reportAt(line, code, format, args...)
}

// Entity checks a sound entity, apart from its schema.
func Entity(profile Profile, root *xml.Element, e *entity.Entity, now time.Time) []Finding {
	in := &inspection{profile: profile, now: now, id: e.ID, root: root, entity: e}
	in.checkEntity()
	return in.findings
}

func (in *inspection) checkEntity() {
	in.checkIdentity()
	in.checkContacts()
	in.checkRoles()
	in.checkCategories()
}

// FirstError gives the first finding that fails the profile, or nil.
func FirstError(findings []Finding) *Finding {
	if i := slices.IndexFunc(findings, func(f Finding) bool { return f.Severity == Error }); i >= 0 {
		return &findings[i]
	}
	return nil
}
