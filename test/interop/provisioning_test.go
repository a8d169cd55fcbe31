//go:build interop

package interop

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
)

// tool runs one of OpenLDAP's.
func (d *directory) tool(t *testing.T, stdin, program string, args ...string) string {
	t.Helper()
	options := []string{"LDAPTLS_CACERT=" + d.Dir + "/tls.crt", program, "-x", "-H", "ldaps://" + d.Secure, "-D", "cn=hub,dc=vo,dc=example", "-w", "open sesame"}
	return testkit.Output(t, []byte(stdin), "env", append(options, args...)...)
}

// comesTo waits until the entries of a filter have some lines, and lack those that follow a !.
func (d *directory) comesTo(t *testing.T, filter string, lines ...string) {
	t.Helper()
	testkit.Eventually(t, fmt.Sprintf("%s to have %q", filter, lines), func() bool {
		found := "\n" + d.tool(t, "", "ldapsearch", "-LLL", "-o", "ldif-wrap=no", "-b", "dc=vo,dc=example", filter)
		for _, line := range lines {
			if text, lacks := strings.CutPrefix(line, "!"); strings.Contains(found, "\n"+text) == lacks {
				return false
			}
		}
		return true
	})
}

func TestLDAPProvisioning(t *testing.T) {
	t.Parallel()
	ldap := newDirectory(t, "accounts.conf")
	slapd := ldap.start(t, "accounts.conf")
	r, polar := startCommunity(t, fmt.Sprintf(`ssh:
  host_groups:
    - name: cluster
      groups: [polar]
      ca: %q
      keys: true
      directory: {url: "ldap://%s", ca: %q, bind_dn: "cn=hub,dc=vo,dc=example", password: open sesame, base: "dc=vo,dc=example"}`,
		sshKeygen(t, t.TempDir()+"/ca"), ldap.Address, ldap.Dir+"/tls.crt"))
	ice, secret := r.group(polar, "氷 core"), r.group("", "secret")
	wang, omar, zoe := r.researcher("wang", "小明", "王", polar, ice, secret), r.researcher("omar", "عمر", "الخطيب", polar), r.researcher("zoe", "Zoë", `"O'Brien: *)(uid=*"`, polar, ice)
	open := func(p *researcher) string { return p.credentials().Submit().Submit().Element("account-cluster") }

	// The entry is there by the time that the command ends.
	got := wang.get("ssh", "cert", r.url)
	testkit.Equal(t, fmt.Sprint(regexp.MustCompile(`^xwang\d{4}$`).MatchString(got.Account), got.UID, got.Pending), "true 1900000000 false")
	entry := "(uid=" + got.Account + ")"
	wantAll(t, ldap.tool(t, "", "ldapsearch", "-LLL", "-b", "ou=people,dc=vo,dc=example", entry), "objectClass: posixAccount", "uidNumber: 1900000000", "gidNumber: 1900000000",
		"homeDirectory: /home/"+got.Account, "loginShell: /bin/bash", "gecos: Xiao Ming Wang", "cn:: 5bCP5piOIOeOiw==")
	omarAccount, zoeAccount := open(omar), open(zoe)
	key := strings.Fields(string(testkit.Read(t, wang.home+"/.ssh/id_ed25519.pub")))
	for _, p := range []*researcher{wang, omar} {
		p.upload(strings.Join(key, " ")).Want("The key is added")
	}
	ldap.comesTo(t, entry, "sshPublicKey: "+key[0]+" "+key[1]+"\n", "!shadowExpire")
	ldap.comesTo(t, "(uid="+zoeAccount+")", "gecos: Zoe OBrien uid\n")
	ldap.comesTo(t, "(cn=vo-polar)", "objectClass: posixGroup", "memberUid: "+got.Account, "memberUid: "+omarAccount, "memberUid: "+zoeAccount)
	ldap.comesTo(t, "(cn=vo-polar_bing-core.19*)", "memberUid: "+got.Account, "!memberUid: "+omarAccount)
	ldap.comesTo(t, "(objectClass=posixGroup)", "cn: "+got.Account, "!cn: vo-secret")

	locked := []string{"shadowExpire: 1\n", "loginShell: /usr/sbin/nologin", "!sshPublicKey"}
	wang.ask(polar+"/members/remove", "")
	ldap.comesTo(t, entry, append(locked, "uidNumber: 1900000000", "cn: "+got.Account)...)
	ldap.comesTo(t, "(memberUid="+got.Account+")", "!dn")
	wang.ask(polar+"/members", "")
	ldap.comesTo(t, entry, "sshPublicKey: ", "loginShell: /bin/bash", "uidNumber: 1900000000", "!shadowExpire")

	// While the directory is down, someone is suspended here, and entries are changed there.
	ldap.tool(t, fmt.Sprintf(`dn: uid=%s,ou=people,dc=vo,dc=example
changetype: delete

dn: cn=vo-polar,ou=groups,dc=vo,dc=example
changetype: modify
add: memberUid
memberUid: intruder

dn: uid=local,ou=people,dc=vo,dc=example
changetype: add
objectClass: account
objectClass: posixAccount
cn: local
uidNumber: 5000
gidNumber: 5000
homeDirectory: /home/local
loginShell: /bin/sh
`, zoeAccount), "ldapmodify")
	testkit.Check(t, slapd.process.Signal(syscall.SIGTERM))
	testkit.Eventually(t, "slapd to stop", func() bool {
		state, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", slapd.process.Pid))
		return strings.Contains(string(state), ") Z ")
	})
	omar.suspend()
	status := func() testkit.Result { return testkit.Run(t, nil, fedhub(t), "ssh", "accounts", "--config", r.config) }
	testkit.Eventually(t, "the fault to show", func() bool { return strings.Contains(status().Stderr, "connection refused") })
	ldap.start(t, "accounts.conf")
	ldap.comesTo(t, "(uid="+omarAccount+")", locked...)
	ldap.comesTo(t, "(uid="+zoeAccount+")", "loginShell: /bin/bash")
	ldap.comesTo(t, "(cn=vo-polar)", "memberUid: "+got.Account, "!memberUid: "+omarAccount, "!memberUid: intruder")
	ldap.comesTo(t, "(uid=local)", "loginShell: /bin/sh", "!shadowExpire")
	testkit.Eventually(t, "the fault to go", func() bool { return status().Stderr == "" })
	testkit.Equal(t, regexp.MustCompile(omarAccount+` +\d+ +locked`).MatchString(status().Stdout), true)
}
