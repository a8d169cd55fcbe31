package entity

import "slices"

// AsV1 gives a copy of the entity with its roles of SAML 1.1 in place of those of SAML 2.0, and with more keys in each.
// A service that signs its requests in either version counts as one that does, so that the other is no way round that.
func (e *Entity) AsV1(more []Key) *Entity {
	p := Parts{AA: e.V1.AA.with(more), PDP: e.V1.PDP.with(more), Authn: e.V1.Authn.with(more)}
	if e.V1.IdP != nil {
		p.IdP = new(*e.V1.IdP)
		p.IdP.Keys = slices.Concat(p.IdP.Keys, more)
	}
	if e.V1.SP != nil {
		p.SP = new(*e.V1.SP)
		p.SP.Keys = slices.Concat(p.SP.Keys, more)
		p.SP.SignsRequests = p.SP.SignsRequests || e.SP != nil && e.SP.SignsRequests
	}
	return e.Playing(p)
}

func (a *Authority) with(more []Key) *Authority {
	if a == nil {
		return nil
	}
	keyed := *a
	keyed.Keys = slices.Concat(a.Keys, more)
	return &keyed
}
