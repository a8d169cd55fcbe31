package bridge

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/mds"
	"github.com/fedhub/fedhub/internal/trust/pki"
)

// Anyone can make the hub ask the metadata service, so that is bounded.
const (
	askWithin   = 4 * time.Second
	asksASecond = 10
	askAgain    = 10 * time.Second
	asksKept    = 10_000
	mostDomains = 4
)

// Outer is the entities of other federations. They have a catalog of their own, so that nothing
// which trusts or publishes the inner ones can come upon them.
type Outer struct {
	// MDS is the address of the metadata service, up to its federations' names.
	MDS      string
	HTTP     *http.Client
	Verifier *pki.Verifier
	// Inside reports whether an ID is taken in the hub's own federation. Rules and consents go by the ID alone.
	Inside func(id string) bool
	// Reserved reports whether a domain is at or under a scope of the hub's or of an inner home's.
	Reserved func(domain string) bool
	// Own begins the entityIDs of the hub's own faces, which the service also has.
	Own string
	Log *slog.Logger
	Now func() time.Time

	Catalog            catalog.Catalog
	federations        map[string]*federation
	lookUps, locations *rate.Limiter
	asked              *lru.Cache[string, time.Time]
	asking             singleflight.Group
}

// NewOuter completes one whose other fields are set.
func NewOuter(o *Outer) *Outer {
	o.federations, o.lookUps, o.locations = make(map[string]*federation), rate.NewLimiter(asksASecond, 5*asksASecond), rate.NewLimiter(asksASecond, 5*asksASecond)
	o.asked, _ = lru.New[string, time.Time](asksKept) // fails only for a size below 1
	return o
}

// Snapshot implements [discovery.Abroad].
func (o *Outer) Snapshot(now time.Time) *catalog.Snapshot { return o.Catalog.Snapshot(now) }

// LookUp implements [discovery.Abroad].
func (o *Outer) LookUp(id string) {
	if id != "" && len(id) <= entity.MaxID && !strings.HasPrefix(id, o.Own) && o.Snapshot(o.Now()).Entry(id) == nil {
		o.ask(o.lookUps, url.Values{"entityID": {id}})
	}
}

// Locate implements [discovery.Abroad]. The service is told domains, and never who the person is.
func (o *Outer) Locate(domains []string) {
	o.ask(o.locations, url.Values{"homeDomain": domains[max(0, len(domains)-mostDomains):]})
}

// ask takes the service's answer only as a hint at whose signed metadata to fetch.
func (o *Outer) ask(limiter *rate.Limiter, locators url.Values) {
	key := locators.Encode()
	_, _, _ = o.asking.Do(key, func() (any, error) {
		now := o.Now()
		if at, asked := o.asked.Get(key); asked && now.Sub(at) < askAgain || !limiter.AllowN(now, 1) {
			return nil, nil //nolint:nilnil // singleflight's signature; there is no value to give
		}
		o.asked.Add(key, now)
		// The answer serves everyone who waits for it, so no one request's end may cancel it.
		ctx, cancel := context.WithTimeout(context.Background(), askWithin)
		defer cancel()
		matches, err := mds.Search(ctx, o.HTTP, o.MDS, locators)
		if err != nil {
			o.Log.Warn("the metadata service could not be asked", "error", err)
		}
		for _, m := range matches {
			if f := o.federations[m.Federation]; f != nil && o.Snapshot(now).Entry(m.EntityID) == nil {
				f.hurry(ctx, now)
			}
		}
		return nil, err
	})
}

// Home gives an identity provider whose component counts now. Its IdP has only that component's keys,
// and no scope that would let it speak for the hub or for an inner home.
func (o *Outer) Home(id string) (*entity.Entity, error) {
	e, err := o.peer(id, entity.RoleIdP)
	if err != nil {
		return nil, err
	}
	idp := *e.IdP
	idp.Scopes = slices.DeleteFunc(slices.Clone(idp.Scopes), func(s attribute.Scope) bool { return s.Regexp || o.Reserved(s.Value) })
	if idp.Descriptor, err = o.Vet(id, idp.Descriptor, pki.Home); err != nil {
		return nil, err
	}
	return e.Playing(entity.Parts{IdP: &idp, AA: e.AA, PDP: e.PDP, Authn: e.Authn}), nil
}

// Service is the same for a service.
func (o *Outer) Service(id string) (*entity.Entity, error) {
	e, err := o.peer(id, entity.RoleSP)
	if err != nil {
		return nil, err
	}
	sp := *e.SP
	if sp.Descriptor, err = o.Vet(id, sp.Descriptor, pki.Authentication); err != nil {
		return nil, err
	}
	return e.Playing(entity.Parts{SP: &sp}), nil
}

// Has reports whether an ID is another federation's, trusted or not.
func (o *Outer) Has(id string) bool { return o.Snapshot(o.Now()).Entry(id) != nil && !o.Inside(id) }

func (o *Outer) peer(id string, role entity.Role) (*entity.Entity, error) {
	if o.Inside(id) {
		return nil, fmt.Errorf("%.200q is %w as another federation's: it is in the hub's own", id, catalog.ErrUntrusted)
	}
	return o.Catalog.Peer(id, role, o.Now())
}

// Vet keeps of a role's signing keys those of components that count now, run the entity and have a right.
func (o *Outer) Vet(id string, role entity.Descriptor, right pki.Right) (entity.Descriptor, error) {
	why, sound := errors.New("its metadata has no signing key"), false
	role.Keys = slices.DeleteFunc(slices.Clone(role.Keys), func(key entity.Key) bool {
		if !key.For(entity.Signing) {
			return false
		}
		c, err := certificateOf(key)
		if err == nil {
			err = o.Check(c, id, right)
		}
		if err != nil {
			why = err
		}
		sound = sound || err == nil
		return err != nil
	})
	if !sound {
		return entity.Descriptor{}, fmt.Errorf("%.200q is %w: %w", id, catalog.ErrUntrusted, why)
	}
	return role, nil
}

// Check gives nil for the certificate of a component that counts now, runs an entity and has a right.
func (o *Outer) Check(c *x509.Certificate, id string, right pki.Right) error {
	component, err := o.Verifier.Entitled(c, right, o.Now())
	if err != nil {
		return err
	}
	entry := o.Snapshot(o.Now()).Entry(id)
	if entry == nil {
		return fmt.Errorf("%.200q is %w", id, catalog.ErrUntrusted)
	}
	return component.SpeaksFor(id, strings.TrimPrefix(entry.Source.Name, sourcePrefix))
}

func certificateOf(key entity.Key) (*x509.Certificate, error) {
	material, err := key.Material()
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(material.Certificate)
}
