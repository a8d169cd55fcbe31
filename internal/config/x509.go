package config

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/credential/certs"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
	"github.com/fedhub/fedhub/internal/trust/client"
	"github.com/fedhub/fedhub/internal/wire/grid"
)

// X509 holds the settings of the certificate authority.
type X509 struct {
	CA        KeyPair      `yaml:"ca,required"`
	Root      *X509Root    `yaml:"root"`
	Namespace grid.Name    `yaml:"namespace,required"`
	Lifetime  Duration     `yaml:"lifetime"`
	Assurance []Assurance  `yaml:"assurance"`
	VOs       []group.Path `yaml:"vos"`
	Clients   []string     `yaml:"clients"`
	// Proxies bounds those of the clients.
	Proxies ProxyLimits `yaml:"proxies"`
	Portals []Portal    `yaml:"portals"`
}

// X509Root names the public files of the offline root.
type X509Root struct {
	Cert Path `yaml:"cert,required"`
	CRL  Path `yaml:"crl,required"`
}

// ProxyLimits bound a proxy.
type ProxyLimits struct {
	Lifetime   Duration   `yaml:"lifetime"`
	PathLength PathLength `yaml:"path_length"`
}

// Portal is a client that may get proxies, and no certificates.
type Portal struct {
	Client      string `yaml:"client,required"`
	ProxyLimits `yaml:",inline"`
}

// PathLength is how often a proxy can be passed on.
type PathLength int

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *PathLength) UnmarshalText(text []byte) error {
	n, err := strconv.Atoi(string(text))
	if err != nil || n < 0 || n > 20 {
		return fmt.Errorf("%q is not a whole number from 0 to 20", text)
	}
	*p = PathLength(n)
	return nil
}

// Assurance is a value of eduPersonAssurance.
type Assurance string

// UnmarshalText takes a URI, or the last word of one of REFEDS's.
func (a *Assurance) UnmarshalText(text []byte) error {
	known := []string{"/ID/unique", "/IAP/low", "/IAP/medium", "/IAP/high", "/profile/cappuccino", "/profile/espresso"}
	if i := slices.IndexFunc(known, func(value string) bool { return value[strings.LastIndex(value, "/")+1:] == string(text) }); i >= 0 {
		text = []byte(attribute.RAF + known[i])
	}
	return setIf(a, text, attribute.IsURI(string(text)), "a URI, or one of unique, low, medium, high, cappuccino and espresso")
}

// X509Login holds the settings of logins by client certificate.
type X509Login struct {
	MutualTLS `yaml:",inline"`
	Homes     []X509Home `yaml:"homes,required"`
}

// X509Home is some certificate authorities whose people log in.
type X509Home struct {
	Name      Name          `yaml:"name,required"`
	Label     string        `yaml:"label,required"`
	CAs       []Path        `yaml:"cas,required"`
	CRLs      []Path        `yaml:"crls"`
	CRLURLs   []WebURL      `yaml:"crl_urls"`
	Subjects  []grid.Prefix `yaml:"subjects"`
	Domains   []Domain      `yaml:"domains"`
	Assurance []Assurance   `yaml:"assurance"`
}

// longestLifetime is about the million seconds that the IGTF allows a short-lived certificate.
const longestLifetime = 11 * day

func (c *Config) checkX509(at yamlfile.Place) {
	x := c.X509
	if x == nil || !c.checkIssuer(at) {
		return
	}
	x.Lifetime = cmp.Or(x.Lifetime, 7*day)
	at.In("lifetime").Refuse(x.Lifetime < hour/60 || x.Lifetime > longestLifetime, "this must be from a minute to 11d")
	at.NotEmptied("assurance", "vos", "clients", "portals")
	for i, vo := range x.VOs {
		at.In("vos").Item(i).Refuse(!grid.IsVOMSName(string(vo)), "name a top-level group, whose name has only ASCII letters, digits, dots, hyphens and underscores")
		at.In("vos").Item(i).Refuse(slices.Contains(x.VOs[:i], vo), "this is already listed")
	}
	checkClients(&x.Clients, at.In("clients"))
	if x.Proxies.check(min(day, x.Lifetime), at.In("proxies")); !at.In("proxies").In("path_length").Given() {
		x.Proxies.PathLength = 5 // a job's way to its storage takes several steps
	}
	all := slices.Clone(x.Clients)
	for i := range x.Portals {
		p, at := &x.Portals[i], at.In("portals").Item(i)
		p.check(min(12*hour, x.Lifetime), at)
		checkClients(&[]string{p.Client}, at.In("client"))
		at.In("client").Refuse(slices.Contains(all, p.Client), "this is already among the clients or the portals")
		all = append(all, p.Client)
	}
	c.OIDC.own = append(c.OIDC.own, client.Resource{ID: certs.Service, Name: "Certificates", Scopes: certs.Scopes, Clients: all})
}

func (p *ProxyLimits) check(usual Duration, at yamlfile.Place) {
	p.Lifetime = cmp.Or(p.Lifetime, usual)
	at.In("lifetime").Refuse(p.Lifetime < hour/60 || p.Lifetime > longestLifetime, "this must be from a minute to 11d")
}

func (c *Config) checkX509Login(at yamlfile.Place) {
	x := c.X509Login
	if x == nil {
		return
	}
	x.check(c.URL, at)
	at.Refuse(!c.HasLogin(), needsLogin)
	at.Refuse(x.TLS == nil && c.TLS == nil, "its listener ends TLS itself, so it needs tls here or at the top")
	at.NotEmptied("homes")
	for i, h := range x.Homes {
		at := at.In("homes").Item(i)
		at.NotEmptied("cas", "crls", "crl_urls", "subjects", "domains", "assurance")
		at.Refuse(h.CRLs == nil && h.CRLURLs == nil, "say where its authorities list what they have revoked, with crls or crl_urls")
		at.In("name").Refuse(slices.ContainsFunc(x.Homes[:i], func(other X509Home) bool { return other.Name == h.Name }), "this is already listed")
		at.In("domains").Refuse(slices.Contains(h.Domains, c.Login.Scopes[0]), "%s is the hub's own", c.Login.Scopes[0])
	}
}
