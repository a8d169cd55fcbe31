package config

import (
	"errors"
	"fmt"
	"slices"
)

// validate checks what no single value shows.
func (c *Config) validate() error {
	var errs []error
	refuse := func(wrong bool, key, reason string) {
		if wrong {
			errs = append(errs, c.At(key, errors.New(reason)))
		}
	}
	secure := c.URL.Scheme == "https"
	refuse(secure && c.TLS == nil && len(c.TrustedProxies) == 0, "url",
		"an https URL needs tls, or trusted_proxies if a reverse proxy ends TLS")
	refuse(!secure && c.TLS != nil, "tls", "the url is http, so TLS would not be used")

	for i, source := range c.Metadata.Sources {
		key := fmt.Sprintf("metadata.sources[%d]", i)
		// An emptied list must not quietly mean "unsigned" or "every role".
		refuse(source.Certs != nil && len(source.Certs) == 0, key+".certs", "name a certificate, or remove the key to trust the source unsigned")
		refuse(source.Roles != nil && len(source.Roles) == 0, key+".roles", "name idp, sp or both, or remove the key")
		refuse(source.AllowLegacy && source.Certs == nil, key+".allow_legacy",
			"this concerns the source's signature, and it has no certs; for a peer's messages, see saml.peers")
	}
	if c.SAML != nil {
		refuse(c.SAML.IdP.EntityID != "" && c.SAML.IdP.EntityID == c.SAML.SP.EntityID, "saml.sp.entity_id", "the hub's two faces need different entityIDs")
		refuse(c.SAML.Sirtfi && c.Contacts.Security == "", "saml.sirtfi", "Sirtfi needs contacts.security")
		for i, peer := range c.SAML.Peers {
			first := slices.IndexFunc(c.SAML.Peers, func(p Peer) bool { return p.EntityID == peer.EntityID })
			refuse(first < i, fmt.Sprintf("saml.peers[%d].entity_id", i), "this peer is already listed")
		}
	}
	return errors.Join(errs...)
}
