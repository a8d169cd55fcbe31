package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
	"github.com/fedhub/fedhub/internal/trust/mds"
	"github.com/fedhub/fedhub/internal/trust/profile"
)

// PKI makes the hub a component of a confederation.
type PKI struct {
	KeyPair `yaml:",inline"`
	CA      Path   `yaml:"ca,required"`
	CRL     Path   `yaml:"crl"`
	CRLURL  WebURL `yaml:"crl_url"`
	// URL, if set, is a listener for other components.
	URL    *PublicURL `yaml:"url"`
	Listen Address    `yaml:"listen"`
}

// Adaptor makes the hub a bridging element.
type Adaptor struct {
	MDS         WebURL            `yaml:"mds,required"`
	Federations []OuterFederation `yaml:"federations,required"`
	Strip       []Removal         `yaml:"strip"`
	Refresh     Duration          `yaml:"refresh"`
	Push        *Push             `yaml:"push"`

	Registrar URI              `yaml:"registrar,required"`
	Profile   profile.Profile  `yaml:"profile"`
	Homes     *OptIn           `yaml:"homes"`
	Services  *OptIn           `yaml:"services"`
	Select    Selection        `yaml:"select"`
	Request   []attribute.Name `yaml:"request"`
	MirrorTo  []string         `yaml:"mirror_to"`
}

// OuterFederation is one whose metadata the adaptor takes from the metadata service.
type OuterFederation struct {
	Name        Name     `yaml:"name,required"`
	Certs       []Path   `yaml:"certs,required"`
	Registrars  []URI    `yaml:"registrars,required"`
	MaxValidity Validity `yaml:"max_validity"`
}

// The names of an adaptor's feeds.
const (
	FacesFeed   Name = "adaptor"
	MirrorsFeed Name = "adaptor-mirrors"
)

func (c *Config) checkPKI(top yamlfile.Place) {
	needed := func(at yamlfile.Place, push *Push) {
		if push != nil && !at.In("token").Given() {
			at.Refuse(c.PKI == nil, "give the peering point's token, or add the pki section for mutual TLS")
			at.In("url").Refuse(!strings.HasPrefix(string(push.URL), "https:"), "with no token, this must be the https address of the service's pki listener")
		}
	}
	for i, f := range c.Metadata.Feeds {
		needed(top.In("metadata").In("feeds").Item(i).In("push"), f.Push)
	}
	if c.Adaptor != nil {
		needed(top.In("adaptor").In("push"), c.Adaptor.Push)
	}
	for i := 0; c.MDS != nil && i < len(c.MDS.Federations); i++ {
		at := top.In("mds").In("federations").Item(i)
		at.Refuse(len(at.Among("token", "component")) != 1, "say who its peering point is, with exactly one of token and component")
		at.In("component").Refuse(at.In("component").Given() && (c.PKI == nil || c.PKI.URL == nil), "this needs the pki section, with a url")
	}
	if p, at := c.PKI, top.In("pki"); p != nil {
		at.Refuse(len(at.Among("crl", "crl_url")) != 1, "say where the authority lists what it has revoked, with exactly one of crl and crl_url")
		if at.In("listen").Refuse(p.Listen != "" && p.URL == nil, "give url too"); p.URL != nil {
			listener := MutualTLS{URL: *p.URL, Listen: p.Listen}
			listener.check(c.URL, at)
			p.Listen = listener.Listen
		}
	}
}

func (c *checker) adaptor(at yamlfile.Place) {
	a := c.Adaptor
	if a == nil {
		return
	}
	at.Refuse(c.SAML == nil || c.PKI == nil || c.Metadata.Signing == nil, "an adaptor needs the saml and pki sections, and metadata.signing")
	at.Refuse(a.Homes == nil && a.Services == nil, "say who has opted in, under homes or services")
	at.In("homes").Refuse(a.Homes != nil && c.PKI != nil && (c.PKI.URL == nil || c.BackChannel == nil), "other federations ask these homes on the back channel, which needs pki.url and the back_channel section")
	at.In("mirror_to").Refuse(a.MirrorTo != nil && a.Homes == nil, "this has no effect without homes")
	at.In("request").Refuse(a.Request != nil && a.Services == nil && a.MirrorTo == nil, "this has no effect without services or mirror_to")
	at.NotEmptied("federations", "request", "mirror_to")
	for key, in := range map[string]*OptIn{"homes": a.Homes, "services": a.Services} {
		at.In(key).Refuse(in != nil && len(in.Entities) == 0 && in.Category == "", "say who has opted in, by entities or category")
	}
	c.selection(a.Select, "adaptor.select")
	at.In("mds").Refuse(!web.IsSecure(string(a.MDS)) || strings.ContainsAny(string(a.MDS), "?#"), "this must be an https address, such as https://mds.example.org%s", mds.Path)
	a.MDS = WebURL(strings.TrimSuffix(strings.TrimSuffix(string(a.MDS), "/"), strings.TrimSuffix(mds.Path, "/")) + mds.Path)
	a.Profile, a.Refresh = cmp.Or(a.Profile, profile.EduGAIN), cmp.Or(a.Refresh, hour/12)
	at.In("refresh").Refuse(a.Refresh > day, "a source is refreshed at least daily")
	unique(c, a.Federations, "adaptor.federations[%d].name", func(f OuterFederation) Name { return f.Name })
	for i := range a.Federations {
		a.Federations[i].MaxValidity = cmp.Or(a.Federations[i].MaxValidity, defaultMaxValidity)
		at.In("federations").Item(i).NotEmptied("certs", "registrars")
	}
	for i := range a.Strip {
		at.In("strip").Item(i).NotEmptied("values")
	}
	for i := range a.Request {
		c.Schema.Resolve(&a.Request[i], at.In("request").Item(i))
	}
	for i, f := range c.Metadata.Feeds {
		c.refuse(slices.Contains([]Name{FacesFeed, MirrorsFeed}, f.Name), fmt.Sprintf("metadata.feeds[%d].name", i), "this is the name of the adaptor's own feed")
	}
}
