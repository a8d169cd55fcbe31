package broker

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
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
	"github.com/fedhub/fedhub/internal/wire/xml"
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

// partner is an entity in the roles that it has been paired in.
type partner struct {
	*feed.Entry
	sp, idp bool
}

func (p partner) key() [sha256.Size]byte { return sha256.Sum256(fmt.Append(p.Digest[:], p.sp, p.idp)) }

// narrowed keeps a pair in one direction from being one in the other.
func (p partner) narrowed(spool *feed.Spool) (*feed.Entry, error) {
	if !slices.ContainsFunc(p.Roles, func(role entity.Role) bool { return role == entity.RoleSP && !p.sp || role != entity.RoleSP && !p.idp }) {
		return p.Entry, nil
	}
	return p.Edit(spool, func(root *xml.Element) {
		root.Remove(func(role *xml.Element) bool {
			isSP := role.Name.Local == "SPSSODescriptor"
			return strings.HasSuffix(role.Name.Local, "Descriptor") && (isSP && !p.sp || !isSP && !p.idp)
		})
	})
}

// broker gives the broker in the roles that face the viewer's.
func (v *view) broker() (partner, error) {
	own := v.Registry.Catalog.Snapshot(v.t.Now).Entry(v.EntityID)
	if own == nil {
		return partner{}, v.doubt(errAbsent)
	}
	isSP := slices.Contains(own.Roles, entity.RoleSP)
	return partner{v.entry, !isSP || slices.Contains(own.Roles, entity.RoleIdP), isSP}, nil
}

var errSourceDown = errors.New("a source of metadata is not available")

// doubt keeps a source that is down from looking like a partner that has gone.
func (v *view) doubt(otherwise error) error {
	if len(v.Registry.Catalog.Snapshot(v.t.Now).Missing) > 0 {
		return errSourceDown
	}
	return otherwise
}

func (v *view) find(id string) (p partner, err error) {
	if id == v.entry.ID || id == entity.SHA1(v.entry.ID) {
		return v.broker()
	}
	entry := v.Registry.Catalog.Snapshot(v.t.Now).Entry(id)
	if entry == nil {
		return p, v.doubt(errAbsent)
	}
	active := func(as entity.Role, sp, idp string) bool {
		return slices.Contains(entry.Roles, as) && v.Registry.Between(v.t, sp, idp).State == registry.Active
	}
	if p = (partner{entry.Entry, active(entity.RoleSP, entry.ID, v.EntityID), active(entity.RoleIdP, v.EntityID, entry.ID)}); !p.sp && !p.idp {
		return p, errAbsent
	}
	return p, nil
}

func (v *view) signed(p partner) (*mdq.Answer, error) {
	return v.Answers.Get(p.key(), p.ValidUntil, func(publication feed.Publication) ([]byte, error) {
		entry, err := p.narrowed(v.Registry.Source.Spool)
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

// pairs lists the active ones.
func (v *view) pairs() ([]registry.Pair, error) {
	all := v.Registry.Pairs(v.t, v.Entity)
	if err := v.t.Fault(); err != nil {
		return nil, err
	} else if slices.ContainsFunc(all, func(p registry.Pair) bool { return p.State == registry.Lapsed }) && v.doubt(nil) != nil {
		return nil, errSourceDown
	}
	return slices.DeleteFunc(all, func(p registry.Pair) bool { return p.State != registry.Active }), nil
}

// partners begin with the broker, and leave out those that the viewer has from its own federation.
func (v *view) partners(pairs []registry.Pair) ([]partner, error) {
	first, err := v.broker()
	all := []partner{first}
	for _, pair := range pairs {
		other := pair.Other(v.ID)
		if pair.Federated() {
			continue
		} else if all[len(all)-1].Entry != other.Entry.Entry {
			all = append(all, partner{Entry: other.Entry.Entry})
		}
		last := &all[len(all)-1]
		last.sp, last.idp = last.sp || other.Role == entity.RoleSP, last.idp || other.Role == entity.RoleIdP
	}
	return all, err
}

func (v *view) serveFeed() error {
	pairs, err := v.pairs()
	if err != nil {
		return err
	}
	all, err := v.partners(pairs)
	if err != nil {
		return err
	}
	name := v.Self.ID + "#" + v.ID
	keys := []byte(name)
	for _, p := range all {
		key := p.key()
		keys = append(keys, key[:]...)
	}
	answer, err := v.Answers.Get(sha256.Sum256(keys), time.Time{}, func(publication feed.Publication) (_ []byte, err error) {
		entries := make([]*feed.Entry, len(all))
		for i := 0; i < len(all) && err == nil; i++ {
			entries[i], err = all[i].narrowed(v.Registry.Source.Spool)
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
	own, err := v.broker()
	if err != nil || !own.sp {
		return nil, err
	}
	self, err := v.entry.Load()
	if err != nil {
		return nil, err
	}
	releases := []export.Release{export.Home{Schema: v.Registry.Source.Schema()}.For(self, nil)}
	for _, pair := range pairs {
		if pair.IdP.ID == v.ID {
			release, err := pair.Release()
			if err != nil {
				return nil, err
			}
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
	_, _ = v.w.Write(files[name]) //nolint:gosec // it is no page; and a client that has gone needs no answer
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
	all, err := v.partners(pairs)
	if err != nil {
		return err
	}
	for _, p := range all {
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
		_, _ = io.WriteString(v.w, text) //nolint:gosec // as above
	}
	return err
}

// Push tells the webhooks that are due.
func (b *Broker) Push(ctx context.Context) error {
	return b.Registry.Deliver(ctx, func(e registry.Entity) (string, error) {
		return connect.Sign(b.Answers.Publisher.Signer.Key, connect.Notice{EntityID: e.EntityID, Made: b.Now().Unix()})
	})
}
