package aggregate

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// LDAP searches a directory. It uses TLS unless the directory is on loopback and Roots is nil.
type LDAP struct {
	URL              *url.URL
	Roots            *x509.CertPool // nil for the system's
	BindDN, Password string
	Base             string
	Filter           attribute.Template
	// Read lists the attributes to ask for. "dn" is the entry's own name.
	Read []string
	// Many lets several entries match, as a person's groups do.
	Many bool
}

const maxEntries = 1000

// CheckFilter reports whether a filter is one, whatever is filled in.
func CheckFilter(filter attribute.Template) error {
	if _, err := ldap.CompileFilter(filter.Fill(func(attribute.Name) string { return "x" })); err != nil {
		return errors.New("this is not an LDAP filter such as (eduPersonPrincipalName={eduPersonPrincipalName})")
	}
	return nil
}

// Keys implements [Fetcher].
func (l *LDAP) Keys() []attribute.Name { return l.Filter.Names }

func (l *LDAP) filter(person attribute.Set) string {
	return l.Filter.Fill(func(name attribute.Name) string { return ldap.EscapeFilter(person.First(name)) })
}

// Query implements [Fetcher].
func (l *LDAP) Query(person attribute.Set) string {
	return fmt.Sprintf("%q %q %q %q %q %t", l.URL, l.BindDN, l.Base, l.filter(person), l.Read, l.Many)
}

// Fetch implements [Fetcher].
func (l *LDAP) Fetch(ctx context.Context, person attribute.Set, _ time.Time) (Answer, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", net.JoinHostPort(l.URL.Hostname(), cmp.Or(l.URL.Port(), map[string]string{"ldap": "389", "ldaps": "636"}[l.URL.Scheme])))
	if err != nil {
		return Answer{}, err
	}
	defer socket.Close()
	// The library takes no context. Closing the socket ends whatever it is waiting for.
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	bounded := &boundedConn{Conn: socket}
	entries, err := l.search(ctx, bounded, person)
	switch {
	case bounded.read.Load() > outbound.MaxAnswer:
		return Answer{}, outbound.ErrTooLarge
	case ldap.IsErrorWithCode(err, ldap.LDAPResultSizeLimitExceeded):
		return Answer{}, errors.New("more entries match than the directory or the hub allows")
	case err != nil:
		return Answer{}, err
	case len(entries) > 1 && !l.Many:
		return Answer{}, errors.New("several entries match; narrow the filter, or set many if they are the person's groups")
	}
	return l.answer(entries)
}

func (l *LDAP) search(ctx context.Context, socket net.Conn, person attribute.Set) ([]*ldap.Entry, error) {
	config := &tls.Config{ServerName: l.URL.Hostname(), RootCAs: l.Roots, MinVersion: tls.VersionTLS12}
	secure := l.URL.Scheme == "ldaps"
	if secure {
		wrapped := tls.Client(socket, config)
		if err := wrapped.HandshakeContext(ctx); err != nil {
			return nil, fmt.Errorf("the TLS handshake: %w", err)
		}
		socket = wrapped
	}
	conn := ldap.NewConn(socket, secure)
	conn.Start()
	defer conn.Close()
	if deadline, set := ctx.Deadline(); set {
		conn.SetTimeout(max(time.Until(deadline), 0) + 100*time.Millisecond)
	}
	if !secure && (l.Roots != nil || !web.IsLoopback(l.URL.Hostname())) {
		if err := conn.StartTLS(config); err != nil {
			return nil, fmt.Errorf("starting TLS: %w", err)
		}
	}
	if l.BindDN != "" {
		if err := conn.Bind(l.BindDN, l.Password); err != nil {
			return nil, fmt.Errorf("binding as %s: %w", l.BindDN, err)
		}
	}
	result, err := conn.Search(&ldap.SearchRequest{
		BaseDN: l.Base, Scope: ldap.ScopeWholeSubtree, Filter: l.filter(person), Attributes: l.Read, SizeLimit: maxEntries, EnforceSizeLimit: true,
	})
	if refusal := new(ldap.Error); errors.As(err, &refusal) { // its own message may repeat the filter
		return nil, ldap.NewError(refusal.ResultCode, errors.New("the search under "+l.Base+" failed"))
	} else if err != nil {
		return nil, err
	}
	return result.Entries, nil
}

func (l *LDAP) answer(entries []*ldap.Entry) (answer Answer, err error) {
	answer.Unknown = len(entries) == 0
	for _, entry := range entries {
		for _, a := range append(entry.Attributes, &ldap.EntryAttribute{Name: "dn", Values: []string{entry.DN}}) {
			if base, _, ranged := strings.Cut(strings.ToLower(a.Name), ";range="); ranged {
				return Answer{}, fmt.Errorf("the directory gave only some of the values of %.100q", base)
			}
			// A directory answers in its own spelling. Options, such as ";prior", make it another attribute.
			if i := slices.IndexFunc(l.Read, func(name string) bool { return strings.EqualFold(name, a.Name) }); i >= 0 {
				answer.Sent = append(answer.Sent, attribute.Statement{Name: l.Read[i], Values: a.Values})
			}
		}
	}
	return answer, nil
}

// boundedConn stops reading past the limit on an answer.
type boundedConn struct {
	net.Conn
	read atomic.Int64
}

func (c *boundedConn) Read(buffer []byte) (int, error) {
	n, err := c.Conn.Read(buffer)
	if c.read.Add(int64(n)) > outbound.MaxAnswer {
		return 0, outbound.ErrTooLarge
	}
	return n, err
}
