package guest

import (
	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/queue"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

// The kinds of request.
const (
	Application       queue.Kind = "guest"
	Registration      queue.Kind = "resource"
	EntitlementChange queue.Kind = "entitlement"
)

// Apply asks an authority for an account. It makes nothing, mails nothing to the address, and does not tell whether that has an account.
func (a Authority) Apply(t *txn.T, c Contact, note string) error {
	var all faults
	c.check(&all)
	all.refuse(a.Unlisted, "", "That authority takes no requests here.")
	if all.add("note", refusal.Text("What you need it for", &note, 1, queue.MaxNote)); len(all) > 0 {
		return all.refusal()
	}
	return queue.Submit(t, queue.Request{
		Kind: Application, Decider: a.Administrators(), Person: people.Card{Name: c.Name(), Mail: c.Email},
		Summary: "get a guest account from " + a.Name, Note: note, Detail: queue.Carry(c), Topic: secret.Hash(queue.Carry(c), note),
	})
}

func needsVetting(*txn.T, queue.Request, community.Decision) error {
	return refusal.Invalid("To approve this, make the account and say how you checked the person: name the request in addGuest.")
}

// Application gives one that waits for the authority.
func (a Authority) Application(t *txn.T, id string) (queue.Request, error) {
	request, err := queue.Get(t, id)
	if err == nil && (request.Kind != Application || request.Decider.Object != a.Administrators().Object) {
		return queue.Request{}, refusal.NotFound("That is no request for an account from %s.", a.Name)
	}
	return request, err
}

// Approve answers an application with an account.
func (r *Registry) Approve(t *txn.T, by Actor, a Authority, id string, d Draft, way Delivery) (Issued, error) {
	if _, err := a.Application(t, id); err != nil {
		return Issued{}, err
	}
	request, err := queue.Take(t, id, by.ID)
	if err != nil {
		return Issued{}, err
	}
	issued, err := r.Add(t, by, a, d, way)
	if err != nil {
		return issued, err
	}
	request.Person.ID = issued.Person
	if issued.Delivery == ByLink {
		request.Record(t, true)
		return issued, nil
	}
	return issued, request.Answer(t, true, "You will get your login name and a first password in another way than by mail.")
}
