// Package diff tells what changed between two sets of entities. Layout, prefixes, signatures,
// validity and order, but for which endpoint is first, are not changes.
package diff

import (
	"cmp"
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Result lists entities by entityID.
type Result struct {
	Added   []string `json:"added"`
	Removed []string `json:"removed"`
	Changed []Change `json:"changed"`
}

// Change is what one entity gained and lost.
type Change struct {
	EntityID string `json:"entity_id"`
	Added    []Fact `json:"added"`
	Removed  []Fact `json:"removed"`
	// Other is set if something changed that no fact describes, such as a logo.
	Other bool `json:"other"`
}

// Fact is one thing that metadata says.
type Fact struct {
	Kind  string `json:"kind"` // role, key, endpoint, scope, attribute, requested, name, contact or registrar
	Value string `json:"value"`
}

// Compare compares two snapshots.
func Compare(before, after *catalog.Snapshot) (Result, error) {
	result := Result{Added: []string{}, Removed: []string{}, Changed: []Change{}}
	for _, old := range before.Entries {
		if after.Entry(old.ID) == nil {
			result.Removed = append(result.Removed, old.ID)
		}
	}
	for _, current := range after.Entries {
		switch old := before.Entry(current.ID); {
		case old == nil:
			result.Added = append(result.Added, current.ID)
		case old.Digest != current.Digest:
			change, err := Entries(old.Entry, current.Entry)
			if err != nil {
				return Result{}, err
			}
			if change.Other || len(change.Added)+len(change.Removed) > 0 {
				result.Changed = append(result.Changed, change)
			}
		}
	}
	slices.Sort(result.Added)
	slices.Sort(result.Removed)
	slices.SortFunc(result.Changed, func(a, b Change) int { return strings.Compare(a.EntityID, b.EntityID) })
	return result, nil
}

// Entries compares two states of one entity. One that is nil says nothing.
func Entries(before, after *feed.Entry) (Change, error) {
	var sides [2]description
	var id string
	for i, entry := range []*feed.Entry{before, after} {
		if entry == nil {
			continue
		}
		id = entry.ID
		root, err := entry.Element()
		if err != nil {
			return Change{}, err
		}
		sides[i].describe(root, "", "")
		slices.Sort(sides[i].rest)
	}
	return Change{
		EntityID: id, Added: lacking(sides[1].facts, sides[0].facts), Removed: lacking(sides[0].facts, sides[1].facts),
		Other: !slices.Equal(sides[0].rest, sides[1].rest),
	}, nil
}

// lacking gives the facts that are not among others.
func lacking(facts, others []Fact) []Fact {
	known, found := make(map[Fact]bool), []Fact{}
	for _, fact := range others {
		known[fact] = true
	}
	for _, fact := range facts {
		if !known[fact] {
			known[fact], found = true, append(found, fact)
		}
	}
	return found
}

type description struct {
	facts     []Fact
	endpoints []string // the kinds that have been seen
	rest      []string // a hash for each attribute and text that no fact covers
}

func (d *description) add(kind string, parts ...string) {
	d.facts = append(d.facts, Fact{kind, strings.Join(slices.DeleteFunc(parts, func(p string) bool { return p == "" }), " ")})
}

// describe notes what an element says. role is the descriptor that it is in, and path its place.
func (d *description) describe(e *xml.Element, role, path string) {
	path += "/{" + e.Name.Space + "}" + e.Name.Local
	if d.describeWhole(e, role) {
		return
	}
	covered := []string{"validUntil", "cacheDuration", "entityID", "schemaLocation"}
	switch name, isRole := strings.CutSuffix(e.Name.Local, "Descriptor"); {
	case isRole && e.Name.Space == entity.MD.URI && name != "Entity" && name != "Key":
		role = name
		d.add("role", role)
	case e.Is(entity.MDRPI.URI, "RegistrationInfo"):
		covered = append(covered, "registrationAuthority")
		d.add("registrar", e.Attr("registrationAuthority"))
	}
	for _, a := range e.Attrs {
		if !slices.Contains(covered, a.Name.Local) {
			d.rest = append(d.rest, secret.Hash(path, a.Name.Space, a.Name.Local, a.Value.String()))
		}
	}
	if text := strings.Fields(e.Text()); len(text) > 0 {
		d.rest = append(d.rest, secret.Hash(append(text, path)...))
	}
	for child := range e.Elements() {
		d.describe(child, role, path)
	}
}

// describeWhole knows the elements that are one fact, or a few.
func (d *description) describeWhole(e *xml.Element, role string) bool {
	flag := func(name, label string) string {
		if new(saml.Reader).Bool(e, name) {
			return label
		}
		return ""
	}
	switch {
	case e.Is(entity.MD.URI, "KeyDescriptor"):
		key, holdsKey := entity.ReadKey(e)
		if !holdsKey {
			return false
		}
		for each := range xmldsig.Keys(e.First(xmldsig.Namespace, "KeyInfo")) {
			d.add("key", role, string(key.Use), fingerprint(each))
		}
		for _, method := range key.Methods {
			d.rest = append(d.rest, secret.Hash(role, method))
		}
	case e.Attr("Binding") != "":
		binding, index := strings.TrimPrefix(e.Attr("Binding"), "urn:oasis:names:tc:SAML:2.0:bindings:"), e.Attr("index")
		if index != "" {
			index = "index " + index
		}
		// Among like endpoints the first is used, unless an index or a default says otherwise.
		kind, rank := role+e.Name.Local+binding, ""
		if slices.Contains(d.endpoints, kind) {
			rank = "(further)"
		}
		d.endpoints = append(d.endpoints, kind)
		d.add("endpoint", role, e.Name.Local, binding, e.Attr("Location"), e.Attr("ResponseLocation"), index, flag("isDefault", "default"), rank)
	case e.Is(entity.ShibMD.URI, "Scope"):
		d.add("scope", role, e.Text(), flag("regexp", "(regexp)"))
	case e.Is(entity.MDAttr.URI, "EntityAttributes"):
		for a := range e.Elements() {
			for value := range a.Elements() {
				d.add("attribute", a.Attr("Name"), oddFormat(a), "=", value.Text())
			}
		}
	case e.Is(entity.MD.URI, "RequestedAttribute") && e.First(saml.NamespaceAssertion, "AttributeValue") == nil:
		d.add("requested", e.Attr("Name"), oddFormat(e), e.Attr("FriendlyName"), flag("isRequired", "(required)"))
	case e.Is(entity.MDUI.URI, "DisplayName"):
		lang, _ := e.LookupAttr(xml.NamespaceXML, "lang")
		d.add("name", role, lang, strings.Join(strings.Fields(e.Text()), " "))
	case e.Is(entity.MD.URI, "ContactPerson"):
		parts := []string{string(entity.ReadContact(e).Type)}
		for field := range e.Elements() {
			parts = append(parts, field.Text())
		}
		d.add("contact", parts...)
	default:
		return false
	}
	return true
}

func oddFormat(attribute *xml.Element) string {
	if format := attribute.Attr("NameFormat"); format != saml.NameFormatURI {
		return "(format " + cmp.Or(format, "none") + ")"
	}
	return ""
}

// fingerprint names the key itself, so that a renewed certificate can be told from a new key.
func fingerprint(key *xmldsig.Key) string {
	public, certificate, err := key.Decode()
	var info []byte
	if err == nil {
		info, err = x509.MarshalPKIXPublicKey(public)
	}
	if err != nil {
		return fmt.Sprintf("unreadable sha256:%x", sha256.Sum256(certificate))
	}
	text := fmt.Sprintf("sha256:%x", sha256.Sum256(info))
	if end := key.NotAfter(); !end.IsZero() {
		text += " until " + saml.FormatTime(end)
	}
	return text
}
