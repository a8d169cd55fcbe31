package hosts

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/consent"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/credential/ledger"
	"github.com/fedhub/fedhub/internal/credential/warrant"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// Protocol is that of a login by which a person asks for an account.
const Protocol login.Protocol = "hosts"

// What the person's page then reports.
const (
	Opened    = "opened"
	NotOpened = "not-opened"
)

// Ask sends a person through the login flow, so that an account passes the same policy and consent as any service.
func (d *Desk) Ask(w http.ResponseWriter, r *http.Request, name string) error {
	g, err := d.Group(name)
	if err != nil {
		return err
	}
	return d.Flow.Begin(w, r, login.Request{
		Protocol: Protocol, Service: g.Service(), Attributes: warrant.Requests,
		Terms: login.Terms{Delegated: true, Apart: true, Powers: []consent.Power{{Key: Scope, Text: "Let you log in by SSH, and keep your name and groups until you give the account up"}}},
	})
}

// adapter implements [login.Downstream].
type adapter struct{ *Desk }

func (d adapter) Service(_ context.Context, id string) (login.Party, error) {
	g, err := d.Group(id)
	if err != nil {
		return login.Party{}, err
	}
	party := login.Party{Name: entity.English(g.Label), Own: true}
	party.ID = id
	return party, nil
}

func (d adapter) Grant(ctx context.Context, request login.Request, grant login.Grant) (login.Delivery, error) {
	g, err := d.Group(request.Service)
	if err != nil {
		return login.Delivery{}, err
	}
	person := grant.Subject.Person
	if person == "" || grant.Once {
		return login.Delivery{}, refusal.Forbidden("Your institution sent no identifier for you, or does not let the hub keep this login.")
	}
	w, err := warrant.Judge(ctx, d.Flow, g.Service(), grant.Subject, false)
	if err != nil {
		return login.Delivery{}, err
	}
	if _, refused := g.admit(w); refused != nil || w.Err() != nil {
		return login.Delivery{}, errors.Join(w.Err(), refused)
	}
	by := approvalOf(grant.Subject, grant.Subject.Received)
	by.Chosen = slices.DeleteFunc(append([]attribute.Name{}, grant.Agreement.Shared...), func(name attribute.Name) bool { return slices.Contains(grant.Agreement.Withheld, name) })
	w.Choose(by.Chosen)
	return login.Delivery{
		Store: func(ctx context.Context, tx db.Querier) error {
			return d.Flow.Community.In(ctx, tx, func(t *txn.T) error {
				_, err := d.open(t, g, person, w.Name, by)
				return err
			})
		},
		Answer: func(w http.ResponseWriter, r *http.Request) error {
			d.settle(r.Context(), g, person)
			return d.report(Opened)(w, r)
		},
	}, nil
}

func (d adapter) Deny(context.Context, login.Request, login.Denial) (login.Delivery, error) {
	return login.Delivery{Answer: d.report(NotOpened)}, nil
}

func (d adapter) report(done string) web.Handler {
	return web.Redirect(d.Flow.Site.Address(ledger.Path + "?done=" + done))
}
