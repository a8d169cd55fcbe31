package directory

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"
)

// step is one change to the directory.
type step struct {
	dn   string
	rank int
	run  func(*ldap.Conn) error
}

// The ranks.
const (
	narrows = iota
	widens
	adds
)

func refuse(dn string, why error) step {
	return step{dn, narrows, func(*ldap.Conn) error { return why }}
}

// mark and a group's name are the description of the entries that the hub has made.
const mark = "Kept by Fedhub for "

// isOurs also takes over the entries of a group that no longer exists, since that may be this one under its old name.
func (d *Directory) isOurs(e *ldap.Entry) bool {
	return slices.ContainsFunc(e.GetEqualFoldAttributeValues("description"), func(text string) bool {
		hosts, marked := strings.CutPrefix(text, mark)
		return marked && !slices.Contains(d.Others, hosts)
	})
}

func (d *Directory) plan(b branch, found []*ldap.Entry, wanted []entry) (steps []step) {
	byName, byNumber := make(map[string]*ldap.Entry, len(found)), make(map[string]*ldap.Entry, len(found))
	for _, e := range found {
		byNumber[e.GetEqualFoldAttributeValue(b.number)] = e
		for _, name := range e.GetEqualFoldAttributeValues(b.naming) {
			if name = strings.ToLower(name); byName[name] == nil || d.isOurs(e) {
				byName[name] = e
			}
		}
	}
	handled := make(map[*ldap.Entry]bool, len(found))
	for _, want := range wanted {
		dn := b.naming + "=" + ldap.EscapeDN(want.Name.Name) + "," + b.dn(d.Base)
		switch have, other := byName[want.Name.Name], byNumber[number(want.ID)]; {
		case have != nil && !d.isOurs(have):
			steps = append(steps, refuse(dn, errors.New("an entry that the hub did not make for these hosts has this name")))
		case have != nil:
			steps, handled[have] = append(steps, mend(have, want.attributes)...), true
		case other != nil: // whoever got it would get the other's files
			steps = append(steps, refuse(dn, fmt.Errorf("%s has its number, %d", other.DN, want.ID)))
		default:
			steps = append(steps, d.add(dn, want))
		}
	}
	for _, e := range found {
		if !handled[e] && d.isOurs(e) {
			steps = append(steps, mend(e, b.locked())...)
		}
	}
	return steps
}

func (d *Directory) add(dn string, want entry) step {
	request := &ldap.AddRequest{DN: dn, Attributes: append(
		slices.DeleteFunc(want.attributes, func(a ldap.Attribute) bool { return len(a.Vals) == 0 }), values("objectClass", want.classes...), values("description", mark+d.Hosts),
	)}
	return step{dn, adds, func(conn *ldap.Conn) error { return conn.Add(request) }}
}

// mend gives the step, if any, that gives an entry some values.
func mend(have *ldap.Entry, wanted []ldap.Attribute) []step {
	request, rank := &ldap.ModifyRequest{DN: have.DN}, widens
	for _, a := range wanted {
		was, now := slices.Sorted(slices.Values(have.GetEqualFoldAttributeValues(a.Type))), slices.Sorted(slices.Values(a.Vals))
		if slices.Equal(was, now) {
			continue
		}
		request.Replace(a.Type, now)
		if slices.ContainsFunc(was, func(value string) bool { _, kept := slices.BinarySearch(now, value); return !kept }) {
			rank = narrows
		}
	}
	if len(request.Changes) == 0 {
		return nil
	}
	return []step{{have.DN, rank, func(conn *ldap.Conn) error { return conn.Modify(request) }}}
}
