package broker

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/registry"
	"github.com/fedhub/fedhub/internal/registry/connect"
	"github.com/fedhub/fedhub/internal/registry/export"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/mdq"
)

// feedFile is a view's aggregate.
const feedFile = "feed.xml"

// ViewURL gives the base of an entity's Metadata Query service and files. Whoever has it can read them.
func (b *Broker) ViewURL(e registry.Entity) string { return b.Site.Address(viewPath + e.View()) }

// view is one request for what an entity may see.
type view struct {
	*Broker
	registry.Entity
	w http.ResponseWriter
	r *http.Request
	t *txn.T
}

var errAbsent = errors.New("absent")

func (b *Broker) registerViews(mux *web.Mux) {
	for path, serve := range map[string]func(*view) error{
		"/entities": (*view).serveFeed, "/" + feedFile: (*view).serveFeed, "/entities/{id...}": (*view).serveOne, "/rules/{file}": (*view).serveRules, connect.BundlePath: (*view).serveBundle,
	} {
		mux.HandleFunc("GET "+viewPath+"{view}"+path, func(w http.ResponseWriter, r *http.Request) {
			r.Header.Del("If-Modified-Since") // a view can change twice in a second; its ETag tells
			roster, err := b.Registry.Source.Current(r.Context(), b.Now())
			if err == nil {
				err = b.Registry.Desk.Read(r.Context(), func(t *txn.T) error {
					if e, known := roster.Viewer(r.PathValue("view")); known {
						return serve(&view{b, e, w, r, t})
					}
					return errAbsent
				})
			}
			if errors.Is(err, errAbsent) { // under no-store, since the next login may make the pair
				http.Error(w, "There is no such view, or nothing of that name in it.", http.StatusNotFound)
			} else if err != nil { // a 404 must never stand for a fault
				b.Site.Log.ErrorContext(r.Context(), "serving a view", "error", err)
				http.Error(w, "The answer could not be made.", http.StatusServiceUnavailable)
			}
		})
	}
}

var errSourceDown = errors.New("a source of metadata is not available")

// broker gives the broker in the roles that face the viewer's.
func (v *view) broker() *partner {
	isSP := slices.Contains(v.Roles, entity.RoleSP)
	return &partner{Entry: v.entry, sp: !isSP || slices.Contains(v.Roles, entity.RoleIdP), idp: isSP}
}

func (v *view) find(id string) (*partner, error) {
	snapshot := v.Registry.Catalog.Snapshot(v.t.Now)
	named := func(entityID string) bool { return id == entityID || id == entity.SHA1(entityID) }
	entry := snapshot.Entry(id)
	switch {
	case named(v.entry.ID):
		return v.broker(), nil
	case entry == nil && len(snapshot.Missing) > 0 && slices.ContainsFunc(v.Registry.Pairs(v.t, v.Entity), func(p registry.Pair) bool { return named(p.Other(v.ID).EntityID) }):
		return nil, errSourceDown
	case entry == nil:
		return nil, errAbsent
	}
	p := &partner{Entry: entry.Entry}
	for as, ids := range map[entity.Role][2]string{entity.RoleSP: {entry.ID, v.EntityID}, entity.RoleIdP: {v.EntityID, entry.ID}} {
		if !slices.Contains(entry.Roles, as) {
			continue
		} else if pair := v.Registry.Between(v.t, ids[0], ids[1]); pair.State == registry.Active {
			p.add(pair, as)
		}
	}
	if p.absent() {
		return nil, errAbsent
	}
	return p, nil
}

func (v *view) signed(p *partner) (*mdq.Answer, error) {
	return v.Answers.Get(p.key(), p.ValidUntil, func(publication feed.Publication) ([]byte, error) {
		entry, err := p.shown(v.Registry.Source.Spool)
		if err != nil {
			return nil, err
		}
		return entry.Sign(publication)
	})
}

func (v *view) serveOne() error {
	p, err := v.find(v.r.PathValue("id"))
	if err != nil {
		return err
	}
	answer, err := v.signed(p)
	if err == nil {
		answer.Send(v.w, v.r, entity.MediaType)
	}
	return err
}

// pairs lists the active ones. A partner whose source is down is left out, since waiting for it would hold back the removal of others.
func (v *view) pairs() ([]registry.Pair, error) {
	return slices.DeleteFunc(v.Registry.Pairs(v.t, v.Entity), func(p registry.Pair) bool { return p.State != registry.Active }), v.t.Fault()
}

