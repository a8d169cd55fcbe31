//go:build interop

package interop

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/testkit"
)

func sshKeygen(t *testing.T, path string, options ...string) string {
	t.Helper()
	testkit.Check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	testkit.Output(t, nil, "ssh-keygen", append([]string{"-q", "-t", "ed25519", "-N", "", "-C", filepath.Base(path), "-f", path}, options...)...)
	return path
}

// sshHost is sshd, set up as the guide says. Its accounts are in a file of its own.
type sshHost struct {
	site
	Hub string
	t   *testing.T
}

func startSSHD(t *testing.T, h *hub) *sshHost {
	t.Helper()
	wrapper, _ := filepath.Glob("/usr/lib/*/libnss_wrapper.so")
	if len(wrapper) == 0 || os.Geteuid() != 0 {
		testkit.Missing(t, "libnss-wrapper, or root for sshd")
	}
	s := &sshHost{newSite(t), h.url, t}
	testkit.Check(t, os.MkdirAll("/run/sshd", 0o755))
	testkit.Check(t, os.Link(fedhub(t), s.Dir+"/fedhub"))
	testkit.Check(t, os.Chmod(testkit.Write(t, s.Dir, "token", h.command(t, "", "ssh", "host", "add", "login1", "--hosts", "cluster")+"\n"), 0o644))
	testkit.Write(t, s.Dir, "known", "* "+string(testkit.Read(t, sshKeygen(t, s.Dir+"/host")+".pub")))
	s.accounts()
	s.sync()
	env := []string{"LD_PRELOAD=" + wrapper[0], "NSS_WRAPPER_PASSWD=" + s.Dir + "/passwd", "NSS_WRAPPER_GROUP=" + testkit.Write(t, s.Dir, "group", "nogroup:x:65534:\n")}
	log := start(t, env, "/usr/sbin/sshd", "-D", "-e", "-f", render(t, "sshd.conf", s.Dir, s)).log
	testkit.Eventually(t, "sshd", func() bool { return strings.Contains(log.String(), "Server listening") })
	return s
}

func (s *sshHost) accounts(names ...string) {
	text := "root:x:0:0::/:/bin/sh\nsshd:x:101:65534::/run/sshd:/bin/false\nnobody:x:65534:65534::/:/bin/false\n"
	for i, name := range names {
		text += fmt.Sprintf("%s:x:%d:65534::/:/bin/sh\n", name, 60_000+i)
	}
	testkit.Check(s.t, os.Chmod(testkit.Write(s.t, s.Dir, "passwd", text), 0o644))
}

func (s *sshHost) sync() {
	s.t.Helper()
	testkit.Output(s.t, nil, fedhub(s.t), "ssh", "sync", "--hub", s.Hub, "--hosts", "cluster", "--dir", s.Dir+"/fedhub.d")
}

// admits tells a refusal by sshd from any other failure. With no key, the person's agent is used.
func (s *sshHost) admits(want bool, p *researcher, user, key string) {
	s.t.Helper()
	host, port, _ := net.SplitHostPort(s.Address)
	identity := []string{"-o", "IdentityFile=none"}
	if key != "" {
		identity = []string{"-i", key, "-o", "IdentitiesOnly=yes"}
	}
	result := p.run("ssh", append(identity, "-n", "-F", "none", "-p", port, "-o", "BatchMode=yes", "-o", "UserKnownHostsFile="+s.Dir+"/known", "-l", user, host)...)
	if want && result.Stdout != "logged in as "+user+"\n" || !want && (result.Stdout != "" || !strings.Contains(result.Stderr, "Permission denied (publickey)")) {
		s.t.Errorf("as %s with %s: got %+v, want admitted to be %t", user, filepath.Base(key), result, want)
	}
}

func (p *researcher) upload(text string) *testkit.Page {
	p.t.Helper()
	return p.browser.Get(p.url+"/account/credentials/key").Submit("key", text)
}

