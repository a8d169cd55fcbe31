package config

import (
	"cmp"
	"fmt"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/profile"
	"github.com/fedhub/fedhub/internal/trust/selector"
)

// Metadata says whom the hub knows, and what it publishes of them.
type Metadata struct {
	Sources   []Source `yaml:"sources"`
	Signing   *KeyPair `yaml:"signing"`
	Publisher URI      `yaml:"publisher"`
	Feeds     []Feed   `yaml:"feeds"`
}

// Source is where metadata comes from. It has one of Path, URL, MDQ and MDS.
type Source struct {
	Name     Name     `yaml:"name"`
	Path     Path     `yaml:"path"`
	URL      WebURL   `yaml:"url"`
	MDQ      WebURL   `yaml:"mdq"`
	Entities []string `yaml:"entities"`
	MDS      Name     `yaml:"mds"`
	Roles    []Role   `yaml:"roles"`

	Certs       []Path   `yaml:"certs"`
	AllowLegacy bool     `yaml:"allow_legacy"`
	Registrar   URI      `yaml:"registrar"`
	MaxValidity Validity `yaml:"max_validity"`
	MaxShrink   *Percent `yaml:"max_shrink"`
	Refresh     Duration `yaml:"refresh"`
	Timeout     Duration `yaml:"timeout"`
}

// Selection picks entities.
type Selection struct {
	Entities   []string             `yaml:"entities"`
	Roles      []AnyRole            `yaml:"roles"`
	Sources    []Name               `yaml:"sources"`
	Registrars []string             `yaml:"registrars"`
	Categories []URI                `yaml:"categories"`
	Where      *selector.Expression `yaml:"where"`
}

// Feed is a published aggregate.
type Feed struct {
	Name          Name            `yaml:"name,required"`
	Select        Selection       `yaml:"select"`
	OptIn         *OptIn          `yaml:"opt_in"`
	Profile       profile.Profile `yaml:"profile"`
	Strip         []Removal       `yaml:"strip"`
	Add           []Addition      `yaml:"add"`
	ValidFor      Duration        `yaml:"valid_for"`
	CacheDuration Duration        `yaml:"cache_duration"`
	Push          *Push           `yaml:"push"`
}

// OptIn says which entities have asked to be in a feed.
type OptIn struct {
	Entities []string `yaml:"entities"`
	Category URI      `yaml:"category"`
}

// Removal names values of an entity attribute or, with none, all of them.
type Removal struct {
	Name   EntityAttribute `yaml:"name,required"`
	Values []string        `yaml:"values"`
}

// Addition gives values of an entity attribute to some entities.
type Addition struct {
	Name   EntityAttribute `yaml:"name,required"`
	Values []string        `yaml:"values,required"`
	Select Selection       `yaml:"select"`
}

// Push names a metadata service to publish a feed to.
type Push struct {
	URL   web.SecureURL `yaml:"url,required"`
	Token Secret        `yaml:"token"`
}

// MDQ holds the settings of the Metadata Query service.
type MDQ struct {
	Select        Selection `yaml:"select"`
	ValidFor      Duration  `yaml:"valid_for"`
	CacheDuration Duration  `yaml:"cache_duration"`
	CacheMiB      Count     `yaml:"cache_mib"`
}

// MDS holds the settings of the metadata service that federations publish to.
type MDS struct {
	Federations []Federation `yaml:"federations,required"`
}

// Federation is one publisher.
type Federation struct {
	Name        Name     `yaml:"name,required"`
	Token       Secret   `yaml:"token"`
	Component   URI      `yaml:"component"`
	Certs       []Path   `yaml:"certs,required"`
	AllowLegacy bool     `yaml:"allow_legacy"`
	Registrar   URI      `yaml:"registrar"`
	MaxValidity Validity `yaml:"max_validity"`
}

// Discovery holds the settings of the discovery page.
type Discovery struct {
	RemoteLogos bool     `yaml:"remote_logos"`
	Filters     []Filter `yaml:"filters"`
}

// Filter limits the homes that some services are offered.
type Filter struct {
	Services []string  `yaml:"services,required"`
	Select   Selection `yaml:"select,required"`
}

// Metrics says where Prometheus metrics are served.
type Metrics struct {
	Listen Address `yaml:"listen,required"`
}

const (
	hour = Duration(time.Hour)
	day  = 24 * hour

	// defaultMaxValidity is a little over the 28 days that eduGAIN allows a feed.
	defaultMaxValidity = Validity(30 * day)
)

// FillMetadataDefaults completes the metadata sections. Load calls it; so must code that adds to them.
func (c *Config) FillMetadataDefaults() {
	c.Metadata.Publisher = cmp.Or(c.Metadata.Publisher, URI(c.URL.String()))
	for i := range c.Metadata.Sources {
		s := &c.Metadata.Sources[i]
		s.Name = cmp.Or(s.Name, c.freeName(s))
		s.MaxValidity, s.MaxShrink = cmp.Or(s.MaxValidity, defaultMaxValidity), cmp.Or(s.MaxShrink, new(Percent(20)))
		s.Refresh, s.Timeout = cmp.Or(s.Refresh, hour), cmp.Or(s.Timeout, hour/6)
	}
	for i := range c.Metadata.Feeds {
		c.Metadata.Feeds[i].fillDefaults()
	}
	if q := c.MDQ; q != nil {
		q.ValidFor, q.CacheMiB = cmp.Or(q.ValidFor, 7*day), cmp.Or(q.CacheMiB, 16)
		q.CacheDuration = cmp.Or(q.CacheDuration, min(hour, q.ValidFor/4))
	}
	if c.MDS != nil {
		for i := range c.MDS.Federations {
			c.MDS.Federations[i].MaxValidity = cmp.Or(c.MDS.Federations[i].MaxValidity, defaultMaxValidity)
		}
	}
}

var unfitForName = regexp.MustCompile(`^[^a-z0-9]+|[^a-z0-9._-]+`)

// freeName names a source after its file or host.
func (c *Config) freeName(s *Source) Name {
	base := cmp.Or(string(s.MDS), strings.TrimSuffix(strings.TrimSuffix(filepath.Base(string(s.Path)), ".gz"), ".xml"))
	if address, err := url.Parse(string(cmp.Or(s.URL, s.MDQ))); err == nil && address.Host != "" {
		base = address.Hostname()
	}
	base = cmp.Or(unfitForName.ReplaceAllString(strings.ToLower(base), ""), "source")
	base = base[:min(len(base), 60)]
	name := Name(base)
	for n := 2; slices.ContainsFunc(c.Metadata.Sources, func(other Source) bool { return other.Name == name }); n++ {
		name = Name(fmt.Sprintf("%s-%d", base, n))
	}
	return name
}

// NewFeed gives a feed of everything, with the usual lifetimes.
func NewFeed(name Name, push *Push) Feed {
	f := Feed{Name: name, Push: push}
	f.fillDefaults()
	return f
}

func (f *Feed) fillDefaults() {
	f.ValidFor = cmp.Or(f.ValidFor, 14*day)
	f.CacheDuration = cmp.Or(f.CacheDuration, min(6*hour, f.ValidFor/4))
	if f.OptIn != nil {
		f.Profile = cmp.Or(f.Profile, profile.EduGAIN)
	}
}
