package guest

import (
	"cmp"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// Attributes are what services authorise by. Each is kept without its URN's beginning, and may be given with it.
type Attributes struct {
	Organization     string   `json:"home_organization,omitempty" jsonschema:"a trusted domain; that of the address unless given"`
	OrganizationType string   `json:"home_organization_type,omitempty" jsonschema:"such as university, or ch:vho"`
	Positions        []string `json:"positions,omitempty" jsonschema:"within the home organisation, such as noc:head"`
	Projects         []string `json:"projects,omitempty"`
	ProjectRoles     []string `json:"project_roles,omitempty" jsonschema:"each as project:role"`
}

// OrganizationTypes are the international ones.
var OrganizationTypes = []string{"university", "uas", "research-institution", "university-hospital", "nren", "other"}

// The attributes of SCHAC that only an authority can give a guest.
const (
	organizationType attribute.Name = "schacHomeOrganizationType"
	position         attribute.Name = "schacPersonalPosition"
	project          attribute.Name = "schacProjectMembership"
	projectRole      attribute.Name = "schacProjectSpecificRole"
)

// Vouched are those that the guests' home may assert beyond its scope, or that other homes may not.
var Vouched = []attribute.Name{attribute.HomeOrganization, position, project, projectRole}

var (
	schacURN     = regexp.MustCompile(`(?i)^urn:(?:mace:terena\.org:)?(schac):([a-z]+):(.+)$`)
	nationalType = regexp.MustCompile(`^([a-z]{2}|int):[A-Za-z][A-Za-z0-9-]{0,62}$`)
)

// short takes off the beginning of an attribute's URN, in the present form or that before RFC 6338.
func short(name attribute.Name, text string) (rest string, wasURN bool) {
	text = strings.TrimSpace(text)
	if parts := schacURN.FindStringSubmatch(text); parts != nil && strings.EqualFold(parts[1]+parts[2], string(name)) {
		if rest, err := url.PathUnescape(parts[3]); err == nil && len(items([]string{rest})) == 1 {
			return rest, true
		}
	}
	return text, false
}

// items splits a list that was typed into one cell or line.
func items(typed []string) []string {
	return strings.FieldsFunc(strings.Join(typed, "\n"), func(r rune) bool { return strings.ContainsRune("\r\n,;|", r) })
}

func hyphenated(text string) string { return strings.Join(strings.Fields(strings.ToLower(text)), "-") }

func (s *Attributes) check(a Authority, address string, all *faults) {
	s.Organization = attribute.LowerASCII(strings.TrimSpace(s.Organization))
	all.refuse(s.Organization != "" && a.organization(s.Organization) == "", "home_organization", "The home organisation %.100q is not a domain that %s is trusted for.", s.Organization, a.Name)

	s.OrganizationType, _ = short(organizationType, s.OrganizationType)
	if common := strings.TrimPrefix(hyphenated(s.OrganizationType), "int:"); slices.Contains(OrganizationTypes, common) {
		s.OrganizationType = common
	} else {
		all.refuse(common != "" && !nationalType.MatchString(s.OrganizationType), "home_organization_type",
			"The kind of institution %.100q is not one of %s, or a country’s own such as ch:vho.", s.OrganizationType, strings.Join(OrganizationTypes, ", "))
	}

	home := s.home(a, address)
	s.Positions, s.Projects, s.ProjectRoles = items(s.Positions), items(s.Projects), items(s.ProjectRoles)
	for i, text := range s.Positions {
		if rest, wasURN := short(position, text); wasURN {
			parts := append(strings.SplitN(strings.ToLower(rest), ":", 3), "", "")
			all.refuse(parts[2] == "" || !strings.HasPrefix(home+".", parts[1]+"."), "positions", "The position %.100q is not one in the guest’s home organisation.", text)
			s.Positions[i] = parts[2]
		}
	}
	all.add("positions", checkTerms(&s.Positions, position, "position", "head of noc", func(int) bool { return true }))
	all.add("projects", checkTerms(&s.Projects, project, "project", "perfsonar", func(parts int) bool { return parts == 1 }))
	all.add("project_roles", checkTerms(&s.ProjectRoles, projectRole, "role in a project", "perfsonar:developer", func(parts int) bool { return parts > 1 }))
}

// checkTerms spells each in one way, since SCHAC ignores case.
func checkTerms(terms *[]string, name attribute.Name, what, example string, fits func(parts int) bool) error {
	const most = 50
	var all []string
	for _, text := range *terms {
		term, _ := short(name, text)
		if err := refusal.Line("A "+what, &term, 0, 100); err != nil {
			return err
		} else if term == "" {
			continue
		}
		parts := strings.Split(term, ":")
		for i := range parts {
			parts[i] = hyphenated(parts[i])
		}
		if !fits(len(parts)) || slices.Contains(parts, "") || len(parts) > 1 && parts[0] == "urn" {
			return refusal.Invalid("%.100q is not a %s such as %s.", text, what, example)
		}
		all = append(all, strings.Join(parts, ":"))
	}
	slices.Sort(all)
	if *terms = slices.Compact(all); len(*terms) > most {
		return refusal.Invalid("A guest can have %d values for %s at most.", most, name)
	}
	return nil
}

// home gives the home organisation while the authority is trusted for it, and else "".
func (s *Attributes) home(a Authority, address string) string {
	if s.Organization == "" && a.Trusts(address) {
		return a.organization(domainOf(address))
	} else if a.organization(s.Organization) == "" {
		return ""
	}
	return s.Organization
}

// statements places a position in the guests' own scope if there is no home organisation.
func (s *Attributes) statements(home, scope string, say func(attribute.Name, ...string)) {
	urns := func(name attribute.Name, within string, terms ...string) {
		var all []string
		for _, term := range terms {
			all = append(all, "urn:schac:"+strings.ToLower(string(name[5:6]))+string(name[6:])+":"+within+url.PathEscape(term))
		}
		say(name, all...)
	}
	if home != "" {
		say(attribute.HomeOrganization, home)
	}
	if slices.Contains(OrganizationTypes, s.OrganizationType) {
		urns(organizationType, "int:", s.OrganizationType)
	} else if s.OrganizationType != "" {
		urns(organizationType, "", s.OrganizationType)
	}
	home = cmp.Or(home, scope)
	urns(position, country(home)+":"+home+":", s.Positions...)
	projects := slices.Clone(s.Projects)
	for _, role := range s.ProjectRoles {
		name, _, _ := strings.Cut(role, ":")
		projects = append(projects, name)
	}
	slices.Sort(projects)
	urns(project, "", slices.Compact(projects)...)
	urns(projectRole, "", s.ProjectRoles...)
}

func country(domain string) string {
	switch top := domain[strings.LastIndex(domain, ".")+1:]; {
	case top == "uk":
		return "gb"
	case len(top) == 2:
		return top
	}
	return "int"
}
