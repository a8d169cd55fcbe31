package export

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
)

// Offer is an attribute that a home may release. It is written "ID", "ID as URI", and either with "from CONNECTOR".
type Offer struct {
	// ID is what the home's software calls it, and URI what services do, if that is not the usual one for the ID.
	ID, URI string
	// Connector is the data connector that exports it, in a Shibboleth that has no definition for it.
	Connector string
}

var offerSyntax = regexp.MustCompile(`^([A-Za-z][\w.:/-]*)(?: as ([A-Za-z][\w+.-]*:[\w.:/-]+))?(?: from ([A-Za-z][\w.-]*))?$`)

// ReadOffer refuses the names that SimpleSAMLphp's filters take for settings.
func ReadOffer(text string, schema *attribute.Schema) (Offer, error) {
	parts := offerSyntax.FindStringSubmatch(strings.Join(strings.Fields(text), " "))
	if parts == nil || slices.Contains([]string{"class", "priority", "default"}, parts[1]) || strings.HasPrefix(parts[1], "fedhub_") {
		return Offer{}, fmt.Errorf("%.100q is not one attribute such as “mail”, “shoeSize as urn:oid:1.2.3” or “sn from myLDAP”", text)
	}
	o := Offer{parts[1], parts[2], parts[3]}
	if d := schema.Lookup(o.ID); d != nil && (strings.Contains(o.ID, ":") || strings.EqualFold(o.ID, string(d.Name))) {
		o.ID = string(d.Name)
	}
	return o, nil
}

func (o Offer) String() string {
	text := o.ID
	for _, part := range [][2]string{{" as ", o.URI}, {" from ", o.Connector}} {
		if part[1] != "" {
			text += part[0] + part[1]
		}
	}
	return text
}

// Names gives those by which services and rules may mean it.
func (o Offer) Names(schema *attribute.Schema) []attribute.Name {
	return slices.Compact([]attribute.Name{schema.Canonical(cmp.Or(o.URI, o.ID)), schema.Canonical(o.ID)})
}

// Home is an identity provider.
type Home struct {
	Schema *attribute.Schema
	Offers []Offer
}

// NewHome leaves out an offer that cannot be read.
func NewHome(schema *attribute.Schema, offers ...string) Home {
	h := Home{Schema: schema}
	for _, text := range offers {
		if o, err := ReadOffer(text, schema); err == nil {
			h.Offers = append(h.Offers, o)
		}
	}
	return h
}

// Names lists all that it offers.
func (h Home) Names() (all []attribute.Name) {
	for _, o := range h.Offers {
		all = append(all, o.Names(h.Schema)...)
	}
	return all
}
