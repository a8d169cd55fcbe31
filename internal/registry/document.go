package registry

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// parse takes a document of any age, since the registry itself says how long what it publishes is valid.
func (s *Source) parse(document []byte) (*feed.Entry, error) {
	read, err := feed.Read(bytes.NewReader(document), SourceName, feed.Options{}, s.Spool)
	switch {
	case err != nil:
		return nil, err
	case read.Entities != 1:
		return nil, fmt.Errorf("it has %d entities, and a registration is for one", read.Entities)
	case len(read.Entries) == 0:
		return nil, errors.New(read.SetAside[0].Reason)
	}
	return read.Entries[0], nil
}

// entry gives a version as it is, or would be, published.
func (s *Source) entry(e Entity, v Version) (*feed.Entry, error) {
	sent, err := s.parse(v.document)
	if err != nil {
		return nil, err
	}
	return sent.Edit(s.Spool, func(root *xml.Element) { s.dress(root, e, v) })
}

// selfAsserted reports whether an element says what only a registrar may.
func selfAsserted(e *xml.Element) bool {
	return e.Name.Space == entity.MDRPI.URI || e.Name.Space == entity.MDAttr.URI || e.Is(entity.ShibMD.URI, "KeyAuthority") || e.Is(entity.MD.URI, "AdditionalMetadataLocation")
}

// dress takes out what a contact cannot say of their own entity, and puts in what the registry says.
func (s *Source) dress(root *xml.Element, e Entity, v Version) {
	attributes := e.Grants.attributes()
	if sent, err := entity.Parse(root); err == nil {
		attributes = append(attributes, saml.NewAttribute(entity.SubjectIDRequired, "", sent.Values(entity.SubjectIDRequired)...))
	}
	for _, element := range slices.Collect(root.Tree()) {
		if element.Remove(selfAsserted); element.Name.Space == entity.MD.URI {
			element.Set("validUntil", "").Set("cacheDuration", "")
		}
	}
	for _, element := range slices.Collect(root.Tree()) {
		element.Remove(func(child *xml.Element) bool {
			return child.Is(entity.MD.URI, "Extensions") && len(slices.Collect(child.Elements())) == 0
		})
	}
	entity.EditExtensions(root, func(extensions *xml.Element) {
		extensions.Add(entity.Registration(s.Registrar).Set("registrationInstant", saml.FormatTime(e.Registered)))
		entity.AddAttributes(extensions, attributes)
	})
	for sp := range root.All(entity.MD.URI, "SPSSODescriptor") {
		s.declare(sp, e, v.Asks)
		addReturn(sp)
	}
}

// declare replaces the requested attributes, if a contact has listed any.
func (s *Source) declare(sp *xml.Element, e Entity, asks Asks) {
	if len(asks.Required)+len(asks.Optional) == 0 {
		return
	}
	set := entity.AttributeSet{Indexed: entity.Indexed{Index: new(0)}, Name: entity.English(cmp.Or(sp.First(entity.MD.URI, "Extensions").First(entity.MDUI.URI, "UIInfo").First(entity.MDUI.URI, "DisplayName").Text(), e.EntityID))}
	if index, err := strconv.ParseUint(sp.First(entity.MD.URI, "AttributeConsumingService").Attr("index"), 10, 16); err == nil { // its requests may name that
		set.Index = new(int(index))
	}
	for i, name := range slices.Concat(asks.Required, asks.Optional) {
		a := saml.NewAttribute(name, "")
		if d := s.Schema().Lookup(name); d != nil {
			a = saml.NewAttribute(d.URI, string(d.Name))
		}
		set.Requested = append(set.Requested, entity.RequestedAttribute{Attribute: a, Required: i < len(asks.Required)})
	}
	sp.Remove(func(child *xml.Element) bool { return child.Is(entity.MD.URI, "AttributeConsumingService") })
	sp.Add(set.Element())
}

// addReturn gives a service the address for the discovery protocol that its software is known to have. SimpleSAMLphp 1
// leaves that out of its metadata, and so does Shibboleth until it has been set up for a discovery service.
func addReturn(sp *xml.Element) {
	acs := sp.First(entity.MD.URI, "AssertionConsumerService").Attr("Location")
	for _, paths := range [][2]string{{"/module.php/saml/sp/saml2-acs.php/", "/module.php/saml/sp/discoresp.php"}, {"/Shibboleth.sso/", "/Shibboleth.sso/Login"}} {
		if base, _, is := strings.Cut(acs, paths[0]); is && sp.First(entity.MD.URI, "Extensions").First(entity.Disco.URI, "DiscoveryResponse") == nil {
			entity.EditExtensions(sp, func(extensions *xml.Element) {
				extensions.Add(entity.Disco.New("DiscoveryResponse").Set("Binding", entity.Disco.URI).Set("Location", base+paths[1]).Set("index", "1"))
			})
		}
	}
}

// Grants are what an operator says of an entity.
type Grants struct {
	Categories     []string `json:"categories,omitempty"`
	Supports       []string `json:"supports,omitempty" jsonschema:"the categories that an identity provider releases attributes for"`
	Certifications []string `json:"certifications,omitempty" jsonschema:"of assurance, such as https://refeds.org/sirtfi"`
}

func (g Grants) attributes() []saml.Attribute {
	return []saml.Attribute{saml.NewAttribute(entity.Category, "", g.Categories...), saml.NewAttribute(entity.CategorySupport, "", g.Supports...), saml.NewAttribute(entity.Certification, "", g.Certifications...)}
}

// tidyList trims a typed list, and gives each item its usual form.
func tidyList(what string, list *[]string, most int, read func(string) (string, error)) error {
	var kept []string
	for _, item := range *list {
		if item = strings.TrimSpace(item); item == "" {
			continue
		} else if len(kept) == most || len(item) > entity.MaxID {
			return refusal.Invalid("%s: the limit is %d, of %d bytes each.", what, most, entity.MaxID)
		}
		item, err := read(item)
		if err != nil {
			return refusal.Invalid("%s: %v.", what, err)
		} else if !slices.Contains(kept, item) {
			kept = append(kept, item)
		}
	}
	*list = kept
	return nil
}

func readURI(text string) (string, error) {
	if !attribute.IsURI(text) || attribute.CheckText(text) != nil {
		return "", fmt.Errorf("%.100q is not a URI", text)
	}
	return text, nil
}

func readCategory(text string) (string, error) {
	var c attribute.Category
	err := c.UnmarshalText([]byte(text))
	return string(c), err
}
