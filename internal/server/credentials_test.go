package server_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/testkit"
)

// collects gets one credential of each kind.
func (m *member) collects() (issued []reply, account, key string) {
	m.Helper()
	tokens := m.approves(authority, allX509)
	issued = []reply{m.certified(), m.x509(tokens, "certificates").has(), m.x509(tokens, "proxies").has()}
	return issued, issued[0].text("account"), m.uploads()
}

func TestSuspensionRevokesEveryCredential(t *testing.T) {
	f := newFacility(t, "", "")
	issued, account, key := f.alice.collects()
	others, otherAccount, otherKey := f.join("bob").collects()
	testkit.Equal(t, fmt.Sprint(f.revoked(issued...), " ", f.offers(account, key)), "no no no true")
	export := f.alice.get("/account/export").Body
	for _, text := range []string{account, key, issued[1].text("serial")} {
		testkit.Equal(t, strings.Contains(export, text), true)
	}
	f.op.api("/people/"+f.alice.id+"/suspend", "{'reason': 'x'}").has()
	testkit.Equal(t, fmt.Sprint(f.revoked(issued...), " ", f.offers(account, key), " ", f.entry(account)), "yes yes yes false locked")
	testkit.Equal(t, fmt.Sprint(f.revoked(others...), " ", f.offers(otherAccount, otherKey)), "no no no true")

	// Only the account comes back.
	f.op.api("/people/"+f.alice.id+"/resume", "{}").has()
	testkit.Equal(t, fmt.Sprint(f.revoked(issued...), " ", f.offers(account, key), " ", f.entry(account)), "yes yes yes false "+openInPolar)
	f.clock.Advance(35 * time.Hour)
	testkit.Equal(t, f.revoked(issued...), "yes yes yes")
	f.clock.Advance(14 * time.Hour)
	testkit.Equal(t, f.revoked(issued...), "no yes no") // a day after their ends
	f.clock.Advance(40 * 24 * time.Hour)
	f.sweep()
	testkit.Equal(t, len(f.query(`SELECT id FROM certificates`)), 0)
}

func TestOnlyItsOwnerOrAnOperatorRevokesACredential(t *testing.T) {
	f := newFacility(t, "", "")
	issued, _, _ := f.alice.collects()
	f.join("bob").post("/account/credentials", "revoke", issued[0].text("serial")).Want("no such certificate")
	f.alice.post("/account/credentials", "revoke", issued[1].text("serial")).Want("It is revoked")
	testkit.Equal(t, f.revoked(issued...), "no yes yes") // the last two have one key
	f.x509(f.alice.approves(authority, allX509), "certificates").refusedWith(403, "someone else may have the key")
	f.op.api("/people/"+f.alice.id+"/revoke", "{'id': '"+issued[0].text("serial")+"'}").has()
	testkit.Equal(t, f.revoked(issued[0], f.alice.certified()), "yes no")
	lost := f.alice.uploads()
	f.alice.post("/account/credentials", "revoke", f.sshCertificate(f.alice.approves(cluster, "ssh"), "public_key", lost).has().text("serial"))
	testkit.Equal(t, f.offers(issued[0].text("account"), lost), false)
	// Every group's list has it, so a new name loses none.
	testkit.Equal(t, f.browser.Get(f.url+"/ssh/archive/revoked.krl").Body, f.browser.Get(f.url+"/ssh/cluster/revoked.krl").Body)
}

func TestWhatALoginGaveEndsWhenItIsUnlinked(t *testing.T) {
	f := newFacility(t, "", "")
	first, account, firstKey := f.alice.collects()
	second := f.account("alice", f.south)
	f.alice.link(second).Submit().Want("The login is linked")
	others, same, secondKey := second.logIn().collects()
	testkit.Equal(t, same+others[1].text("subject"), account+first[1].text("subject"))
	f.op.api("/people/"+f.alice.id+"/unlink", "{'home': '"+f.south.ID+"'}").has()
	testkit.Equal(t, fmt.Sprint(f.revoked(append(first, others...)...), " ", f.offers(account, firstKey), f.offers(account, secondKey)), "no no no yes yes yes true false")
}

func TestAMergeKeepsTheNamesThatFilesBelongTo(t *testing.T) {
	f := newFacility(t, "", "")
	issued, account, key := f.alice.collects()
	kept := f.account("alice", f.south).logIn()
	f.op.api("/people/"+f.alice.id+"/merge", "{'into': '"+kept.id+"'}").has()
	testkit.Equal(t, fmt.Sprint(f.revoked(issued...), " ", f.offers(account, key)), "yes yes yes false")
	after, same, _ := kept.collects()
	testkit.Equal(t, same+after[1].text("subject"), account+issued[1].text("subject"))

	// Of two accounts, the one that goes is locked for good.
	bob := f.join("bob")
	gone := bob.opens()
	f.op.api("/people/"+bob.id+"/merge", "{'into': '"+kept.id+"'}").has()
	testkit.Equal(t, f.entry(gone)+" "+kept.certified().text("account"), "locked "+account)
}

func TestNoCertificateOutrunsASuspension(t *testing.T) {
	f := newFacility(t, "", "")
	tokens := []reply{f.alice.approves(cluster, "ssh"), f.join("bob").approves(cluster, "ssh")}
	f.op.api("/groups").has()
	var work sync.WaitGroup
	answers := make([]reply, 12)
	for i := range answers {
		work.Go(func() { answers[i] = f.sshCertificate(tokens[i%2]) })
		if i == len(answers)/2 {
			work.Go(func() { f.op.api("/people/"+f.alice.id+"/suspend", "{'reason': 'x'}").has() })
		}
	}
	work.Wait()
	for i, answer := range answers {
		if i%2 == 1 {
			answer.has("uid", answers[1].text("uid"))
		} else if answer.status != 401 && answer.status != 403 {
			testkit.Equal(t, f.revoked(answer), "yes")
		}
	}
}
