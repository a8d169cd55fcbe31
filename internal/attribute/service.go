package attribute

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// Service is what rules know of a service, in any protocol.
type Service struct {
	ID         string
	Categories []string
	Registrar  string
}

// Audience picks the services that meet all of its parts. A list is met by any of its items,
// and the zero value picks every service.
type Audience struct {
	Services   []string   `yaml:"services"`
	Categories []Category `yaml:"categories"`
	Registrars []string   `yaml:"registrars"`
}

// Includes reports whether a service is picked.
func (a Audience) Includes(s Service) bool {
	return (a.Services == nil || slices.Contains(a.Services, s.ID)) &&
		(a.Registrars == nil || slices.Contains(a.Registrars, s.Registrar)) &&
		(a.Categories == nil || slices.ContainsFunc(a.Categories, s.Has))
}

// Within reports whether every service that it picks is certain to be picked by another.
func (a Audience) Within(other Audience) bool {
	return subset(a.Services, other.Services) && subset(a.Categories, other.Categories) && subset(a.Registrars, other.Registrars)
}

func subset[T comparable](part, whole []T) bool {
	return whole == nil || part != nil && !slices.ContainsFunc(part, func(item T) bool { return !slices.Contains(whole, item) })
}

// Everyone reports whether it has no parts.
func (a Audience) Everyone() bool {
	return a.Services == nil && a.Categories == nil && a.Registrars == nil
}

// Check refuses what looks like every service and would pick none.
func (a Audience) Check(at yamlfile.Place) {
	at.NotEmptied("services", "categories", "registrars")
	at.In("services").Refuse(slices.ContainsFunc(a.Services, func(id string) bool { return id == "all" || strings.Contains(id, "*") }),
		"there is no wildcard; name each entityID, or leave the key out to mean every service")
}

// Category is an entity category.
type Category string

// The categories that come with a bundle of attributes.
const (
	ResearchAndScholarship Category = "http://refeds.org/category/research-and-scholarship"
	Anonymous              Category = "https://refeds.org/category/anonymous"
	Pseudonymous           Category = "https://refeds.org/category/pseudonymous"
	Personalized           Category = "https://refeds.org/category/personalized"
	CodeOfConduct1         Category = "http://www.geant.net/uri/dataprotection-code-of-conduct/v1"
	CodeOfConduct2         Category = "https://refeds.org/category/code-of-conduct/v2"
)

// Categories lists those, and CategoryNames their short names in the same order.
var (
	Categories    = []Category{ResearchAndScholarship, Anonymous, Pseudonymous, Personalized, CodeOfConduct1, CodeOfConduct2}
	CategoryNames = []string{"research-and-scholarship", "anonymous", "pseudonymous", "personalized", "code-of-conduct-v1", "code-of-conduct-v2"}
)

// UnmarshalText takes a URI or a short name. A rule for a misspelt category would never apply.
func (c *Category) UnmarshalText(text []byte) error {
	if i := slices.Index(CategoryNames, string(text)); i >= 0 {
		*c = Categories[i]
		return nil
	}
	if !IsURI(string(text)) {
		return fmt.Errorf("%q is neither a URI nor a short name; %s", text, yamlfile.Suggest(string(text), CategoryNames))
	}
	bare := func(uri string) string { return strings.Trim(strings.TrimLeft(LowerASCII(uri), "htps"), "/") }
	for _, known := range Categories {
		if known != Category(text) && bare(string(known)) == bare(string(text)) {
			return fmt.Errorf("%q is probably meant to be %q", text, known)
		}
	}
	*c = Category(text)
	return nil
}

// Has reports whether the service is in a category.
func (s Service) Has(c Category) bool { return slices.Contains(s.Categories, string(c)) }

// Need is how much an attribute matters to a service.
type Need uint8

// The needs, from least to most.
const (
	Optional  Need = iota // the person may withhold it
	Expected              // it is sent if there is one
	Required              // if it is missing the person is told, and may go on
	Essential             // there is no login without it
)

// Request is a service's wish for one attribute.
type Request struct {
	Name Name `json:"name"`
	// Values, if there are any, are the only ones wanted.
	Values []string `json:"values,omitempty"`
	Need   Need     `json:"need,omitempty"`
	// Naming marks what the protocol makes the person's name of, rather than an attribute.
	Naming bool `json:"naming,omitempty"`
	// Or is an attribute that does as well, if the service gets that anyway.
	Or Name `json:"or,omitempty"`
}
