package community

import (
	"github.com/fedhub/fedhub/internal/community/aup"
	"github.com/fedhub/fedhub/internal/community/factor"
	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
)

// Dossier is what the community knows of a person.
type Dossier struct {
	people.Person
	Identifier string            `json:"identifier" jsonschema:"as services get it"`
	Former     []people.ID       `json:"former_ids"`
	Identities []people.Identity `json:"identities"`
	Groups     []group.Held      `json:"groups"`
	Roles      []role.Role       `json:"roles"`
	Factors    []factor.Factor   `json:"factors"`
	Policies   []aup.Acceptance  `json:"policies"`
	Requests   []queue.Request   `json:"requests"`
	Use        []Use             `json:"use"`
}

// Dossier gathers it.
func (d *Desk) Dossier(t *txn.T, id people.ID) (Dossier, error) {
	p, err := people.Get(t, id)
	all := Dossier{
		Person: p, Identifier: string(id) + "@" + d.Scope, Former: people.Former(t, id), Identities: people.Identities(t, id), Groups: group.Of(t, id),
		Roles: role.Of(t, id), Factors: factor.Of(t, id), Policies: aup.Of(t, id), Requests: queue.Of(t, id), Use: UseBy(t, id),
	}
	for i, r := range all.Roles {
		all.Roles[i] = Titled(t, r)
	}
	return all, err
}
