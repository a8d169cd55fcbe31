package cas

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/client"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// maxURL bounds what is stored before anyone has logged in.
const maxURL = 4096

// ID gives a service's, as rules have it.
func ID(name string) string { return client.OwnPrefix + "cas:" + name }

// Service is an application that logs people in by CAS.
type Service struct {
	login.Party
	URLs []Site
	// User is the attribute that it knows people by, and Request are the others that it wants.
	User    attribute.Name
	Request []attribute.Name
	Homes   []string // none means any
	// NoLogout keeps the hub from telling it of a logout.
	NoLogout bool
}

// Requests gives what it asks for.
func (s *Service) Requests() []attribute.Request {
	all := []attribute.Request{{Name: s.User, Need: attribute.Essential, Naming: true}}
	for _, name := range s.Request {
		all = append(all, attribute.Request{Name: name})
	}
	return all
}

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
	return u.Scheme + "://" + host + "/" + strings.TrimPrefix(u.EscapedPath(), "/")
}

func (s Site) covers(address string) bool {
	site := strings.TrimSuffix(string(s), "/")
	return address == site || strings.HasPrefix(address, site+"/")
}

// at gives the service whose site is the closest above an address, or nil.
func (p *Provider) at(address string) (found *Service) {
	u, err := url.Parse(address)
	if err != nil || len(address) > maxURL || !plain(address) || !entity.IsWebURL(address) || u.User != nil || attribute.Ambiguous(canonical(u)) {
		return nil
	}
	// A server may decode the path before it chooses the application, so both forms must lead to the same one.
	decoded := *u
	decoded.RawPath = ""
	if found = p.closest(canonical(u)); found != p.closest(canonical(&decoded)) {
		return nil
	}
	return found
}

func (p *Provider) closest(address string) (found *Service) {
	longest := 0
	for _, service := range p.Services {
		for _, site := range service.URLs {
			if site.covers(address) && len(site) > longest {
				found, longest = service, len(site)
			}
		}
	}
	return found
}
