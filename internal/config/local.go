package config

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
	"github.com/fedhub/fedhub/internal/policy/aggregate"
	"github.com/fedhub/fedhub/internal/upstream/local"
)

// Listing is how a home or a service that has no metadata is described.
type Listing struct {
	Name           Name                 `yaml:"name,required"`
	Label          string               `yaml:"label,required"`
	Description    string               `yaml:"description"`
	InformationURL WebURL               `yaml:"information_url"`
	PrivacyURL     WebURL               `yaml:"privacy_url"`
	Categories     []attribute.Category `yaml:"categories"`
}

// LocalHome is one of a site's own systems that people log in at. It has one of LDAP, CAS and Headers.
type LocalHome struct {
	Listing    `yaml:",inline"`
	Domains    []Domain      `yaml:"domains,required"`
	Attributes []local.Field `yaml:"attributes"`
	Class      URI           `yaml:"class"`
	CA         Path          `yaml:"ca"`

	LDAP    *LDAPHome   `yaml:"ldap"`
	CAS     *CASHome    `yaml:"cas"`
	Headers *HeaderHome `yaml:"headers"`
}

// LDAPHome is a directory.
type LDAPHome struct {
	URL             LDAPURL            `yaml:"url,required"`
	BindDN          string             `yaml:"bind_dn"`
	Password        Secret             `yaml:"password"`
	Base            string             `yaml:"base,required"`
	ActiveDirectory bool               `yaml:"active_directory"`
	Filter          attribute.Template `yaml:"filter"`
	User            string             `yaml:"user"`
	Key             string             `yaml:"key"`
	Timeout         Duration           `yaml:"timeout"`
}

// CASHome is a CAS server.
type CASHome struct {
	URL     web.SecureURL `yaml:"url,required"`
	Version Count         `yaml:"version"`
	Logout  bool          `yaml:"logout"`
}

// HeaderHome is a reverse proxy that logs people in.
type HeaderHome struct {
	Secret    Secret        `yaml:"secret,required"`
	User      string        `yaml:"user,required"`
	URL       *PublicURL    `yaml:"url"`
	Separator string        `yaml:"separator"`
	LogoutURL web.SecureURL `yaml:"logout_url"`
}

