// Package bridge makes the hub a bridging element of the eduGAIN architecture: a Local Federation Adaptor, or a Local Adaptor.
//
// An [Adaptor] gives each inner home and service that has opted in a [Face]: an entity of its own, which other
// federations see in its place. [Outer] is what the hub knows of those. The SAML adapters speak as the faces.
package bridge

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/pki"
	"github.com/fedhub/fedhub/internal/trust/profile"
	"github.com/fedhub/fedhub/internal/trust/selector"
)

// Kind is what a face stands for. It is also a part of its routes.
type Kind string

// The kinds.
const (
	Home    Kind = "homes"    // an inner home, towards other federations
	Service Kind = "services" // an inner service, likewise
	Mirror  Kind = "mirrors"  // a service of another federation, towards inner homes
)

func (k Kind) role() entity.Role {
	if k == Home {
		return entity.RoleIdP
	}
	return entity.RoleSP
}

// Path gives the route of one of a face's operations.
func (k Kind) Path(key, operation string) string {
	return "/saml/" + string(k) + "/" + key + "/" + operation
}

// Key gives the part of a face's entityID that tells whom it stands for.
func Key(id string) string { return strings.TrimPrefix(entity.SHA1(id), entity.SHA1Prefix) }

// IsKey reports whether text has the form of one.
func IsKey(text string) bool {
	return len(text) == len(Key("")) && strings.Trim(text, "0123456789abcdef") == ""
}

// Undated is the AuthnInstant that a home's face gives if the home has not said when the person authenticated.
// It meets no demand for a recent login, whatever software reads it.
var Undated = time.Unix(0, 0)

// AdaptorOf gives the address of the hub that has made a service's face.
func AdaptorOf(id string) (address string, isFace bool) {
	address, _, isFace = strings.Cut(id, "/saml/"+string(Service)+"/")
	return address, isFace
}

// OptIn says who has asked for a face.
type OptIn struct {
	Entities []string
	Category string
}

func (o OptIn) has(e *catalog.Entry) bool {
	return slices.Contains(o.Entities, e.ID) || o.Category != "" && e.Has(entity.Category, o.Category)
}

// Settings are an adaptor's.
type Settings struct {
	// URL is the hub's, and BackChannel that of its listener for other components.
	URL, BackChannel string
	// Component signs for the faces that look outward, and Signer for the mirrors.
	Component, Signer, Decryption keys.Pair
	Rights                        []pki.Right // the component's

	Homes, Services OptIn
	// Select limits who of the inner metadata can opt in.
	Select    selector.Selector
	Profile   profile.Profile
	Registrar string
	// Sirtfi tells that the hub complies. A face claims that only if both do.
	Sirtfi bool
	// Request is what each service's face asks for, beside what the service does.
	Request []attribute.Name
	// OnePerson has each ask for subject-id, so that the hub knows someone as the same at every service.
	OnePerson bool
	Schema    *attribute.Schema
	// MirrorTo are the inner homes that see each outer service as an entity of its own.
	MirrorTo []string

	// Own are the entityIDs of the hub as a proxy, which would loop. SAML1 are the peers that it may speak that to.
	Own, SAML1 []string
	// Local describes a home or a service that has no SAML metadata, or gives nil.
	Local func(ctx context.Context, id string) (*entity.Entity, error)
}

// Adaptor knows the faces.
type Adaptor struct {
	Settings
	Inner *catalog.Catalog
	Outer *Outer
	Now   func() time.Time

	locals atomic.Pointer[map[place]made]
	made   *lru.Cache[version, made]
}

type place struct {
	kind Kind
	key  string
}

// version is one state of a party's description.
type version struct {
	kind   Kind
	digest [sha256.Size]byte
}

// made is a face, or why there is none.
type made struct {
	*Face
	version
	id  string
	err error
}

// New has yet to find the local parties, which [Adaptor.FindLocals] does.
func New(s Settings, inner *catalog.Catalog, outer *Outer, now func() time.Time) *Adaptor {
	const facesKept = 20_000
	a := &Adaptor{Settings: s, Inner: inner, Outer: outer, Now: now}
	a.made, _ = lru.New[version, made](facesKept) // fails only for a size below 1
	a.locals.Store(new(map[place]made))
	return a
}

// ErrNotExposed reports that there is no such face.
var ErrNotExposed = fmt.Errorf("%w: it has not opted in to the confederation, or does not meet its profile", catalog.ErrUntrusted)

