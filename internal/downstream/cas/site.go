package cas

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// maxURL bounds what is stored before anyone has logged in.
const maxURL = 4096

// Site is an address, and all below it.
type Site string

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Site) UnmarshalText(text []byte) error {
	u, err := url.Parse(string(text))
	if err != nil || !web.IsSecure(string(text)) || !plain(string(text)) || u.User != nil || strings.ContainsAny(string(text), "?#*") || attribute.Ambiguous(string(text)) {
		return fmt.Errorf("%.200q is not an https address with no query and no wildcard; all below it counts", text)
	}
	*s = Site(canonical(u))
	return nil
}

// plain refuses what browsers and servers read differently.
func plain(address string) bool {
	return !strings.ContainsFunc(address, func(r rune) bool { return r <= ' ' || r == '\\' || r == 0x7f })
}

func canonical(u *url.URL) string {
	host := strings.TrimSuffix(attribute.LowerASCII(u.Host), map[string]string{"https": ":443", "http": ":80"}[u.Scheme])
	return u.Scheme + "://" + host + "/" + strings.TrimPrefix(escapedPath(u), "/")
}

// escapedPath keeps the escapes that were written. The library drops them all if another character lacks one.
func escapedPath(u *url.URL) string {
	if path := u.EscapedPath(); u.RawPath == "" || path == u.RawPath {
		return path
	}
	parts := strings.Split(u.RawPath, "%")
	for i, part := range parts {
		parts[i] = (&url.URL{Path: part}).EscapedPath()
	}
	return strings.Join(parts, "%")
}

func (s Site) covers(address string) bool {
	site := strings.TrimSuffix(string(s), "/")
	return address == site || strings.HasPrefix(address, site+"/")
}

// Alike reports whether a web server may take two sites for the same.
func (s Site) Alike(other Site) bool { return s.loose() == other.loose() }

func (s Site) loose() Site { return Site(fold(decode(string(s)))) }

var (
	escape     = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)
	parameters = regexp.MustCompile(`;[^/]*`)
	slashes    = regexp.MustCompile(`[/\\]+`)
)

func decode(address string) string {
	return escape.ReplaceAllStringFunc(address, func(escaped string) string {
		octet, _ := url.PathUnescape(escaped) // the pattern has checked it
		return octet
	})
}

// fold takes out what some web servers ignore: path parameters, repeated slashes and letter case.
func fold(address string) string {
	address = slashes.ReplaceAllString(parameters.ReplaceAllString(address, "")+"/", "/")
	return strings.ToLower(strings.ToUpper(norm.NFC.String(address)))
}

// readings are the loose forms of an address. Servlet containers drop parameters before they decode, and a server behind a proxy may decode again.
func readings(address string) []string {
	return []string{fold(decode(address)), fold(decode(parameters.ReplaceAllString(address, ""))), fold(decode(decode(address)))}
}

// at gives the service whose site is the closest above an address. It gives nil if there is none, or if a web server could route the address to another.
func (p *Provider) at(address string) *Service {
	u, err := url.Parse(address)
	if err != nil || len(address) > maxURL || !plain(address) || !entity.IsWebURL(address) || u.User != nil {
		return nil
	}
	address = canonical(u)
	found, site := p.closest(address)
	astray := func(reading string) bool { return attribute.Ambiguous(reading) || p.contested(reading, found, site) }
	if found == nil || attribute.Ambiguous(address) || slices.ContainsFunc(readings(address), astray) {
		return nil
	}
	return found
}

func (p *Provider) closest(address string) (found *Service, at Site) {
	for _, service := range p.Services {
		for _, site := range service.URLs {
			if site.covers(address) && len(site) > len(at) {
				found, at = service, site
			}
		}
	}
	return found, at
}

// contested reports whether another service has a site between the owner's and a loose address. It need not be the closest,
// since a server may ignore only some of what [fold] does.
func (p *Provider) contested(reading string, owner *Service, own Site) bool {
	depth := len(own.loose())
	between := func(site Site) bool {
		site = site.loose()
		return len(site) >= depth && site.covers(reading)
	}
	return slices.ContainsFunc(p.Services, func(s *Service) bool { return s != owner && slices.ContainsFunc(s.URLs, between) })
}
