package directory

import (
	"fmt"
	"strings"
	"testing"

	"github.com/go-ldap/ldap/v3"

	"github.com/fedhub/fedhub/internal/community/posix"
	"github.com/fedhub/fedhub/internal/testkit"
)

func TestOthersEntriesAreNeitherChangedNorGivenRights(t *testing.T) {
	d := &Directory{Base: "dc=x", Hosts: "hpc", Others: []string{"archive"}, Homes: "/home", Shell: "/bin/sh"}
	found := func(name, number, description string) *ldap.Entry {
		return ldap.NewEntry("uid="+name, map[string][]string{"uid": {name}, "uidNumber": {number}, "description": {description}, "loginShell": {"/bin/sh"}})
	}
	there := []*ldap.Entry{found("Taken0001", "500", mark+"archive"), found("local", "2", "theirs"), found("forgotten0009", "9", mark+"its-old-name")}
	polar := []posix.Name{{ID: 10, Name: "vo-polar"}}
	var accounts []Account
	for i, name := range []string{"taken0001", "clash0002", "new0003"} {
		accounts = append(accounts, Account{UID: int64(i + 1), Login: name, Open: true, Groups: polar})
	}
	people, groups := d.entries(accounts, d.foreign(there))
	steps := d.plan(peopleBranch, there, people)
	testkit.WantError(t, steps[0].run(nil), "did not make")
	testkit.WantError(t, steps[1].run(nil), "uid=local has its number")
	testkit.Equal(t, fmt.Sprintf("%d %s %d %s %d", len(steps), steps[2].dn, steps[2].rank, steps[3].dn, steps[3].rank), fmt.Sprintf("4 uid=new0003,ou=people,dc=x %d uid=forgotten0009 %d", adds, narrows))
	testkit.Equal(t, strings.Join(groups[len(groups)-1].attributes[2].Vals, " "), "clash0002 new0003")
}
