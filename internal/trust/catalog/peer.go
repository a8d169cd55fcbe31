package catalog

import (
	"errors"
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// ErrUntrusted marks an entity that may not take part in a login.
var ErrUntrusted = errors.New("not trusted")

func untrusted(id, format string, args ...any) error {
	return fmt.Errorf("%.200q is %w: %s", id, ErrUntrusted, fmt.Sprintf(format, args...))
}

// Member gives an entity that is now a SAML 2.0 identity provider, service provider or attribute
// authority of the federation. Its IdP, SP or AA is then not nil.
func (c *Catalog) Member(id string, role entity.Role, now time.Time) (*entity.Entity, *Source, error) {
	return c.member(id, role, false, now)
}

func (c *Catalog) member(id string, role entity.Role, v1 bool, now time.Time) (*entity.Entity, *Source, error) {
	_, err := c.Find(id, now)
	if err != nil {
		return nil, nil, untrusted(id, "its metadata could not be fetched")
	}
	s := c.Snapshot(now)
	entry := s.byID[id]
	if entry == nil {
		return nil, nil, untrusted(id, "%s", s.whyNot(id))
	}
	e, cached := s.parsed.Get(id)
	if !cached {
		if e, err = entry.Load(); err != nil {
			return nil, nil, err
		}
		s.parsed.Add(e.ID, e)
	}
	version := "2.0"
	if v1 {
		e, version = e.AsV1(c.Keys1[id]), "1.1"
	}
	var d *entity.Descriptor
	switch {
	case role == entity.RoleIdP && e.IdP != nil:
		d = &e.IdP.Descriptor
	case role == entity.RoleSP && e.SP != nil:
		d = &e.SP.Descriptor
	case role == entity.RoleAA && e.AA != nil:
		d = &e.AA.Descriptor
	default:
		return nil, nil, untrusted(id, "its metadata has no SAML %s %s role", version, role)
	}
	if entity.Expired(d.ValidUntil, now) {
		return nil, nil, untrusted(id, "its metadata expired at %s", saml.FormatTime(d.ValidUntil))
	}
	return e, entry.Source, nil
}

// Peer is [Catalog.Member] for an entity that may also take part in a login at the hub.
func (c *Catalog) Peer(id string, role entity.Role, now time.Time) (*entity.Entity, error) {
	return c.peer(id, role, false, now)
}

// Peer1 is [Catalog.Peer] for SAML 1.1. The entity has those roles in place of the ones of SAML 2.0,
// each with its Keys1. An identity provider that has no signing key even so is not trusted.
func (c *Catalog) Peer1(id string, role entity.Role, now time.Time) (*entity.Entity, error) {
	e, err := c.peer(id, role, true, now)
	if err == nil && role == entity.RoleIdP && !e.IdP.CanSign() {
		return nil, untrusted(id, "its metadata has no signing key for SAML 1.1, and a KeyName is not enough; name its certificate in the certs of saml.peers")
	}
	return e, err
}

func (c *Catalog) peer(id string, role entity.Role, v1 bool, now time.Time) (*entity.Entity, error) {
	e, from, err := c.member(id, role, v1, now)
	if err == nil && from.State().Gone {
		return nil, untrusted(id, "its metadata has been removed")
	} else if err == nil && !from.Allows(role) {
		return nil, untrusted(id, "its metadata source is not allowed the %s role", role)
	}
	return e, err
}

func (s *Snapshot) whyNot(id string) string {
	for _, p := range s.Problems {
		if p.EntityID == id && id != "" {
			return "its metadata was left out, because " + p.Reason
		}
	}
	return "it is not in the hub's metadata"
}
