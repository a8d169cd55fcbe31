package cas

import (
	"fmt"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/trust/client"
)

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

// user gives what the service is to call a person. Of several own addresses any is the person's alone, so the first will do.
func (s *Service) user(names attribute.Set) (string, error) {
	switch user := names.First(s.User); {
	case len(names[s.User]) > 1 && s.User != attribute.OwnMail:
		return "", fmt.Errorf("the person's %s has several values", s.User)
	case user == "" || strings.ContainsAny(user, "\r\n"):
		return "", fmt.Errorf("the person's %s is not one line", s.User)
	default:
		return user, nil
	}
}