// partners begin with the broker, and leave out those that the viewer has from its own federation.
func (v *view) partners(pairs []registry.Pair) []*partner {
	all := []*partner{v.broker()}
	for _, pair := range pairs {
		other := pair.Other(v.ID)
		if pair.Federated() {
			continue
		} else if all[len(all)-1].ID != other.EntityID {
			all = append(all, &partner{Entry: other.Entry.Entry})
		}
		all[len(all)-1].add(pair, other.Role)
	}
	return slices.DeleteFunc(all, (*partner).absent)
}

func (v *view) serveFeed() error {
	pairs, err := v.pairs()
	if err != nil {
		return err
	}
	all := v.partners(pairs)
	name := v.Self.ID + "#" + v.ID
	keys := []byte(name)
	for _, p := range all {
		key := p.key()
		keys = append(keys, key[:]...)
	}
	answer, err := v.Answers.Get(sha256.Sum256(keys), time.Time{}, func(publication feed.Publication) (_ []byte, err error) {
		entries := make([]*feed.Entry, len(all))
		for i := 0; i < len(all) && err == nil; i++ {
			entries[i], err = all[i].shown(v.Registry.Source.Spool)
		}
		if publication.Name = name; err != nil {
			return nil, err
		}
		return feed.Bytes(entries, publication)
	})
	if err == nil {
		answer.Send(v.w, v.r, entity.MediaType)
	}
	return err
}

// rules gives none to an entity that is no identity provider.
func (v *view) rules(pairs []registry.Pair) (map[string][]byte, error) {
	if !v.broker().sp {
		return map[string][]byte{}, nil
	}
	self, err := v.entry.Load()
	if err != nil {
		return nil, err
	}
	releases := []export.Release{export.Home{Schema: v.Registry.Source.Schema()}.For(self, nil)}
	for _, pair := range pairs {
		if pair.IdP.ID != v.ID {
			continue
		} else if release, err := pair.Release(); err == nil { // a service that cannot be read gets nothing
			releases = append(releases, release)
		}
	}
	return export.Files(releases, v.Answers.Publication().ValidUntil), nil
}

func (v *view) serveRules() error {
	pairs, err := v.pairs()
	if err != nil {
		return err
	}
	files, err := v.rules(pairs)
	name := v.r.PathValue("file")
	if err != nil || files[name] == nil {
		return cmp.Or(err, errAbsent)
	}
	v.w.Header().Set("Content-Type", map[bool]string{true: "application/xml", false: "text/plain; charset=utf-8"}[strings.HasSuffix(name, ".xml")])
	v.w.Header().Set("Content-Disposition", `attachment; filename="`+name+`"`)
	_, _ = v.w.Write(files[name]) // a client that has gone needs no answer
	return nil
}

func (v *view) serveBundle() error {
	bundle := connect.Bundle{EntityID: v.EntityID, View: v.ViewURL(v.Entity), Nonce: v.r.URL.Query().Get("nonce"), Metadata: make(map[string]string), Rules: make(map[string]string)}
	if !secret.IsID(bundle.Nonce) {
		return errAbsent
	}
	pairs, err := v.pairs()
	if err != nil {
		return err
	}
	for _, p := range v.partners(pairs) {
		answer, err := v.signed(p)
		if err != nil {
			return err
		}
		bundle.Metadata[strings.TrimPrefix(entity.SHA1(p.ID), entity.SHA1Prefix)+".xml"] = answer.String()
	}
	files, err := v.rules(pairs)
	if err != nil {
		return err
	}
	for name, content := range files {
		bundle.Rules[name] = string(content)
	}
	text, err := connect.Sign(v.Answers.Publisher.Signer.Key, bundle)
	if err == nil {
		v.w.Header().Set("Content-Type", connect.MediaType)
		_, _ = io.WriteString(v.w, text) // a client that has gone needs no answer
	}
	return err
}

// Push tells the webhooks that are due.
func (b *Broker) Push(ctx context.Context) error {
	return b.Registry.Deliver(ctx, func(e registry.Entity) (string, error) {
		return connect.Sign(b.Answers.Publisher.Signer.Key, connect.Notice{EntityID: e.EntityID, Made: b.Now().Unix()})
	})
}