func TestSSH(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	r, polar := startCommunity(t, fmt.Sprintf(`ssh:
  host_groups:
    - {name: cluster, label: The Polar cluster, groups: [polar], ca: %q, keys: true, shared: [{name: deploy, group: "polar:ops"}]}
    - {name: archive, groups: [polar], ca: %q}`, sshKeygen(t, dir+"/cluster"), sshKeygen(t, dir+"/archive", "-t", "rsa")))
	host, ops := startSSHD(t, r.hub), r.group(polar, "ops")
	zoe, li := r.researcher("zoe", "Zoë", "O'Brien", polar, ops), r.researcher("liya", "Лия", "Щукина", polar)

	// One command, with no key yet.
	zoe.refused("--hosts: cluster, archive", "ssh", "cert", r.url)
	first := zoe.get("ssh", "cert", r.url, "--hosts", "cluster")
	key := zoe.home + "/.ssh/id_ed25519"
	testkit.Equal(t, fmt.Sprint(first.File, first.Principals), fmt.Sprint(key+"-cert.pub", []string{first.Account, "deploy"}))
	wantAll(t, testkit.Output(t, nil, "ssh-keygen", "-L", "-f", first.File), "Serial: "+first.Serial, `Key ID: "zobrien`, "permit-pty")
	page := li.credentials().Submit("open", "cluster").Want("Share your details with The Polar cluster?", "Лия Щукина").Submit().Want("The account is yours")
	liAccount := page.Element("account-cluster")
	host.accounts(first.Account, liAccount, "deploy")
	host.admits(true, zoe, first.Account, key)
	host.admits(true, zoe, "deploy", key)
	host.admits(false, zoe, liAccount, key)
	host.admits(false, zoe, "root", key)
	zoe.refused("valid certificate for other hosts", "ssh", "cert", "--hosts", "archive")

	// A login that is kept needs no browser.
	zoe.get("login", "--resource", "urn:fedhub:ssh:cluster", "--resource", "urn:fedhub:ssh:archive", "--scope", "ssh")
	other, brief := sshKeygen(t, zoe.home+"/other", "-t", "rsa"), sshKeygen(t, zoe.home+"/brief", "-t", "ecdsa")
	zoe.get("ssh", "cert", "--hosts", "archive", "--key", other)
	host.admits(false, zoe, first.Account, other)
	zoe.refused("2048", "ssh", "cert", "--hosts", "cluster", "--key", sshKeygen(t, zoe.home+"/weak", "-t", "rsa", "-b", "1024"))
	zoe.refused("private key", "ssh", "cert", "--hosts", "cluster", "--key", testkit.Write(t, zoe.home, "lone", testkit.Read(t, key)))
	ends := zoe.get("ssh", "cert", "--hosts", "cluster", "--key", brief+".pub", "--lifetime", "6s").Ends
	host.admits(true, zoe, first.Account, brief)

	socket := host.Dir + "/run/agent"
	start(t, nil, "ssh-agent", "-D", "-a", socket)
	testkit.Eventually(t, "the agent", func() bool { _, err := os.Stat(socket); return err == nil })
	zoe.env = []string{"SSH_AUTH_SOCK=" + socket}
	for range 2 {
		zoe.get("ssh", "cert", "--hosts", "cluster", "--agent")
	}
	testkit.Equal(t, strings.Count(zoe.run("ssh-add", "-l").Stdout, "ED25519-CERT"), 1)
	zoe.revoke(first.Serial)
	host.sync()
	host.admits(false, zoe, first.Account, key)
	host.admits(true, zoe, first.Account, "")

	// Uploaded keys, the second as PuTTY saves it.
	own, fromPuTTY := sshKeygen(t, zoe.home+"/own"), sshKeygen(t, li.home+"/putty", "-t", "rsa")
	host.admits(false, zoe, first.Account, own)
	zoe.upload(string(testkit.Read(t, own+".pub"))).Want("The key is added")
	li.upload(testkit.Output(t, nil, "puttygen", fromPuTTY, "-O", "private", "-o", "/dev/stdout")).Want("That is a private key")
	li.upload(testkit.Output(t, nil, "puttygen", fromPuTTY, "-O", "public")).Want("The key is added", "putty")
	host.admits(true, zoe, first.Account, own)
	host.admits(true, zoe, "deploy", own)
	host.admits(true, li, liAccount, fromPuTTY)
	host.admits(false, li, first.Account, fromPuTTY)
	host.admits(false, li, "deploy", fromPuTTY)
	lookAtCredentials(zoe)

	time.Sleep(time.Until(ends))
	host.admits(false, zoe, first.Account, brief)
	zoe.suspend()
	host.admits(false, zoe, first.Account, own)
	host.sync()
	host.admits(false, zoe, first.Account, "")

	// While the hub does not answer, no key works.
	testkit.Check(t, r.process.Signal(syscall.SIGSTOP))
	host.admits(false, li, liAccount, fromPuTTY)
	testkit.Check(t, r.process.Signal(syscall.SIGCONT))
	host.admits(true, li, liAccount, fromPuTTY)
	li.revoke(strings.Fields(testkit.Output(t, nil, "ssh-keygen", "-l", "-f", fromPuTTY))[1])
	host.admits(false, li, liAccount, fromPuTTY)
}

func (p *researcher) inChromium(path string) *tab {
	p.t.Helper()
	return startChromium(p.t).open(p.url+path).see("Find your").click("guest account").asGuest(p.login, guestPassword)
}

func lookAtCredentials(p *researcher) {
	p.t.Helper()
	b := p.inChromium("/account/credentials").see("Your keys and certificates", "Last offered to a host", "revoked").look("ssh-credentials")
	b.click("Add a key").see("Public key").fill("key", "ssh-ed25519 AAAAC3Nza").click("Add the key").see("damaged or cut short").look("ssh-key")
	b.fill("key", strings.TrimSpace(string(testkit.Read(p.t, sshKeygen(p.t, p.home+"/laptop")+".pub"))), "label", "<b>Laptop</b>").click("Add the key").see("The key is added", "<b>Laptop</b>")
	b.click("Confirm the account").see("It will be able to").look("ssh-consent")
	(&researcher{registrar: p.registrar, login: "olga"}).inChromium("/admin/people/"+strings.TrimSuffix(p.id, "@hub.example")).see("On hosts", "SSH keys").look("ssh-admin")
}
