package group

import (
	"cmp"
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// Path is a group's name below those of the groups above it, as it stands in an entitlement.
type Path string

// Plain gives it as people read it.
func (p Path) Plain() string { return plain(strings.ReplaceAll(string(p), ":", " › ")) }

func plain(escaped string) string {
	text, _ := url.PathUnescape(escaped) // the hub has escaped it
	return text
}

// Within reports whether it is another, or below that.
func (p Path) Within(other Path) bool { return strings.HasPrefix(string(p)+":", string(other)+":") }

// Top gives the path of its virtual organisation.
func (p Path) Top() Path {
	top, _, _ := strings.Cut(string(p), ":")
	return Path(top)
}

func (p Path) parent() Path { return p[:max(0, strings.LastIndex(string(p), ":"))] }

// key is the same for paths that some service might take for the same. A space sorts before all else in a name.
func (p Path) key() string {
	return strings.ToLower(strings.ToUpper(norm.NFKC.String(plain(strings.ReplaceAll(string(p), ":", " / ")))))
}

var nameSyntax = regexp.MustCompile(`^[\p{L}\p{N}]([\p{L}\p{M}\p{N} ._-]{0,61}[\p{L}\p{M}\p{N}])?$`)

var notInName = regexp.MustCompile(`[^\p{L}\p{M}\p{N} ._-]+`)

// NameFor makes a name of a title.
func NameFor(title string) string {
	name := []rune(strings.Trim(notInName.ReplaceAllString(title, "-"), " ._-"))
	return strings.Trim(string(name[:min(len(name), 63)]), " ._-")
}

// escape gives a name of a group or a role as AARC-G069 writes it.
func escape(what, name string) (string, error) {
	if name = norm.NFC.String(strings.TrimSpace(name)); !nameSyntax.MatchString(name) {
		return "", refusal.Invalid("The name of a %s has up to 63 letters and digits, with spaces, dots, hyphens or underscores between them.", what)
	}
	return url.PathEscape(name), nil
}

// Form is a way to write a membership.
type Form string

// The forms.
const (
	G069      Form = "g069"
	G002      Form = "g002"
	Blueprint Form = "blueprint-2017"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (f *Form) UnmarshalText(text []byte) error {
	return yamlfile.OneOf(f, text, G069, G002, Blueprint)
}

// Naming says how groups become entitlements.
type Naming struct {
	Namespace string `yaml:"namespace,required"`
	Authority string `yaml:"authority"`
	// Mace is the registered part of the 2017 form's urn:mace:NAMESPACE:AUTHORITY.
	Mace  string     `yaml:"mace_namespace"`
	Forms []FormRule `yaml:"forms"`
}

// FormRule gives some services another form. The first that applies counts.
type FormRule struct {
	attribute.Audience `yaml:",inline"`
	Form               Form `yaml:"form,required"`
}

var namespaceSyntax = regexp.MustCompile(`^urn(:[a-z0-9][a-z0-9._-]*){2,}$`)

// Check fills in the defaults, and reports what is wrong.
func (n *Naming) Check(hubScope string, at yamlfile.Place) {
	n.Namespace, n.Authority = attribute.LowerASCII(n.Namespace), attribute.LowerASCII(cmp.Or(n.Authority, hubScope))
	n.Mace = attribute.LowerASCII(cmp.Or(n.Mace, hubScope))
	sound := func(namespace string) bool {
		return namespaceSyntax.MatchString(namespace) && !strings.Contains(namespace+":", ":group:") && !strings.Contains(namespace+":", ":res:")
	}
	at.In("namespace").Refuse(!sound(n.Namespace), "this is not a URN such as urn:geant:example.org; leave out :group and all after it")
	at.In("authority").Refuse(!attribute.IsDomain(n.Authority), "this is not a domain such as login.example.org")
	at.In("mace_namespace").Refuse(!sound("urn:mace:"+n.Mace) || strings.HasPrefix(n.Mace, "urn:"), "this is what follows urn:mace:, such as example.org")
	for i, rule := range n.Forms {
		rule.Check(at.In("forms").Item(i))
	}
}

func (n *Naming) mace() string { return fmt.Sprintf("urn:mace:%s:%s", n.Mace, n.Authority) }

// Prefixes are those of all that it makes, which no home may assert.
func (n *Naming) Prefixes() []attribute.Prefix {
	return []attribute.Prefix{attribute.Prefix(n.Namespace + ":group"), attribute.Prefix(n.Namespace + ":res"), attribute.Prefix(n.mace() + ":group"), n.GuestPrefix()}
}

// GuestPrefix is that of the values which resources' owners have guests given.
func (n *Naming) GuestPrefix() attribute.Prefix { return attribute.Prefix(n.Namespace + ":guest") }

// Entitlement writes a membership, or a role in it, as AARC-G069 does. Rules are always in this form.
func (n *Naming) Entitlement(p Path, role string) string {
	return attribute.Group{Namespace: n.Namespace, Path: []string{string(p)}, Role: url.PathEscape(role)}.String()
}

// Capability writes one as AARC-G027 does.
func (n *Naming) Capability(c string) string { return n.Namespace + ":res:" + c + "#" + n.Authority }

// For gives what [Naming.Entitlement] has made in a service's form, and any other text as it is.
func (n *Naming) For(service attribute.Service, text string) string {
	rest, isGroup := strings.CutPrefix(text, n.Namespace+":group:")
	for _, rule := range n.Forms {
		switch {
		case !isGroup || !rule.Includes(service):
		case rule.Form == G002:
			return text + "#" + n.Authority
		case rule.Form == Blueprint:
			return n.mace() + ":group:" + rest
		default:
			return text
		}
	}
	return text
}

// UnmarshalText takes names with colons between them, escaped or not.
func (p *Path) UnmarshalText(text []byte) error {
	names := strings.Split(string(text), ":")
	for i, name := range names {
		var err error
		if names[i], err = escape("group", plain(name)); err != nil || names[0] == "urn" {
			return fmt.Errorf("%q is not the path of a group, such as polar or polar:ice", text)
		}
	}
	*p = Path(strings.Join(names, ":"))
	return nil
}
