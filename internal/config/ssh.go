package config

import (
	"cmp"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/posix"
	"github.com/fedhub/fedhub/internal/credential/hosts"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
	"github.com/fedhub/fedhub/internal/trust/client"
)

// SSH holds the settings of logins at hosts.
type SSH struct {
	FirstID Count       `yaml:"first_id"`
	Groups  []HostGroup `yaml:"host_groups,required"`
}

// Names lists those of the groups. The section may be nil.
func (s *SSH) Names() (names []string) {
	for i := 0; s != nil && i < len(s.Groups); i++ {
		names = append(names, string(s.Groups[i].Name))
	}
	return names
}

// HostGroup is a group of hosts with one policy.
type HostGroup struct {
	Name     Name           `yaml:"name,required"`
	Label    string         `yaml:"label"`
	Groups   []group.Path   `yaml:"groups"`
	Everyone bool           `yaml:"everyone"`
	Shared   []hosts.Shared `yaml:"shared"`

	CA       Path     `yaml:"ca"`
	Lifetime Duration `yaml:"lifetime"`
	Clients  []string `yaml:"clients"`

	Keys      bool       `yaml:"keys"`
	Recent    Duration   `yaml:"recent_login"`
	Directory *Directory `yaml:"directory"`
}

// Directory is where a group's accounts are written.
type Directory struct {
	URL      LDAPURL `yaml:"url,required"`
	CA       Path    `yaml:"ca"`
	BindDN   string  `yaml:"bind_dn,required"`
	Password Secret  `yaml:"password,required"`
	Base     string  `yaml:"base,required"`
	Homes    string  `yaml:"homes"`
	Shell    string  `yaml:"shell"`
}

// checkIssuer is for the sections that issue credentials.
func (c *Config) checkIssuer(at yamlfile.Place) bool {
	return !at.Refuse(c.Community == nil || c.OIDC == nil, "this needs the community and oidc sections")
}

// checkClients fills in the default, and refuses the word for every client: any that could register itself would be among them.
func checkClients(ids *[]string, at yamlfile.Place) {
	if *ids == nil {
		*ids = []string{client.Terminal}
	}
	at.Refuse(slices.ContainsFunc(*ids, func(id string) bool { return id == client.All || !client.IsID(id) }), "name each client by its ID")
}

func (c *Config) checkSSH(at yamlfile.Place) {
	if c.SSH == nil || !c.checkIssuer(at) {
		return
	}
	const lowestID, highestID = 70_000, 2_000_000_000
	c.SSH.FirstID = cmp.Or(c.SSH.FirstID, posix.DefaultFirstID)
	at.In("first_id").Refuse(c.SSH.FirstID < lowestID || c.SSH.FirstID > highestID, "this must be from %d, above hosts' own accounts, to %d", lowestID, highestID)
	at.NotEmptied("host_groups")
	for i := range c.SSH.Groups {
		g, at := &c.SSH.Groups[i], at.In("host_groups").Item(i)
		g.check(at)
		for _, other := range c.SSH.Groups[:i] {
			at.In("name").Refuse(other.Name == g.Name, "this is already listed")
			at.In("directory").Refuse(g.Directory.sameAs(other.Directory), "%s is written there; each group of hosts needs a base of its own", other.Name)
		}
		c.OIDC.own = append(c.OIDC.own, client.Resource{
			ID: hosts.Service(string(g.Name)), Name: g.Label, Scopes: []client.Scope{{Name: hosts.Scope, Label: hosts.Power}}, Clients: g.Clients,
		})
	}
}

func (g *HostGroup) check(at yamlfile.Place) {
	g.Label, g.Lifetime, g.Recent = cmp.Or(g.Label, string(g.Name)), cmp.Or(g.Lifetime, 12*hour), cmp.Or(g.Recent, 30*day)
	at.NotEmptied("groups", "shared", "clients")
	at.Refuse(g.Groups == nil && !g.Everyone, "say whose members may log in, with groups; or leave that to the access rules, with everyone: true")
	at.Refuse(g.CA == "" && !g.Keys, "say how people log in, with ca for certificates or keys: true")
	at.Refuse(g.CA == "" && len(at.Among("lifetime", "clients")) > 0, "lifetime and clients are for certificates, and there is no ca")
	at.In("lifetime").Refuse(g.Lifetime < hour/60 || g.Lifetime > 7*day, "this must be from a minute to 7d")
	at.In("recent_login").Refuse(g.Recent > 92*day, "the hub forgets a login after three months")
	checkClients(&g.Clients, at.In("clients"))
	for i, s := range g.Shared {
		at.In("shared").Item(i).In("name").Refuse(!posix.IsName(s.Name), "this is not a name of up to 32 lower-case letters, digits, dots, hyphens and underscores")
		at.In("shared").Item(i).In("name").Refuse(posix.IsPersonal(s.Name), "letters and then four digits are the form of people's own accounts, so someone could be given this name")
	}
	if g.Directory != nil {
		g.Directory.check(at.In("directory"))
	}
}

var plainPath = regexp.MustCompile(`^/[A-Za-z0-9._/+-]*$`)

func (d *Directory) check(at yamlfile.Place) {
	d.Homes, d.Shell = cmp.Or(d.Homes, "/home"), cmp.Or(d.Shell, "/bin/bash")
	at.In("homes").Refuse(!plainPath.MatchString(d.Homes), "this is not an absolute path such as /home")
	at.In("shell").Refuse(!plainPath.MatchString(d.Shell) || d.Shell != path.Clean(d.Shell), "this is not an absolute path such as /bin/bash")
	base, err := ldap.ParseDN(d.Base)
	at.In("base").Refuse(err != nil || len(base.RDNs) == 0, "this is not a DN such as dc=example,dc=org")
}

func (d *Directory) sameAs(other *Directory) bool {
	if d == nil || other == nil {
		return false
	}
	ours, ourErr := ldap.ParseDN(d.Base)
	theirs, theirErr := ldap.ParseDN(other.Base)
	return ourErr == nil && theirErr == nil && ours.EqualFold(theirs) && strings.EqualFold(d.URL.Host, other.URL.Host)
}
