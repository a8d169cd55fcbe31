package local

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/access"
	"github.com/fedhub/fedhub/internal/platform/ldapconn"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/policy"
	"github.com/fedhub/fedhub/internal/policy/query"
)

// Directory is an LDAP server or an Active Directory, which checks passwords.
type Directory struct {
	ldapconn.Server
	Base string
	// Filter finds a person by what they type, which is its one placeholder.
	Filter attribute.Template
	// User is the attribute with their login name, and Key the one that never changes and is never used again.
	User, Key string
	Timeout   time.Duration
}

// The attributes by which directories say that an account is shut.
const (
	accountControl = "userAccountControl"   // Active Directory
	accountExpires = "accountExpires"       // the same
	lockedAt       = "pwdAccountLockedTime" // OpenLDAP's password policy
	accountLock    = "nsAccountLock"        // 389 Directory Server
)

// account is a person's entry.
type account struct {
	*ldap.Entry
	handle
}

// handle finds an entry again, and tells it from another that has got its name since.
type handle struct {
	Typed string `json:"typed"`
	Key   string `json:"key"`
	user  string
}

func (d *Directory) with(ctx context.Context, work func(*ldap.Conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, d.Timeout)
	defer cancel()
	err := d.With(ctx, 1, work)
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return fmt.Errorf("the directory did not answer within %s", d.Timeout)
	}
	return err
}

// find gives nil unless exactly one entry matches.
func (d *Directory) find(conn *ldap.Conn, typed string, fields []Field) (*account, error) {
	read := []string{d.User, d.Key, accountControl, accountExpires, lockedAt, accountLock}
	for _, f := range fields {
		if f.From != "" {
			read = append(read, f.From)
		}
	}
	result, err := conn.Search(&ldap.SearchRequest{
		BaseDN: d.Base, Scope: ldap.ScopeWholeSubtree, SizeLimit: 2, Attributes: read,
		Filter: d.Filter.Fill(func(attribute.Name) string { return ldap.EscapeFilter(typed) }),
	})
	switch refusal := new(ldap.Error); {
	case ldap.IsErrorWithCode(err, ldap.LDAPResultSizeLimitExceeded), err == nil && len(result.Entries) != 1:
		return nil, nil //nolint:nilnil // nobody is no fault
	case errors.As(err, &refusal): // its own message may repeat the filter
		return nil, ldap.NewError(refusal.ResultCode, errors.New("the search under "+d.Base+" failed"))
	case err != nil:
		return nil, err
	}
	return &account{Entry: result.Entries[0], handle: handle{Typed: typed}}, nil
}

// identify reads who the entry is. Its faults are the configuration's.
func (d *Directory) identify(a *account) error {
	names, keys := a.GetEqualFoldAttributeValues(d.User), a.GetEqualFoldRawAttributeValues(d.Key)
	if len(names) == 0 || len(keys) != 1 || len(keys[0]) == 0 {
		return fmt.Errorf("the hub cannot read a %s and one %s of the person's entry", d.User, d.Key)
	}
	// Of several names the same one counts, whichever was typed. A key may be binary, as objectGUID is.
	a.user, a.Key = slices.Min(names), hex.EncodeToString(keys[0])
	for _, attribute := range a.Attributes {
		if name, _, ranged := strings.Cut(strings.ToLower(attribute.Name), ";range="); ranged {
			return fmt.Errorf("the directory gave only some of the values of %.100q", name)
		}
	}
	return nil
}

// shut is for when there is no password to try. A lock for wrong passwords does not count, since anyone can bring that about.
func (a *account) shut(now time.Time) bool {
	const disabled, lockedForGood = 2, "000001010000Z"
	const ticksPerSecond, from1601 = 10_000_000, 11_644_473_600
	control, _ := strconv.ParseInt(a.GetEqualFoldAttributeValue(accountControl), 10, 64) // an absent one is 0
	expires, _ := strconv.ParseInt(a.GetEqualFoldAttributeValue(accountExpires), 10, 64)
	return control&disabled != 0 || expires > 0 && expires/ticksPerSecond-from1601 <= now.Unix() ||
		a.GetEqualFoldAttributeValue(lockedAt) == lockedForGood || strings.EqualFold(a.GetEqualFoldAttributeValue(accountLock), "true")
}

func (a *account) field(from string) []string {
	if strings.EqualFold(from, "dn") {
		return []string{a.DN}
	}
	return a.GetEqualFoldAttributeValues(from)
}

// bind tries a password, which must not be empty: many directories take that for an anonymous login, and say yes.
// With no account it tries all the same, so that the time taken tells less of who exists.
func (d *Directory) bind(conn *ldap.Conn, a *account, password string) error {
	request := &ldap.SimpleBindRequest{Username: "cn=" + secret.NewID() + "," + d.Base, Password: secret.NewID(), Controls: []ldap.Control{ldap.NewControlBeheraPasswordPolicy()}}
	if a != nil && a.DN != "" {
		request.Username, request.Password = a.DN, password
	}
	result, err := conn.SimpleBind(request)
	if refusal := new(ldap.Error); errors.As(err, &refusal) && slices.Contains(refusals, refusal.ResultCode) || err == nil && (a == nil || a.DN == "") {
		return errWrong
	} else if err != nil {
		return err
	}
	if policy, sent := ldap.FindControl(result.Controls, ldap.ControlTypeBeheraPasswordPolicy).(*ldap.ControlBeheraPasswordPolicy); sent && policy.Error >= 0 {
		return errMustChange
	}
	return nil
}

// refusals are the ways in which directories say no to a bind.
var refusals = []uint16{
	ldap.LDAPResultInvalidCredentials, ldap.LDAPResultInappropriateAuthentication, ldap.LDAPResultUnwillingToPerform,
	ldap.LDAPResultConstraintViolation, ldap.LDAPResultNoSuchObject, ldap.ErrorEmptyPassword,
}

// Check reports whether the directory can be reached and searched.
func (d *Directory) Check(ctx context.Context) error {
	return d.with(ctx, func(conn *ldap.Conn) error {
		_, err := d.find(conn, secret.NewID(), nil)
		return err
	})
}

// reread gives the entry of someone who has logged in, as it is now.
func (a *Adapter) reread(ctx context.Context, about query.Relay) (h *Home, found *account, err error) {
	var was handle
	if h = a.Find(about.Home); h.Directory == nil || json.Unmarshal(about.Handle, &was) != nil {
		return nil, nil, query.ErrNoWay
	}
	err = h.Directory.with(ctx, func(conn *ldap.Conn) (err error) {
		if found, err = h.Directory.find(conn, was.Typed, h.Fields); found != nil {
			return h.Directory.identify(found)
		}
		return err
	})
	if err == nil && (found == nil || found.Key != was.Key || found.shut(a.Flow.Now())) {
		err = query.ErrUnknown
	}
	return h, found, err
}

// Attributes implements [query.Repository].
func (a *Adapter) Attributes(ctx context.Context, about query.Relay) ([]attribute.Statement, policy.Limits, error) {
	h, found, err := a.reread(ctx, about)
	if err != nil {
		return nil, policy.Limits{}, err
	}
	return h.statements(found.user, found.field), policy.Limits{}, nil
}

// Validate implements [query.Repository].
func (a *Adapter) Validate(ctx context.Context, about query.Relay) error {
	_, _, err := a.reread(ctx, about)
	return err
}

// Decide implements [query.Repository]. The hub's own rules decide for such a home.
func (a *Adapter) Decide(context.Context, query.Relay, query.Question) (access.Ruling, error) {
	return access.Ruling{}, query.ErrNoWay
}
