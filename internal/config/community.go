package config

import (
	"cmp"
	"net"
	"slices"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/platform/mail"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// Community holds the settings of groups, links, second factors and administration.
type Community struct {
	group.Naming `yaml:",inline"`
	// Key encrypts the seeds of authenticator apps, and mail that waits.
	Key            Secret               `yaml:"key,required"`
	AdminMFA       bool                 `yaml:"admin_mfa"`
	AutoLink       []community.AutoLink `yaml:"auto_link"`
	RemindBefore   Duration             `yaml:"remind_before"`
	AuditRetention Duration             `yaml:"audit_retention"`
	SCIM           []SCIMClient         `yaml:"scim"`
}

// SCIMClient is a service that reads people and groups by SCIM.
type SCIMClient struct {
	Service string `yaml:"service,required"`
	Token   Secret `yaml:"token,required"`
	// Groups are the paths of those that it sees, with all below them.
	Groups  []group.Path `yaml:"groups"`
	Write   bool         `yaml:"write"`
	Suspend bool         `yaml:"suspend"`
}

// Mail names the relay. Without one, mail waits to be read by command.
type Mail struct {
	From     Email         `yaml:"from,required"`
	SMTP     Address       `yaml:"smtp,required"`
	Security mail.Security `yaml:"security"`
	CA       Path          `yaml:"ca"`
	User     string        `yaml:"user"`
	Password Secret        `yaml:"password"`
}

// linkable are the identifiers that are personal, unique everywhere and never reassigned.
var linkable = []attribute.Name{attribute.ORCID, "voPersonCertificateDN"}

// checkCommunity comes before the policy's check, whose rules may name the community's entitlements.
func (c *Config) checkCommunity(top yamlfile.Place) {
	if m, at := c.Mail, top.In("mail"); m != nil {
		host, port, _ := net.SplitHostPort(string(m.SMTP)) // it was checked when it was read
		usual := mail.StartTLS
		if port == "465" {
			usual = mail.TLS
		}
		m.Security = cmp.Or(m.Security, usual)
		at.Refuse(c.Community == nil, "only the community sends mail, and there is no such section")
		at.In("smtp").Refuse(host == "", "name the relay's host, as in smtp.example.org:587")
		at.In("security").Refuse(m.Security == mail.Plain && !web.IsLoopback(host), "mail holds links that grant access, so only a relay on this machine is reached without TLS")
		at.Refuse(len(at.Among("user", "password")) == 1, "give both user and password, or neither")
	}
	k, at := c.Community, top.In("community")
	if k == nil {
		return
	}
	at.Refuse(!c.HasLogin(), needsLogin)
	k.Check(string(c.Login.Scopes[0]), at)
	k.RemindBefore, k.AuditRetention = cmp.Or(k.RemindBefore, 14*day), cmp.Or(k.AuditRetention, 400*day)
	at.In("audit_retention").Refuse(k.AuditRetention < day, "this must be at least a day")
	for i := range k.AutoLink {
		link, at := &k.AutoLink[i], at.In("auto_link").Item(i)
		link.Attribute = attribute.Standard.Canonical(string(link.Attribute))
		at.In("attribute").Refuse(!slices.Contains(linkable, link.Attribute), "only %s are never given to someone else; an e-mail address only suggests a link", attribute.Join(linkable, " and "))
		at.In("homes").Refuse(len(link.Homes) < 2 || slices.Contains(link.Homes, all), "name each of the two or more homes that verify it, since any of them can then log in as the others' people")
		at.Refuse(slices.ContainsFunc(k.AutoLink[:i], func(other community.AutoLink) bool { return other.Attribute == link.Attribute }), "this attribute is already listed")
	}
	for i, client := range k.SCIM {
		at.In("scim").Item(i).In("write").Refuse(client.Write && len(client.Groups) == 0, "name the groups that it may change")
	}
}

// OwnEntitlements are those that no home may assert.
func (c *Config) OwnEntitlements() []attribute.Prefix {
	if c.Community == nil {
		return c.Attributes.OwnEntitlements
	}
	return slices.Concat(c.Attributes.OwnEntitlements, c.Community.Prefixes())
}