// Face gives one by its key, as things stand now.
func (a *Adaptor) Face(kind Kind, key string) (*Face, error) {
	m, found := (*a.locals.Load())[place{kind, key}]
	if !found {
		from := a.Inner
		if kind == Mirror {
			from = &a.Outer.Catalog
		}
		m, found = a.fromMetadata(kind, from.Snapshot(a.Now()).Entry(entity.SHA1Prefix+key))
	}
	if !found || m.err != nil {
		return nil, fmt.Errorf("%.100q is %w", kind.Path(key, "metadata"), ErrNotExposed)
	}
	return m.Face, nil
}

// FaceOf gives that of a party.
func (a *Adaptor) FaceOf(kind Kind, id string) (*Face, error) {
	face, err := a.Face(kind, Key(id))
	if err != nil || face.For != id {
		return nil, fmt.Errorf("%.200q is %w", id, ErrNotExposed)
	}
	return face, nil
}

// ServeMetadata serves a face's, at its entityID.
func (a *Adaptor) ServeMetadata(kind Kind, key string, w http.ResponseWriter, r *http.Request) error {
	face, err := a.Face(kind, key)
	if err != nil {
		return web.NotFound(w, r)
	}
	web.Document(entity.MediaType, face.Document()).ServeHTTP(w, r)
	return nil
}

// Exposed reports whether an inner service has a face.
func (a *Adaptor) Exposed(service string) bool {
	_, err := a.FaceOf(Service, service)
	return err == nil
}

// Owns reports whether an entityID has the form of one of the faces.
func (a *Adaptor) Owns(id string) bool {
	return slices.ContainsFunc([]Kind{Home, Service, Mirror}, func(k Kind) bool { return strings.HasPrefix(id, a.URL+"/saml/"+string(k)+"/") })
}

func (a *Adaptor) optIn(kind Kind) OptIn {
	if kind == Home {
		return a.Homes
	}
	return a.Services
}

// fromMetadata tells whether an entry has asked for a face, and makes that.
func (a *Adaptor) fromMetadata(kind Kind, entry *catalog.Entry) (m made, wanted bool) {
	switch {
	case entry == nil, !slices.Contains(entry.Roles, kind.role()):
		return m, false
	case kind == Mirror:
		if len(a.MirrorTo) == 0 || a.Outer.Inside(entry.ID) {
			return m, false
		}
	case !a.optIn(kind).has(entry), entry.Source.OnDemand():
		return m, false
	default:
		if picked, _ := a.Select.Picks(entry); !picked { // an expression that fails picks nothing
			return made{id: entry.ID, err: errors.New("adaptor.select leaves it out")}, slices.Contains(a.optIn(kind).Entities, entry.ID)
		} else if !entry.Source.Allows(kind.role()) {
			return made{id: entry.ID, err: errors.New("its source is not allowed that role in logins")}, true
		}
	}
	return a.remember(version{kind, entry.Digest}, entry.ID, func() (*Face, error) { return a.faceOfEntry(kind, entry) }), true
}

func (a *Adaptor) remember(v version, id string, build func() (*Face, error)) made {
	m, known := a.made.Get(v)
	if !known {
		m = made{version: v, id: id}
		if m.Face, m.err = build(); !errors.As(m.err, new(*fs.PathError)) {
			a.made.Add(v, m)
		}
	}
	return m
}

// FindLocals looks again for the listed parties that have no SAML metadata. If that fails, none of them has a face.
func (a *Adaptor) FindLocals(ctx context.Context) error {
	found := make(map[place]made)
	for _, kind := range []Kind{Home, Service} {
		for _, id := range a.optIn(kind).Entities {
			e, err := a.Local(ctx, id)
			if err != nil {
				a.locals.Store(new(map[place]made))
				return err
			} else if e != nil && (kind == Home) == (e.IdP != nil) {
				found[place{kind, Key(id)}] = a.remember(version{kind, sha256.Sum256(e.Document())}, id, func() (*Face, error) { return a.face(kind, e) })
			}
		}
	}
	a.locals.Store(&found)
	return nil
}

// onLoopback spares a trial on one machine the need for https.
func (a *Adaptor) onLoopback() bool { return strings.HasPrefix(a.URL, "http:") && web.IsSecure(a.URL) }
