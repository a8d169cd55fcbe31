package community

import (
	"cmp"
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/mail"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// InvitationPath is where an invitation is answered. Its link adds a slash and the token.
const InvitationPath = "/invitation"

const (
	// OperatorLinkLifetime is short, since whoever runs the command is about to use it.
	OperatorLinkLifetime = time.Hour
	invitationLifetime   = 14 * 24 * time.Hour
	mostInvitations      = 500 // open ones, for one group
)

// Invitation is a link that works once, for whoever has it.
type Invitation struct {
	ID       string    `json:"id"`
	Group    string    `json:"group"` // "" for the role of operator
	Address  string    `json:"address"`
	Inviter  people.ID `json:"inviter"`
	Approval bool      `json:"approval" jsonschema:"whoever answers must still be approved"`
	Expires  time.Time `json:"expires"`
}

const selectInvitations = `SELECT id, object, address, inviter, approval, expires_at FROM invitations WHERE expires_at > $1`

func (i *Invitation) columns() []any {
	return []any{&i.ID, &i.Group, &i.Address, &i.Inviter, &i.Approval, db.Time(&i.Expires)}
}

// store gives the path of its link. It takes the place of an earlier one for the same group and address.
func (i Invitation) store(t *txn.T) string {
	token := secret.NewID()
	t.Exec(`DELETE FROM invitations WHERE object = $1 AND address = $2`, i.Group, i.Address)
	t.Exec(`INSERT INTO invitations (id, object, address, inviter, approval, expires_at) VALUES ($1, $2, $3, $4, $5, $6)`,
		secret.Hash(token), i.Group, i.Address, i.Inviter, i.Approval, db.Time(&i.Expires))
	return InvitationPath + "/" + token
}

// InviteOperator gives the path of a link that makes an operator.
func InviteOperator(t *txn.T) string {
	t.Record(audit.Event{Action: "invitation.made", Detail: role.Operators.Title})
	return Invitation{Expires: t.Now.Add(OperatorLinkLifetime)}.store(t)
}

// Invite mails a link to each address.
func Invite(t *txn.T, g group.Group, inviter people.ID, addresses []string, approval bool) error {
	p, err := people.Get(t, inviter)
	if err != nil {
		return err
	}
	if len(addresses) == 0 {
		return refusal.Invalid("Give at least one e-mail address.")
	} else if len(Invitations(t, g))+len(addresses) > mostInvitations {
		return refusal.Conflict("A group can have %d open invitations at most.", mostInvitations)
	}
	for _, address := range addresses {
		if !mail.IsAddress(address) {
			return refusal.Invalid("%.100q is not an e-mail address such as ann@example.org. Nobody was invited.", address)
		}
		i := Invitation{Group: g.ID, Address: address, Inviter: inviter, Approval: approval, Expires: t.Now.Add(invitationLifetime)}
		t.Mail(address, txn.Letter{
			Subject: "You are invited to join " + g.Called(), Path: i.store(t),
			Text: fmt.Sprintf("%s invites you to join %s. To accept, open this link and log in. It works once, until %s.", p.Called(), g.Called(), web.Date(i.Expires)),
		})
	}
	t.Record(audit.Event{Action: "invitation.made", Detail: fmt.Sprintf("%s: %d addresses", g.Path.Plain(), len(addresses))})
	return nil
}

// Invitations lists a group's open ones.
func Invitations(t *txn.T, g group.Group) []Invitation {
	return txn.All(t, (*Invitation).columns, selectInvitations+` AND object = $2 ORDER BY address`, db.Time(&t.Now), g.ID)
}

// Uninvite spoils a link.
func Uninvite(t *txn.T, g group.Group, id string) error {
	if !t.Exec(`DELETE FROM invitations WHERE id = $1 AND object = $2`, id, g.ID) {
		return errNoInvitation
	}
	t.Record(audit.Event{Action: "invitation.withdrawn", Detail: g.Path.Plain()})
	return nil
}

var errNoInvitation = refusal.NotFound("This invitation has been used or withdrawn, or has expired.")

// FindInvitation also gives its group, unless it is for an operator. It is void once its inviter no longer manages that.
func FindInvitation(t *txn.T, token string) (i Invitation, g group.Group, err error) {
	i, found := txn.One(t, (*Invitation).columns, selectInvitations+` AND id = $2`, db.Time(&t.Now), secret.Hash(token))
	if found && i.Group != "" {
		g, err = group.Get(t, i.Group)
		found = err == nil && g.Managers().HeldBy(t, i.Inviter)
	}
	if !found {
		return i, g, errNoInvitation
	}
	return i, g, nil
}

// AcceptInvitation spends one, and reports whether the person must now wait for approval.
func AcceptInvitation(t *txn.T, token string, person people.ID, shown int, note string) (waits bool, err error) {
	i, g, err := FindInvitation(t, token)
	if err != nil || !t.Exec(`DELETE FROM invitations WHERE id = $1`, i.ID) {
		return false, errNoInvitation
	}
	people.Record(t, "invitation.accepted", person, "made by "+cmp.Or(string(i.Inviter), "command"))
	if i.Group == "" {
		return false, role.Operators.Grant(t, person)
	}
	p, err := enrol(t, g, person, shown)
	if err != nil {
		return false, err
	}
	limit, beyond := g.MayAdmit(t, i.Inviter, person)
	if i.Approval || beyond != nil {
		queue.Drop(t, person, g.ID)
		return true, queue.Submit(t, queue.Request{Kind: Join, Decider: g.Managers(), Person: p, Summary: "join " + g.Path.Plain(), Note: note, Detail: i.Address})
	}
	news := fmt.Sprintf("%s has joined %s", p.Called(), g.Called())
	people.Notify(t, i.Inviter, txn.Letter{Subject: news, Text: fmt.Sprintf("%s, by your invitation to %s.", news, i.Address), Path: role.AdminPath + "/groups/" + g.ID + "/members"})
	return false, g.Add(t, person, group.Grant{Limit: limit})
}
