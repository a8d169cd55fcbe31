package broker

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/registry"
	"github.com/fedhub/fedhub/internal/registry/export"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// partner is an entity as one view has it.
type partner struct {
	*feed.Entry
	// sp and idp are the roles that it has been paired in.
	sp, idp bool
	// gets is what it is shown to request, as a service.
	gets []export.Wish
}

// add takes in an active pair of which it is one side. It leaves out a service that cannot be read, which must not spoil the view of others.
func (p *partner) add(pair registry.Pair, as entity.Role) {
	if as == entity.RoleIdP {
		p.idp = true
	} else if gets, err := pair.Unconverted(); err == nil {
		p.sp, p.gets = true, gets
	}
}

func (p *partner) absent() bool { return !p.sp && !p.idp }

func (p *partner) key() [sha256.Size]byte {
	return sha256.Sum256(fmt.Appendf(nil, "%x %t %t %#v", p.Digest, p.sp, p.idp, p.gets))
}

// shown keeps a pair in one direction from being one in the other.
func (p *partner) shown(spool *feed.Spool) (*feed.Entry, error) {
	if !p.sp && !slices.Contains(p.Roles, entity.RoleSP) {
		return p.Entry, nil
	}
	return p.Edit(spool, func(root *xml.Element) {
		root.Remove(func(role *xml.Element) bool {
			isSP := role.Name.Local == "SPSSODescriptor"
			return strings.HasSuffix(role.Name.Local, "Descriptor") && (isSP && !p.sp || !isSP && !p.idp)
		})
		for sp := range root.All(entity.MD.URI, "SPSSODescriptor") {
			p.request(sp)
		}
	})
}

const (
	// nothing is requested where nothing else is, since SimpleSAMLphp and pysaml2 release everything to a service that names no attribute.
	nothing     = "urn:x-fedhub:no-attribute"
	formatBasic = "urn:oasis:names:tc:SAML:2.0:attrname-format:basic"
)

// request has a service ask for just what the viewer offers it, so that software which releases by metadata needs no rules.
// A standard attribute is there under its short name too, which is what SimpleSAMLphp's stock limit compares.
func (p *partner) request(sp *xml.Element) {
	set := entity.AttributeSet{Name: entity.English(fmt.Sprintf("%.200s", p.Name.In().Value))}
	for _, w := range p.gets {
		a := saml.NewAttribute(w.URI, "", w.Values...)
		if attribute.Standard.Of(w.Name) != nil {
			a.FriendlyName = string(w.Name)
			set.Requested = append(set.Requested, entity.RequestedAttribute{Attribute: saml.Attribute{Name: string(w.Name), NameFormat: formatBasic, Values: a.Values}})
		}
		set.Requested = append(set.Requested, entity.RequestedAttribute{Attribute: a, Required: w.Required})
	}
	if len(set.Requested) == 0 {
		set.Requested = []entity.RequestedAttribute{{Attribute: saml.NewAttribute(nothing, "")}}
	}
	isSet := func(e *xml.Element) bool { return e.Is(entity.MD.URI, "AttributeConsumingService") }
	var indexes []int // its requests may name any
	for e := range sp.Elements() {
		if index, err := strconv.Atoi(xml.Trim(e.Attr("index"))); isSet(e) && err == nil && len(indexes) < 10 {
			indexes = append(indexes, index)
		}
	}
	if sp.Remove(isSet); indexes == nil {
		indexes = []int{0}
	}
	for _, index := range indexes {
		set.Index = &index
		sp.Add(set.Element())
	}
}
