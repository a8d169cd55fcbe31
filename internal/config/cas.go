package config

import (
	"cmp"
	"slices"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/downstream/cas"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// CAS holds the settings of the CAS server.
type CAS struct {
	Services []CASService `yaml:"services,required"`
	// CA vouches for the services' TLS certificates, when they are told of a logout.
	CA Path `yaml:"ca"`
}

// CASService is an application that logs people in by CAS.
type CASService struct {
	Listing  `yaml:",inline"`
	URLs     []cas.Site       `yaml:"urls,required"`
	User     attribute.Name   `yaml:"user"`
	Request  []attribute.Name `yaml:"request"`
	Homes    []string         `yaml:"homes"`
	NoLogout bool             `yaml:"no_logout"`
}

func (c *Config) checkCAS(at yamlfile.Place) {
	if c.CAS == nil {
		return
	}
	at.NotEmptied("services")
	var sites []cas.Site
	for i := range c.CAS.Services {
		s, at := &c.CAS.Services[i], at.In("services").Item(i)
		at.NotEmptied("urls", "request", "homes", "categories")
		at.In("name").Refuse(slices.ContainsFunc(c.CAS.Services[:i], func(other CASService) bool { return other.Name == s.Name }), "this is already listed")
		for j, site := range s.URLs {
			at.In("urls").Item(j).Refuse(slices.ContainsFunc(sites, site.Alike), "this is already listed, or one that a web server may take for the same")
			sites = append(sites, site)
		}
		for j := range s.Request {
			d := c.Schema.Resolve(&s.Request[j], at.In("request").Item(j))
			at.In("request").Item(j).Refuse(d != nil && d.URI == "", "the hub works this out; request mail")
		}
		s.User = cmp.Or(s.User, attribute.SubjectID)
		if d := c.Schema.Resolve(&s.User, at.In("user")); d != nil {
			s.checkUser(d, at.In("user"))
		}
	}
}

// homeKeys are the standard attributes that tell the people of one home apart, and that no linked login can supply.
var homeKeys = []attribute.Name{"uid", "employeeNumber", attribute.ExternalID, "voPersonApplicationUID", "voPersonSoRID"}

func (s *CASService) checkUser(d *attribute.Definition, at yamlfile.Place) {
	const instead = "use subject-id, pairwise-id, eduPersonPrincipalName or ownMail"
	// A restriction is also taken from the person's other logins.
	custom := attribute.Standard.Of(d.Name) == nil && !d.Restricts
	switch {
	case d.Issued || slices.Contains(ownedKeys, d.Name):
	case custom || slices.Contains(homeKeys, d.Name):
		at.Refuse(len(s.Homes) != 1, "two homes could give the same %s to different people; %s, or name the one home under homes", d.Name, instead)
	default:
		at.Refuse(true, "two homes could give the same %s to different people, and so could one; %s", d.Name, instead)
	}
}
