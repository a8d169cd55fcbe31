package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"time"

	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/registry"
	"github.com/fedhub/fedhub/internal/server"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

const brokerConfig = `url: ` + hubURL + `
metadata: {signing: {key: hub.key, cert: hub.crt}}
saml: {signing: {key: hub.key, cert: hub.crt}, encryption: {key: hub.key, cert: hub.crt}}
community: {namespace: "urn:geant:hub.example", key: "0123456789abcdef0123456789"}
registry: {}
broker: {}
`

// The first service has ownPartners in either hub, and the second as many as there are homes.
const ownPartners = 10

func numbered(role entity.Role, i int) string { return fmt.Sprintf("https://%s%d.example/", role, i) }

// broker times a hub with 100 pairs and one with 100,000 in turn, request by request.
func (b *bench) broker() error {
	sizes, hubs := [][2]int{{10, 10}, {401, 250}}, make([]*server.Server, 2)
	for i, size := range sizes {
		var err error
		if hubs[i], err = newExchange(b.path(fmt.Sprint("broker", i)), size[0], size[1], []int{100, 100_000}[i]); err != nil {
			return err
		}
		defer hubs[i].Close()
	}
	partner := func(i int) string { return "/entities/" + entity.SHA1(numbered(entity.RoleIdP, i%ownPartners)) }
	fmt.Printf("Medians of %d, with 100 and with 100,000 pairs\n", 300*b.runs)
	for _, work := range []struct {
		name   string
		path   func(int) string
		status int
	}{
		{"A partner, of an entity that has 10", func(i int) string { return "sp0" + partner(i) }, http.StatusOK},
		{"A partner, of one that has 10 or 250", func(i int) string { return "sp1" + partner(i) }, http.StatusOK},
		{"A service, of a home that has 10 or 401", func(i int) string { return "idp0/entities/" + entity.SHA1(numbered(entity.RoleSP, i%ownPartners)) }, http.StatusOK},
		{"An entity that is no partner", func(int) string { return "sp0/entities/" + entity.SHA1(numbered(entity.RoleSP, 1)) }, http.StatusNotFound},
		{"The feed of 10 partners", func(int) string { return "sp0/feed.xml" }, http.StatusOK},
	} {
		var times [2][]time.Duration
		for i := range ownPartners + 300*b.runs {
			for j, hub := range hubs {
				request, answer := httptest.NewRequestWithContext(context.Background(), http.MethodGet, hubURL+"/broker/views/"+work.path(i), http.NoBody), httptest.NewRecorder()
				start := time.Now()
				if hub.Handler.ServeHTTP(answer, request); answer.Code != work.status {
					return fmt.Errorf("%s: %d %s", work.name, answer.Code, answer.Body)
				} else if i >= ownPartners { // the first round signs
					times[j] = append(times[j], time.Since(start))
				}
			}
		}
		small, large := middle(times[0]), middle(times[1])
		fmt.Printf("  %-40s %6.3f ms %6.3f ms  ratio %.2f\n", work.name, small, large, large/small)
	}
	return nil
}

// newExchange writes published entities and their pairs straight into the database.
func newExchange(dir string, services, homes, pairs int) (*server.Server, error) {
	key, err := keys.Generate("bench", 2048, time.Now())
	path := filepath.Join(dir, config.FileName)
	if err != nil {
		return nil, err
	} else if err := errors.Join(os.MkdirAll(dir, 0o700), key.Save(filepath.Join(dir, "hub.key"), filepath.Join(dir, "hub.crt")), os.WriteFile(path, []byte(brokerConfig), 0o600)); err != nil {
		return nil, err
	}
	c, err := config.Load(path)
	if err != nil {
		return nil, err
	}
	hub, err := server.New(context.Background(), c, slog.New(slog.DiscardHandler), time.Now)
	if err != nil {
		return nil, err
	}
	return hub, hub.Community.Do(context.Background(), func(t *txn.T) error {
		for role, count := range map[entity.Role]int{entity.RoleSP: services, entity.RoleIdP: homes} {
			for i := range count {
				id, e := fmt.Sprint(role, i), &entity.Entity{ID: numbered(role, i)}
				own := entity.Descriptor{Keys: []entity.Key{entity.NewKey(entity.Signing, key.Certificate)}}
				if role == entity.RoleSP {
					e.SP = &entity.SP{Descriptor: own, ACS: []entity.Endpoint{{Indexed: entity.Indexed{Index: new(0)}, Binding: saml.BindingPOST, Location: e.ID}}}
				} else {
					e.IdP = &entity.IdP{Descriptor: own, SSO: []entity.Endpoint{{Binding: saml.BindingRedirect, Location: e.ID}}}
				}
				t.Insert(`entities (id, entity_id, name, latest, published, view_token, challenge, standing, terms, changed_at, noticed)`, id, e.ID, id, 1, 1, id, "", db.JSON(&registry.Standing{Roles: []entity.Role{role}}), db.JSON(&registry.Terms{Approval: registry.Never}), 1, "")
				t.Insert(`entity_versions (entity, number, document, about)`, id, 1, e.Document(), "{}")
			}
		}
		for i := range pairs {
			sp, idp := 1+(i-ownPartners)/homes, (i-ownPartners)%homes
			if i < ownPartners {
				sp, idp = 0, i
			}
			t.Insert(`pairs (sp, idp, sp_approved, agreed, told, told_at, created_at)`, fmt.Sprint("sp", sp), fmt.Sprint("idp", idp), false, "null", "active", 1, 1)
		}
		t.Exec(`UPDATE registry_changes SET mark = 'filled'`)
		return nil
	})
}
