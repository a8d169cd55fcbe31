package config

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/mail"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// Path is a file or folder. In the file it is relative to the file's own folder.
type Path = yamlfile.Path

// PublicURL is where browsers reach the hub.
type PublicURL struct{ url.URL }

// UnmarshalText takes an origin: https, or http on loopback.
func (u *PublicURL) UnmarshalText(text []byte) error {
	parsed, err := url.Parse(string(text))
	if err != nil || !entity.IsWebURL(string(text)) {
		return fmt.Errorf("%q is not a URL such as https://login.example.org", text)
	}
	host := strings.ToLower(parsed.Hostname())
	_, notIP := netip.ParseAddr(host)
	_, badPort := strconv.ParseUint(cmp.Or(parsed.Port(), "0"), 10, 16)
	switch {
	case strings.Trim(parsed.Path, "/") != "" || parsed.RawQuery != "" || parsed.Fragment != "" || parsed.User != nil:
		return fmt.Errorf("the hub needs a host name of its own, with no path, query or user; write %s://%s", parsed.Scheme, parsed.Host)
	case notIP != nil && !domain.MatchString(host), badPort != nil:
		return fmt.Errorf("%q is not a host name in ASCII, with a port up to 65535 if any", parsed.Host)
	case parsed.Scheme == "http" && !web.IsLoopback(host):
		return fmt.Errorf("plain HTTP is accepted on loopback only; write https://%s", parsed.Host)
	}
	defaultPort := map[string]string{"http": ":80", "https": ":443"}[parsed.Scheme]
	u.URL = url.URL{Scheme: parsed.Scheme, Host: strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(parsed.Host), defaultPort), ":")}
	return nil
}

// Address is a host and port to listen on.
type Address string

// UnmarshalText implements encoding.TextUnmarshaler.
func (a *Address) UnmarshalText(text []byte) error {
	_, port, err := net.SplitHostPort(string(text))
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return fmt.Errorf("%q is not an address such as 127.0.0.1:8080 or :443", text)
	}
	*a = Address(text)
	return nil
}

func defaultListen(public PublicURL, servesTLS bool) Address {
	switch {
	case public.Scheme == "http":
		return Address(net.JoinHostPort(public.Hostname(), cmp.Or(public.Port(), "80")))
	case servesTLS:
		return Address(":" + cmp.Or(public.Port(), "443"))
	}
	return "127.0.0.1:8080"
}

// Network is an IP address or a range of them.
type Network struct{ netip.Prefix }

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *Network) UnmarshalText(text []byte) (err error) {
	if address, err := netip.ParseAddr(string(text)); err == nil {
		n.Prefix = netip.PrefixFrom(address, address.BitLen())
		return nil
	}
	if n.Prefix, err = netip.ParsePrefix(string(text)); err != nil {
		return fmt.Errorf("%q is not an IP address, or a range such as 10.0.0.0/24", text)
	}
	return nil
}

// WebURL is an http or https address.
type WebURL string

// UnmarshalText implements encoding.TextUnmarshaler.
func (u *WebURL) UnmarshalText(text []byte) error {
	return setIf(u, text, entity.IsWebURL(string(text)), "a URL that begins with https://")
}

// URI is an absolute URI, as entityIDs and categories are.
type URI string

var uri = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:[!-~]+$`)

// UnmarshalText implements encoding.TextUnmarshaler.
func (u *URI) UnmarshalText(text []byte) error {
	return setIf(u, text, uri.Match(text) && len(text) <= entity.MaxID, "a URI such as https://example.org/name")
}

// Email is an e-mail address.
type Email string

// UnmarshalText implements encoding.TextUnmarshaler.
func (e *Email) UnmarshalText(text []byte) error {
	bare := strings.TrimPrefix(string(text), "mailto:")
	address, err := mail.ParseAddress(bare)
	return setIf(e, []byte(bare), err == nil && address.Address == bare, "an address such as help@example.org")
}

// Domain is a DNS name that can be the scope of a subject-id.
type Domain string

var domain = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$`)

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Domain) UnmarshalText(text []byte) error {
	const maxScope = 127
	lower := []byte(attribute.LowerASCII(string(text)))
	return setIf(d, lower, domain.Match(lower) && len(lower) <= maxScope, "a domain such as example.org")
}

