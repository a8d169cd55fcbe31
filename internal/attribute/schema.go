// Package attribute knows what may be said about a person, and who may say it. It and the
// packages under it are pure functions.
//
// A [Schema] names the attributes. [Schema.Collect] turns what a source sent into a [Set],
// and [Schema.Admit] keeps the part of it that the source's [Licence] covers.
package attribute

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// Name is an attribute's short name, such as "mail". It is the same in every protocol.
type Name string

// Scoping says where a value names the domain that its source must own.
type Scoping uint8

// The kinds of scoping.
const (
	Unscoped Scoping = iota
	// IssuerScope is value@domain, where a service takes the domain for the issuer's own.
	IssuerScope
	// ForeignScope is value@domain, where a service knows the domain to be someone else's.
	ForeignScope
	WholeValue
	InURN // SCHAC's urn:schac:kind:country:domain:rest
)

// Definition describes an attribute. Its keys are those by which an operator adds one.
type Definition struct {
	Name Name `yaml:"name,required" json:"name"`
	// URI is its name in SAML 2.0. It is empty for one that never travels as an attribute.
	URI     string   `yaml:"uri,required" json:"uri"`
	Legacy  string   `yaml:"legacy" json:"legacy,omitempty"` // its name in SAML 1
	ADFS    string   `yaml:"adfs" json:"adfs,omitempty"`
	Entra   string   `yaml:"entra" json:"entra,omitempty"`
	Claim   string   `yaml:"claim" json:"claim,omitempty"` // its name in OpenID Connect
	Aliases []string `yaml:"aliases" json:"aliases,omitempty"`

	Label  string `yaml:"label,required" json:"label"` // in plain words
	Syntax Syntax `yaml:"syntax" json:"syntax"`
	Single bool   `yaml:"single" json:"single"`
	// Restricts marks an attribute that can only narrow what a person may do. It is never
	// left out of an answer that should have it.
	Restricts bool `yaml:"restricts" json:"restricts"`

	Scoping Scoping `json:"-"`
	// Issued marks an identifier that the hub issues itself. A home's value for it finds the
	// person, and never reaches a service.
	Issued bool `json:"issued"`
	// Guarded marks an attribute that services take for the community's own word, and that
	// has no scope to tell otherwise. A home needs the operator's leave to assert it.
	Guarded bool `json:"guarded"`
}

func (d *Definition) names() []string {
	if d.URI == "" {
		return nil
	}
	all := append([]string{string(d.Name), d.URI, d.Legacy, d.ADFS, d.Entra, d.Claim}, d.Aliases...)
	return slices.DeleteFunc(all, func(name string) bool { return name == "" })
}

// Schema is the known attributes. It is not changed once it is made.
type Schema struct {
	// Definitions are in the order in which attributes are shown and sent.
	Definitions []*Definition
	byName      map[Name]*Definition
	byAnyName   map[string]*Definition
	strictNames bool
}

// Standard is the schema with no additions.
var Standard = newSchema()

func newSchema() *Schema {
	s := &Schema{byName: make(map[Name]*Definition), byAnyName: make(map[string]*Definition)}
	for _, d := range standard() {
		s.add(d)
	}
	return s
}

func (s *Schema) add(d Definition) {
	s.Definitions, s.byName[d.Name] = append(s.Definitions, &d), &d
	for _, name := range d.names() {
		s.byAnyName[LowerASCII(name)] = &d
	}
}

var shortName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,63}$`)

// NewSchema adds an operator's own attributes to the standard ones. strictNames allows only
// letters, hyphens and spaces in givenName and sn.
func NewSchema(own []Definition, strictNames bool, at yamlfile.Place) *Schema {
	s := newSchema()
	s.strictNames = strictNames
	for i, d := range own {
		at := at.Item(i)
		at.In("name").Refuse(!shortName.MatchString(string(d.Name)), "%q is not a name of letters, digits, hyphens and underscores", d.Name)
		at.In("uri").Refuse(!IsURI(d.URI), "%q is not a URI such as urn:oid:1.2.3 or https://example.org/name", d.URI)
		for _, name := range d.names() {
			if taken := s.Named(name); taken != nil {
				at.Fail(fmt.Errorf("%q is already a name of %s", name, taken.Name))
			}
		}
		if d.Syntax == "" {
			d.Syntax = Text
		}
		if d.Syntax == Scoped || d.Syntax == ScopedAffiliationSyntax {
			d.Scoping = IssuerScope
		}
		d.Guarded = true
		s.add(d)
	}
	return s
}

// Of describes an attribute by its short name. It gives nil for an unknown one.
func (s *Schema) Of(name Name) *Definition { return s.byName[name] }

// Lookup finds an attribute by any name that it travels under, in any letter case. It gives
// nil for an unknown one.
func (s *Schema) Lookup(name string) *Definition { return s.byAnyName[LowerASCII(name)] }

// Named is [Schema.Lookup] for the operator, who may also name what the hub works out.
func (s *Schema) Named(name string) *Definition {
	if LowerASCII(name) == LowerASCII(string(OwnMail)) {
		return s.Of(OwnMail)
	}
	return s.Lookup(name)
}

// Canonical gives the short name of a known attribute, and any other name as it is.
func (s *Schema) Canonical(name string) Name {
	if d := s.Named(name); d != nil {
		return d.Name
	}
	return Name(name)
}

// Resolve turns a name in a file into the short one. It reports an unknown one, and gives nil.
func (s *Schema) Resolve(name *Name, at yamlfile.Place) *Definition {
	d := s.Named(string(*name))
	if d == nil {
		at.Fail(s.Unknown(string(*name)))
		return nil
	}
	*name = d.Name
	return d
}

// Unknown is the error for a name that is not in the schema.
func (s *Schema) Unknown(name string) error {
	if nearest, found := s.Nearest(name); found {
		return fmt.Errorf("unknown attribute %q; did you mean %q?", name, nearest)
	}
	return fmt.Errorf("unknown attribute %q; `fedhub attributes list` shows the known ones, and attributes.define adds one", name)
}

var abbreviations = map[string]Name{"eppn": PrincipalName, "epsa": ScopedAffiliation, "eptid": TargetedID, "epuid": UniqueID, "affiliation": Affiliation, "entitlement": Entitlement}

// Nearest gives the attribute that was probably meant by an unknown name.
func (s *Schema) Nearest(name string) (string, bool) {
	if meant, known := abbreviations[LowerASCII(name)]; known {
		return string(meant), true
	}
	names := make([]string, len(s.Definitions))
	for i, d := range s.Definitions {
		names[i] = string(d.Name)
	}
	return yamlfile.Nearest(name, names)
}

// Names lists the attributes of a set: the known ones in the schema's order, and then the others.
func (s *Schema) Names(set Set) []Name {
	var known, others []Name
	for _, d := range s.Definitions {
		if len(set[d.Name]) > 0 {
			known = append(known, d.Name)
		}
	}
	for name := range set {
		if s.Of(name) == nil {
			others = append(others, name)
		}
	}
	slices.Sort(others)
	return append(known, others...)
}

// Restricts reports whether an attribute is known, and can only narrow what a person may do.
func (s *Schema) Restricts(name Name) bool { return s.Of(name) != nil && s.Of(name).Restricts }
