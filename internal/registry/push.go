package registry

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/registry/connect"
)

// Push is news that has yet to reach an entity's webhook. It says only that something has changed, so any number of changes are one.
type Push struct {
	Tries int       `json:"tries"`
	Due   time.Time `json:"next_try"`
	Fault string    `json:"fault" jsonschema:"of the latest try"`

	entity, turn string
}

const selectPushes = `SELECT entity, turn, tries, due_at, fault FROM pushes`

func (p *Push) columns() []any { return []any{&p.entity, &p.turn, &p.Tries, db.Time(&p.Due), &p.Fault} }

// push keeps the wait of a webhook that is failing, so that nobody can have the hub call an address over and over.
func (e Entity) push(t *txn.T) {
	if e.Terms.Webhook != "" {
		t.Exec(`INSERT INTO pushes (entity, turn, tries, due_at, fault) VALUES ($1, $2, 0, $3, '') ON CONFLICT (entity) DO UPDATE SET turn = excluded.turn`, e.ID, secret.NewID(), db.Time(&t.Now))
	}
}

// Pending gives what waits for its webhook, or nil.
func (e Entity) Pending(t *txn.T) *Push {
	if p, waits := txn.One(t, (*Push).columns, selectPushes+` WHERE entity = $1`, e.ID); waits {
		return &p
	}
	return nil
}

// Notifier writes the signed body for an entity's webhook.
type Notifier func(Entity) (string, error)

const pushWithin = 20 * time.Second

// Deliver makes the pushes that are due. Of several callers and nodes, one makes each.
func (r *Registry) Deliver(ctx context.Context, write Notifier) error {
	const atOnce = 8
	var due []Push
	if err := r.Desk.Read(ctx, func(t *txn.T) error {
		due = txn.All(t, (*Push).columns, selectPushes+` WHERE due_at <= $1 ORDER BY due_at LIMIT $2`, db.Time(&t.Now), atOnce)
		return nil
	}); err != nil {
		return err
	}
	var group errgroup.Group
	for _, p := range due {
		group.Go(func() error { return r.deliver(ctx, p, write) })
	}
	return group.Wait()
}

func (r *Registry) deliver(ctx context.Context, p Push, write Notifier) error {
	const firstWait, longestWait, tellAt, mostTries = 2 * time.Second, time.Hour, 12, 180
	var e Entity
	var ours bool
	if err := r.Desk.Do(ctx, func(t *txn.T) error {
		e, _ = Find(t, p.entity) // one that has gone has no webhook
		ours = t.Exec(`UPDATE pushes SET due_at = $1 WHERE entity = $2 AND due_at = $3`, t.Now.Add(2*pushWithin).UnixMilli(), p.entity, db.Time(&p.Due))
		return nil
	}); err != nil || !ours {
		return err
	}
	began := r.Desk.Now()
	fault := r.post(ctx, e, write)
	return r.Desk.Do(ctx, func(t *txn.T) error {
		if fault == nil || p.Tries+1 >= mostTries {
			t.Exec(`DELETE FROM pushes WHERE entity = $1 AND turn = $2`, p.entity, p.turn)
			t.Exec(`UPDATE pushes SET tries = 0, due_at = $1, fault = '' WHERE entity = $2`, t.Now.Add(t.Now.Sub(began)).UnixMilli(), p.entity) // a slow one leaves others their turn
			return nil
		}
		p.Fault = strings.ToValidUTF8(fmt.Sprintf("%.300q", fault.Error()), "")
		t.Exec(`UPDATE pushes SET tries = tries + 1, due_at = $1, fault = $2 WHERE entity = $3`, t.Now.Add(min(firstWait<<min(p.Tries, tellAt), longestWait)).UnixMilli(), p.Fault, p.entity)
		if p.Tries+1 == tellAt {
			e.tell(t, "The webhook of "+e.EntityID+" is failing", "It is tried for a week. The latest fault is "+p.Fault+".")
		}
		return nil
	})
}

func (r *Registry) post(ctx context.Context, e Entity, write Notifier) error {
	if e.Terms.Webhook == "" || e.Published == 0 {
		return nil
	}
	body, err := write(e)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, pushWithin)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.Terms.Webhook, strings.NewReader(body))
	if err != nil {
		return errors.New("the address cannot be used")
	}
	request.Header.Set("Content-Type", connect.MediaType)
	reply, err := outbound.Do(r.client, request)
	if err == nil && reply.Status/100 != 2 {
		err = reply.Unexpected()
	}
	return err
}