func defaultScope(public PublicURL) Domain {
	if _, err := netip.ParseAddr(public.Hostname()); err == nil {
		return "localhost"
	}
	return Domain(public.Hostname())
}

// Colour is a colour as #rrggbb.
type Colour string

var colour = regexp.MustCompile(`^#[0-9A-Fa-f]{6}$`)

// UnmarshalText implements encoding.TextUnmarshaler.
func (c *Colour) UnmarshalText(text []byte) error {
	return setIf(c, text, colour.Match(text), `a colour such as "#1f5fbf"`)
}

// Duration is a positive length of time.
type Duration time.Duration

// UnmarshalText takes what time.ParseDuration does, or a number of days.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	if days, found := strings.CutSuffix(string(text), "d"); found {
		var n uint64
		n, err = strconv.ParseUint(days, 10, 16)
		parsed = time.Duration(n) * 24 * time.Hour
	}
	if err != nil || parsed <= 0 {
		return fmt.Errorf("%q is not a length of time such as 30m, 8h or 14d", text)
	}
	*d = Duration(parsed)
	return nil
}

// Count is a whole number from 1.
type Count int

// UnmarshalText implements encoding.TextUnmarshaler.
func (c *Count) UnmarshalText(text []byte) error {
	n, err := strconv.Atoi(string(text))
	if err != nil || n < 1 {
		return fmt.Errorf("%q is not a whole number from 1", text)
	}
	*c = Count(n)
	return nil
}

// Role is a role in which a source's entities may take part in logins.
type Role entity.Role

// UnmarshalText implements encoding.TextUnmarshaler.
func (r *Role) UnmarshalText(text []byte) error {
	return yamlfile.OneOf(r, text, Role(entity.RoleIdP), Role(entity.RoleSP), Role(entity.RoleAA))
}

// LogLevel is the least severe level that is logged.
type LogLevel slog.Level

// UnmarshalText implements encoding.TextUnmarshaler.
func (l *LogLevel) UnmarshalText(text []byte) error {
	var name string
	if err := yamlfile.OneOf(&name, text, "debug", "info", "warn", "error"); err != nil {
		return err
	}
	return (*slog.Level)(l).UnmarshalText(text)
}

// LogFormat is the form of log lines.
type LogFormat string

// The log formats.
const (
	LogText LogFormat = "text"
	LogJSON LogFormat = "json"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (f *LogFormat) UnmarshalText(text []byte) error {
	return yamlfile.OneOf(f, text, LogText, LogJSON)
}

// NewSecret holds a value in place.
func NewSecret(value string) Secret { return Secret{value: value} }

// Secret is a value that is written in place, or kept in a file or the environment.
type Secret struct {
	File  Path   `yaml:"file"`
	Env   string `yaml:"env"`
	value string
}

var variable = regexp.MustCompile(`^\$\{?([A-Z_][A-Z0-9_]*)\}?$`)

// UnmarshalText takes a value that is written in place.
func (s *Secret) UnmarshalText(text []byte) error {
	if name := variable.FindSubmatch(text); name != nil {
		return fmt.Errorf("variables are not expanded; write {env: %s}", name[1])
	}
	s.value = string(text)
	return nil
}

// IsSet reports whether one was given.
func (s *Secret) IsSet() bool { return *s != Secret{} }

// Reveal gives the value, or "" if none is configured.
func (s *Secret) Reveal() (string, error) {
	var value string
	switch {
	case s.File != "" && s.Env != "":
		return "", errors.New("give file or env, not both")
	case s.File != "":
		data, err := os.ReadFile(string(s.File))
		if err != nil {
			return "", err
		}
		value = strings.TrimSpace(strings.TrimPrefix(string(data), "\uFEFF"))
	case s.Env != "":
		value = os.Getenv(s.Env)
	default:
		return s.value, nil
	}
	if value == "" {
		return "", fmt.Errorf("%s is empty or not set", cmp.Or(string(s.File), "the environment variable "+s.Env))
	}
	return value, nil
}

func setIf[T ~string](value *T, text []byte, valid bool, wanted string) error {
	if !valid {
		return fmt.Errorf("%q is not %s", text, wanted)
	}
	*value = T(text)
	return nil
}
