package server

import (
	"cmp"
	"time"

	"github.com/fedhub/fedhub/internal/config"
	downstream "github.com/fedhub/fedhub/internal/downstream/saml"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// saml1Keys gives the keys of the peers' certs, by entityID.
func saml1Keys(c *config.Config, f *files) map[string][]entity.Key {
	all := make(map[string][]entity.Key)
	for _, peer := range cmp.Or(c.SAML, new(config.SAML)).Peers {
		trust, _ := f.trust(peer.Certs, peer.AllowLegacy)
		for _, key := range trust.Keys {
			all[peer.EntityID] = append(all[peer.EntityID], entity.PinnedKey(key))
		}
	}
	return all
}

// addSAML1 counts the homes that only SAML 1.1 reaches, and warns of peers that have it switched on in vain or at a risk.
func (r *Report) addSAML1(c *config.Config, peers *catalog.Catalog, now time.Time) {
	for _, peer := range cmp.Or(c.SAML, new(config.SAML)).Peers {
		entry := peers.Snapshot(now).Entry(peer.EntityID)
		if !peer.SAML1 || entry == nil {
			continue
		}
		if entry.Home1 && !entry.Home {
			_, err := peers.Peer1(peer.EntityID, entity.RoleIdP, now)
			if r.warnIf(err != nil, "saml.peers: %v", err); err == nil {
				r.Homes++
			}
		}
		_, err := peers.Peer(peer.EntityID, entity.RoleSP, now)
		r.warnIf(entry.Home || err == nil, "saml.peers sets saml1 for %q, which also speaks SAML 2.0; take it off unless the peer needs the weaker version", peer.EntityID)
		if service, err := peers.Peer1(peer.EntityID, entity.RoleSP, now); err == nil {
			r.warnOfService1(peer, service.SP)
		}
	}
}

func (r *Report) warnOfService1(peer config.Peer, sp *entity.SP) {
	r.warnIf(sp.SignsRequests || peer.SignedRequests, "saml.peers sets saml1 for %q, which must sign its requests, so all that it sends in SAML 1.1 are refused", peer.EntityID)
	r.warnIf(peer.Attributes == downstream.Pull && !sp.CanSign(), "saml.peers has %q pull its attributes, but it has no key to prove a query in SAML 1.1; name its certificate in certs", peer.EntityID)
}
