package directory

import (
	"cmp"
	"path"
	"strconv"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"github.com/fedhub/fedhub/internal/community/posix"
	"github.com/fedhub/fedhub/internal/platform/fold"
)

// branch is where one kind of entry lies.
type branch struct {
	unit, naming, number string
	attributes           []string
	// locked gives the values that take all access from an entry.
	locked func() []ldap.Attribute
}

var (
	peopleBranch = branch{
		"people", "uid", "uidNumber",
		[]string{"objectClass", "description", "uid", "uidNumber", "gidNumber", "homeDirectory", "cn", "sn", "gecos", "loginShell", "shadowExpire", "sshPublicKey"},
		func() []ldap.Attribute { // day 0 would mean "never" to some hosts
			return []ldap.Attribute{values("loginShell", "/usr/sbin/nologin"), values("shadowExpire", "1"), values("sshPublicKey")}
		},
	}
	groupBranch = branch{
		"groups", "cn", "gidNumber", []string{"objectClass", "description", "cn", "gidNumber", "memberUid"},
		func() []ldap.Attribute { return []ldap.Attribute{values("memberUid")} },
	}
)

func (b branch) dn(base string) string { return "ou=" + b.unit + "," + base }

// entry is one as it should be. An attribute with no values should be absent.
type entry struct {
	posix.Name
	classes    []string
	attributes []ldap.Attribute
}

func values(name string, all ...string) ldap.Attribute { return ldap.Attribute{Type: name, Vals: all} }

func number(id int64) string { return strconv.FormatInt(id, 10) }

// foreign gives the names of the accounts that the hub did not make.
func (d *Directory) foreign(people []*ldap.Entry) map[string]bool {
	names := make(map[string]bool)
	for _, e := range people {
		for _, name := range e.GetEqualFoldAttributeValues(peopleBranch.naming) {
			if !d.isOurs(e) {
				names[strings.ToLower(name)] = true
			}
		}
	}
	return names
}

// entries puts no foreign name into a group, which would give someone else the person's rights.
func (d *Directory) entries(accounts []Account, foreign map[string]bool) (people, groups []entry) {
	var shared []posix.Name
	members := make(map[posix.Name][]string)
	for _, a := range accounts {
		people, groups = append(people, d.person(a)), append(groups, group(a.Own(), nil))
		if foreign[a.Login] {
			continue
		}
		for _, g := range a.Groups {
			if members[g] = append(members[g], a.Login); len(members[g]) == 1 {
				shared = append(shared, g)
			}
		}
	}
	for _, g := range shared {
		groups = append(groups, group(g, members[g]))
	}
	return people, groups
}

func group(name posix.Name, members []string) entry {
	return entry{name, []string{"posixGroup"}, []ldap.Attribute{values("cn", name.Name), values("gidNumber", number(name.ID)), values("memberUid", members...)}}
}

func (d *Directory) person(a Account) entry {
	login := a.Login
	words := strings.Fields(a.FullName)
	if len(words) == 0 {
		words = []string{login}
	}
	access := peopleBranch.locked()
	if a.Open {
		access = []ldap.Attribute{values("loginShell", d.Shell), values("shadowExpire"), values("sshPublicKey", a.Keys...)}
	}
	return entry{a.Own(), []string{"inetOrgPerson", "posixAccount", "shadowAccount", "ldapPublicKey"}, append(access,
		values("uid", login), values("uidNumber", number(a.UID)), values("gidNumber", number(a.UID)), values("homeDirectory", path.Join(d.Homes, login)),
		values("cn", strings.Join(words, " ")), values("sn", words[len(words)-1]),
		values("gecos", cmp.Or(strings.Join(fold.ASCII(a.FullName), " "), login)), // it is ASCII, and a colon would end its field
	)}
}
