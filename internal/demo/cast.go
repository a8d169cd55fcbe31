package demo

import (
	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// password opens every sample account.
const password = "demo"

func universities() []*university {
	return []*university{
		{
			member: member{slug: "northbridge", colour: "#7b2240", name: entity.English("Northbridge University")},
			user:   "alice", encrypts: true, shows: "She leads the Polar Project. Her university encrypts its answers.",
			attributes: map[attribute.Name][]string{
				attribute.DisplayName: {"Alice O’Connor"}, attribute.GivenName: {"Alice"}, attribute.Surname: {"O’Connor"},
				attribute.Mail: {"alice.oconnor@northbridge.example"}, attribute.PrincipalName: {"alice@northbridge.example"},
				attribute.ScopedAffiliation: {"faculty@northbridge.example", "member@northbridge.example"},
			},
		},
		{
			member: member{slug: "valmont", colour: "#0f6b5c", name: entity.Text{{Lang: "fr", Value: "Université de Valmont"}}},
			user:   "benoit", shows: "He is not in the project. His university also claims that he teaches at Northbridge. The hub drops that.",
			attributes: map[attribute.Name][]string{
				attribute.DisplayName: {"Benoît Lefèvre"}, attribute.Mail: {"b.lefevre@valmont.example"}, attribute.PrincipalName: {"benoit@valmont.example"},
				attribute.ScopedAffiliation: {"student@valmont.example", "member@valmont.example", "faculty@northbridge.example"},
			},
		},
		{
			member: member{slug: "hokuto", colour: "#3d3a8c", name: entity.Text{{Lang: "en", Value: "Hokuto Institute of Technology"}, {Lang: "ja", Value: "北斗工科大学"}}},
			user:   "chie", multiFactor: true, shows: "She is in the project. Only her institute confirms a second factor; the others use the hub’s.",
			attributes: map[attribute.Name][]string{
				attribute.DisplayName: {"Chie Tanaka"}, attribute.Mail: {"tanaka@hokuto.example"}, attribute.PrincipalName: {"chie@hokuto.example"},
				attribute.ScopedAffiliation: {"staff@hokuto.example", "member@hokuto.example"},
			},
		},
	}
}

func services() []*service {
	return []*service{
		{
			member:      member{slug: "glacier", colour: "#0b6e99", name: entity.English("Glacier Data Portal")},
			description: "Ice-core and satellite records, shared among the members of a polar research project.",
			wants:       []attribute.Name{attribute.DisplayName, attribute.Mail, attribute.SubjectID},
			likes:       []attribute.Name{attribute.ExternalAffiliation, attribute.Entitlement},
		},
		{
			member:      member{slug: "journals", colour: "#9a4a00", name: entity.English("Journal Reading Room")},
			description: "Licensed journals. It needs to know where you belong, but not who you are.",
			wants:       []attribute.Name{attribute.ExternalAffiliation, attribute.PairwiseID}, noLogout: true,
		},
		{
			member:      member{slug: "cluster", colour: "#4a5a1a", name: entity.English("Ice Model Cluster")},
			description: "Computing time, for members of the Polar Project only.",
			category:    attribute.ResearchAndScholarship, actions: []string{"submit", "cancel"}, token: secret.NewID(),
		},
	}
}
