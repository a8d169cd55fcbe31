// Package export writes an identity provider's release and conversion rules in its own software's terms. It is pure functions.
//
// What it writes is built of those programs' declarative parts alone. Names that it makes up stand in
// wherever a stranger's text could otherwise be taken for a setting.
package export

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/convert"
	"github.com/fedhub/fedhub/internal/attribute/release"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// Wish is an attribute that a service asks for.
type Wish struct {
	Name     attribute.Name `json:"name"`
	URI      string         `json:"uri"`
	Values   []string       `json:"values,omitempty" jsonschema:"if any, the only ones wanted"`
	Required bool           `json:"required"`
	Or       attribute.Name `json:"or,omitempty" jsonschema:"another that it gets where that is not on offer"`
}

func (w Wish) String() string {
	text := string(w.Name)
	if w.Or != "" {
		text += " or " + string(w.Or)
	}
	if len(w.Values) > 0 {
		text += " (only " + strings.Join(w.Values, " ") + ")"
	}
	return text
}

// Within reports whether some wishes ask for no attribute or value that others do not.
func Within(wishes, others []Wish) bool {
	byName := make(map[attribute.Name]Wish, len(others))
	for _, w := range others {
		byName[w.Name] = w
	}
	return !slices.ContainsFunc(wishes, func(w Wish) bool {
		other, listed := byName[w.Name]
		only := other.Values
		return !listed || w.Or != "" && w.Or != other.Or || len(only) > 0 && (len(w.Values) == 0 || slices.ContainsFunc(w.Values, func(value string) bool { return !slices.Contains(only, value) }))
	})
}

// Wishes lists what a service's metadata and categories ask for, by name.
func Wishes(schema *attribute.Schema, service *entity.Entity) (all []Wish) {
	places := make(map[attribute.Name]int)
	add := func(w Wish, name string) {
		if w.Name, w.URI = schema.Canonical(name), name; schema.Of(w.Name) != nil {
			w.URI = schema.Of(w.Name).URI
		}
		const longest = 8 << 10
		switch i, listed := places[w.Name]; {
		case w.URI == "" || listed && len(all[i].Values) > longest/8 || len(strings.Join(w.Values, " ")) > longest: // which would swell every partner's files
		case !listed:
			places[w.Name], all = len(all), append(all, w)
		case len(all[i].Values) == 0 || len(w.Values) == 0:
			all[i].Values, all[i].Required = nil, all[i].Required || w.Required
		default:
			all[i].Values, all[i].Required = append(all[i].Values, w.Values...), all[i].Required || w.Required
		}
	}
	if service.SP == nil {
		return nil
	}
	usual, _ := entity.Choose(service.SP.AttributeSets, nil)
	for _, set := range service.SP.AttributeSets {
		for _, r := range set.Requested {
			add(Wish{Values: r.Texts(), Required: r.Required && set.Indexed == usual.Indexed}, r.Name)
		}
	}
	for _, category := range service.Values(entity.Category) {
		for _, name := range release.Bundled(schema, attribute.Category(category)) {
			add(Wish{}, string(name))
		}
	}
	for _, need := range service.Values(entity.SubjectIDRequired) {
		if need == "any" {
			add(Wish{Required: true, Or: attribute.SubjectID}, string(attribute.PairwiseID))
		} else if need == string(attribute.SubjectID) || need == string(attribute.PairwiseID) {
			add(Wish{Required: true}, need)
		}
	}
	slices.SortFunc(all, func(a, b Wish) int { return cmp.Compare(a.Name, b.Name) })
	return all
}

// Release is what one service gets of a home.
type Release struct {
	Service *entity.Entity
	Given   []Wish
	Lacking []Wish

	sources []*node // of each of Given
}

// node is a list of values: an attribute that is offered, or what a step makes of others. With no step it is their union.
type node struct {
	id string
	// offer has, as its URI, the name that the home may have changed its ID to.
	offer Offer
	// own tells that the home's software knows how to send it, and scoped that Shibboleth keeps its scope apart.
	own, scoped bool
	inputs      []*node
	step        convert.Step
}

// For works out a service's release.
func (h Home) For(service *entity.Entity, steps []convert.Step) Release {
	count, tag := 0, secret.Hash(service.ID)[:12]
	made := func(n node) *node {
		count++
		n.id = fmt.Sprintf("fedhub_%s_%d", tag, count)
		return &n
	}
	has := make(map[attribute.Name]*node)
	for _, o := range h.Offers {
		n := made(node{offer: o, own: o.URI == "" && string(h.Schema.Canonical(o.ID)) == o.ID})
		if d := h.Schema.Lookup(cmp.Or(o.URI, o.ID)); d != nil {
			n.offer.URI, n.scoped = d.URI, d.Scoping == attribute.IssuerScope
		}
		for _, name := range o.Names(h.Schema) {
			has[name] = n
		}
	}
	for _, step := range steps {
		result := made(node{step: step})
		for _, name := range step.From {
			result.inputs = append(result.inputs, has[name])
		}
		if slices.Contains(result.inputs, nil) {
			continue
		} else if has[step.To] != nil && !step.Replaces {
			result = made(node{inputs: []*node{has[step.To], result}})
		}
		if has[step.To] = result; step.Moves {
			delete(has, step.From[0])
		}
	}
	r := Release{Service: service}
	for _, w := range Wishes(h.Schema, service) {
		if has[w.Name] == nil && has[w.Or] != nil {
			w.Name, w.URI = w.Or, h.Schema.Of(w.Or).URI
		}
		if has[w.Name] == nil {
			r.Lacking = append(r.Lacking, w)
		} else {
			r.Given, r.sources = append(r.Given, w), append(r.sources, made(node{inputs: []*node{has[w.Name]}}))
		}
	}
	return r
}

// ordered lists some nodes and all that they are made of, each after its inputs.
func ordered(ends []*node) (all []*node) {
	seen := make(map[*node]bool)
	var visit func(*node)
	visit = func(n *node) {
		if !seen[n] {
			seen[n] = true
			for _, input := range n.inputs {
				visit(input)
			}
			all = append(all, n)
		}
	}
	for _, n := range ends {
		visit(n)
	}
	return all
}

// The names of the files.
const (
	FilterFile     = "attribute-filter.xml"
	ResolverFile   = "attribute-resolver.xml"
	SimpleSAMLFile = "saml20-sp-remote.php"
)

// Files writes them all. until is when SimpleSAMLphp is to stop believing its own, which holds metadata too.
func Files(releases []Release, until time.Time) map[string][]byte {
	filter, resolver := shibboleth(releases)
	return map[string][]byte{FilterFile: filter, ResolverFile: resolver, SimpleSAMLFile: simpleSAML(releases, until)}
}

// heading also tells the agent that it may replace the file.
const heading = "This file is written by fedhub, and changes to it are lost."
