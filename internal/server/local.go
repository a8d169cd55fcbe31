package server

import (
	"context"
	"crypto/x509"
	"fmt"
	"net/http"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/downstream/cas"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/ldapconn"
	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/discovery"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/upstream/local"
)

// loadRoots gives nil, which stands for the system's, if there is no path.
func loadRoots(path config.Path, key string, check func(key string, err error)) *x509.CertPool {
	if path == "" {
		return nil
	}
	roots, err := keys.LoadRoots(string(path))
	check(key+".ca", err)
	return roots
}

func loadLocalHomes(c *config.Config, check func(key string, err error)) (all []*local.Home) {
	for i := range c.LocalHomes {
		from, key := &c.LocalHomes[i], fmt.Sprintf("local_homes[%d]", i)
		h := &local.Home{
			Name: string(from.Name), Label: from.Label, Domains: convert[string](from.Domains), Fields: from.Attributes, Class: string(from.Class),
			Sirtfi: c.SAML != nil && c.SAML.Sirtfi,
		}
		switch roots := loadRoots(from.CA, key, check); {
		case from.LDAP != nil:
			l := from.LDAP
			password, err := l.Password.Reveal()
			check(key+".ldap.password", err)
			h.Directory = &local.Directory{
				Server: ldapconn.Server{URL: &l.URL.URL, Roots: roots, BindDN: l.BindDN, Password: password},
				Base:   l.Base, Filter: l.Filter, User: l.User, Key: l.Key, Timeout: time.Duration(l.Timeout), ActiveDirectory: l.ActiveDirectory,
			}
		case from.CAS != nil:
			h.CAS = &local.CAS{URL: string(from.CAS.URL), Version2: from.CAS.Version == 2, Logout: from.CAS.Logout, HTTP: outbound.Trusting(roots)}
		default:
			p := from.Headers
			token, err := revealToken(&p.Secret)
			check(key+".headers.secret", err)
			if h.Proxy = (&local.Proxy{SecretHash: secret.Hash(token), User: p.User, Separator: p.Separator, LogoutURL: string(p.LogoutURL)}); p.URL != nil {
				h.Proxy.Origin = p.URL.String()
			}
		}
		all = append(all, h)
	}
	return all
}

// checkLocalHomes calls those that the hub would.
func checkLocalHomes(ctx context.Context, c *config.Config, homes []*local.Home) (faults []error) {
	for i, h := range homes {
		var err error
		if h.Directory != nil {
			err = h.Directory.Check(ctx)
		} else if h.CAS != nil {
			err = h.CAS.Check(ctx, c.URL.String()+local.Path(h.Name))
		}
		if err != nil {
			faults = append(faults, c.At(fmt.Sprintf("local_homes[%d]", i), err))
		}
	}
	return faults
}

func (s *Server) addLocalHomes(mux *web.Mux, homes []*local.Home) {
	adapter := &local.Adapter{Homes: homes, Flow: s.flow, Prober: s.prober(nil)}
	for _, h := range homes {
		s.homes.Others = append(s.homes.Others, discovery.Other{ID: local.ID(h.Name), Name: h.Label, Domains: h.Domains, Own: h.Directory != nil})
	}
	s.flow.Upstreams = append(s.flow.Upstreams, adapter)
	adapter.Register(mux)
}

func (s *Server) prober(fence *outbound.Fence) *outbound.Prober {
	if s.config.Login.NoProbes {
		return nil
	}
	return outbound.NewProber(fence)
}

func casServices(c *config.Config) (all []*cas.Service) {
	for i := 0; c.CAS != nil && i < len(c.CAS.Services); i++ {
		from := &c.CAS.Services[i]
		all = append(all, &cas.Service{URLs: from.URLs, User: from.User, Request: from.Request, Homes: from.Homes, NoLogout: from.NoLogout, Party: login.Party{
			Name: entity.English(from.Label), Description: entity.English(from.Description), PrivacyURL: entity.English(string(from.PrivacyURL)),
			Service: attribute.Service{ID: cas.ID(string(from.Name)), Categories: convert[string](from.Categories)},
		}})
	}
	return all
}

func (s *Server) addCAS(mux *web.Mux, client *http.Client) {
	s.cas = &cas.Provider{Services: casServices(s.config), Flow: s.flow, HTTP: client}
	s.cas.Register(mux)
}
