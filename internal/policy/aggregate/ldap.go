package aggregate

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/ldapconn"
	"github.com/fedhub/fedhub/internal/platform/outbound"
)

// LDAP searches a directory.
type LDAP struct {
	ldapconn.Server
	Base   string
	Filter attribute.Template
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
	var entries []*ldap.Entry
	err := l.With(ctx, outbound.MaxAnswer>>20, func(conn *ldap.Conn) (err error) {
		entries, err = l.search(conn, person)
		return err
	})
	switch {
	case ldap.IsErrorWithCode(err, ldap.LDAPResultSizeLimitExceeded):
		return Answer{}, errors.New("more entries match than the directory or the hub allows")
	case err != nil:
		return Answer{}, err
	case len(entries) > 1 && !l.Many:
		return Answer{}, errors.New("several entries match; narrow the filter, or set many if they are the person's groups")
	}
	return l.answer(entries)
}

func (l *LDAP) search(conn *ldap.Conn, person attribute.Set) ([]*ldap.Entry, error) {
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