// fieldName is what both LDAP and HTTP take as a name, and CAS's usual ones.
var fieldName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.;-]*$`)

func (c *Config) checkLocalHomes(at yamlfile.Place) {
	at.Refuse(c.LocalHomes != nil && !c.HasLogin(), needsLogin)
	for i := range c.LocalHomes {
		h, at := &c.LocalHomes[i], at.Item(i)
		at.NotEmptied("domains", "attributes", "categories")
		at.In("name").Refuse(slices.ContainsFunc(c.LocalHomes[:i], func(other LocalHome) bool { return other.Name == h.Name }), "this is already listed")
		for j := range h.Attributes {
			c.checkField(h, &h.Attributes[j], at.In("attributes").Item(j))
		}
		switch {
		case at.Refuse(len(at.Among("ldap", "cas", "headers")) != 1, "a local home needs exactly one of ldap, cas and headers"):
		case h.LDAP != nil:
			at.In("class").Refuse(attribute.IsMFA(string(h.Class)), "a directory checks only a password")
			h.LDAP.check(at.In("ldap"))
		case h.CAS != nil:
			at.In("cas").In("version").Refuse(h.CAS.Version != 0 && h.CAS.Version != 2 && h.CAS.Version != 3, "this is 2 or 3")
			h.CAS.URL = web.SecureURL(strings.TrimSuffix(strings.TrimSuffix(string(h.CAS.URL), "/"), "/login"))
			at.In("cas").In("url").Refuse(strings.ContainsAny(string(h.CAS.URL), "?#"), "give what comes before /login, with no query")
		case h.Headers != nil:
			at.In("ca").Refuse(h.CA != "", "the hub does not call such a home")
			at.In("headers").In("user").Refuse(!fieldName.MatchString(h.Headers.User) || isSecretHeader(h.Headers.User), "this is not the name of a header that can hold a login name")
		}
	}
}

func isSecretHeader(name string) bool {
	return slices.ContainsFunc([]string{local.SecretHeader, "Cookie", "Authorization"}, func(header string) bool { return strings.EqualFold(header, name) })
}

func (c *Config) checkField(h *LocalHome, f *local.Field, at yamlfile.Place) {
	if at.Refuse(f.From != "" && f.Value != "", "give from or value, and not both") {
		return
	} else if f.Value == "" {
		at.Refuse(h.Headers != nil && f.From == "", "say which header it comes in, as in {name: %s, from: X-Remote-%[1]s}", f.Name)
		f.From = cmp.Or(f.From, string(f.Name))
		at.Refuse(!fieldName.MatchString(f.From), "%q is not the name of a field; say where it comes from with from", f.From)
		at.Refuse(isSecretHeader(f.From) || strings.Contains(strings.ToLower(f.From), "password") || strings.EqualFold(f.From, "unicodePwd"), "%s is a secret, and must not become an attribute", f.From)
	}
	converted := slices.ContainsFunc(c.Attributes.Conversions, func(v Conversion) bool {
		return v.Loaded.RuleSet != nil && (v.Loaded.AllHomes || slices.Contains(v.Homes, local.ID(string(h.Name)))) && v.Loaded.Reads(f.Name)
	})
	if c.Schema.Lookup(string(f.Name)) == nil && converted {
		return
	}
	if d := c.Schema.Resolve(&f.Name, at); d != nil {
		at.Refuse(d.URI == "" || d.Name == attribute.TargetedID, "the hub works %s out", d.Name)
		if at.Refuse(f.Value != "" && (d.Issued || d.Name == attribute.PrincipalName), "everyone would be the same person"); f.Value != "" {
			at.In("value").Fail(c.checkConstant(h, d, f.Value))
		}
	}
}

// checkConstant refuses a value that would be dropped at every login.
func (c *Config) checkConstant(h *LocalHome, d *attribute.Definition, value string) error {
	if err := c.Schema.Check(d, value); err != nil || d.Scoping == attribute.Unscoped {
		return err
	}
	licence := attribute.Licence{Attribute: func(*attribute.Definition) string { return "" }}
	for _, domain := range h.Domains {
		licence.Scopes = append(licence.Scopes, attribute.Scope{Value: string(domain)})
	}
	if _, dropped := c.Schema.Admit(attribute.Set{d.Name: {{Text: value}}}, licence); len(dropped) > 0 {
		return fmt.Errorf("the scope of %q is not among the home's domains", value)
	}
	return nil
}

func (l *LDAPHome) check(at yamlfile.Place) {
	user, key, filter := "uid", "entryUUID", "(%s={user})"
	if l.ActiveDirectory {
		user, key, filter = "sAMAccountName", "objectGUID", "(&(objectCategory=person)(objectClass=user)(|(%s={user})(userPrincipalName={user})))"
	}
	l.User, l.Key, l.Timeout = cmp.Or(l.User, user), cmp.Or(l.Key, key), cmp.Or(l.Timeout, defaultTimeout)
	at.In("timeout").Refuse(l.Timeout > maxTimeout, "a person waits for this; the most is 30s")
	at.Refuse(len(at.Among("bind_dn", "password")) == 1, "bind_dn and password go together")
	if at.Refuse(!fieldName.MatchString(l.User) || !fieldName.MatchString(l.Key), "user and key are names of attributes") {
		return
	} else if !at.In("filter").Given() {
		at.Fail(l.Filter.UnmarshalText(fmt.Appendf(nil, filter, l.User)))
	}
	sound := len(l.Filter.Names) > 0 && !slices.ContainsFunc(l.Filter.Names, func(name attribute.Name) bool { return name != "user" })
	at.In("filter").Refuse(!sound || aggregate.CheckFilter(l.Filter) != nil, "this is not an LDAP filter with {user} for what the person types, such as (uid={user})")
}
