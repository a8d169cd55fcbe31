package demo_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/demo"
	"github.com/fedhub/fedhub/internal/demo/demotest"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/trusttest"
)

func start(t *testing.T) string {
	t.Helper()
	extra := trusttest.IdP(t, "urn:real", "Real University", "real.example") + trusttest.SP(t, "urn:service", "Real Service")
	return demotest.Start(t, testkit.Write(t, t.TempDir(), "real.xml", testkit.Group("", extra)))
}

func TestTheMetadataServiceIsShown(t *testing.T) {
	address, browser := start(t), testkit.NewBrowser(t)
	browser.Header.Set("Accept", "text/html, */*;q=0.8")
	index := browser.Get(address)
	index.Click("One signed entity").Want("SignatureValue", "Northbridge")
	index.Click("A search").Want(`"title"`)
	index.Click("demo.xml").Want("EntitiesDescriptor")
	testkit.Eventually(t, "the push", func() bool { return index.Click("The document with").Status == http.StatusOK })
	index.Click("Choose first").Submit("q", "hokuto").Submit().Want("Hokuto", "fictional institution")
	browser.Get(address + "discovery?entityID=urn:service&isPassive=true").Want("would leave this machine")
}

func TestTheCommunityIsShown(t *testing.T) {
	address, browser := start(t), testkit.NewBrowser(t)
	browser.Get(address).Press("Become an operator").Submit("q", "northbridge").Submit().Submit("username", "alice", "password", "demo").Submit().Submit().Want("Logins")
	browser.Get(address).Click("apply to the Aurora").Click("Aurora Collaboration").Submit("accept", "1").Want("waiting")
	browser.Get(address).Click("Read the mail").Want("Alice O’Connor asks to join aurora").Click("/admin/queue").Press("Approve")
	browser.Get(browser.Get(address).Click("Glacier").URL.String() + "login").Want("Member of aurora")
}

func TestTheTour(t *testing.T) {
	address := start(t)
	browser := testkit.NewBrowser(t)
	logIn := func(service string) *testkit.Page {
		return browser.Get(browser.Get(address).Click(service).URL.String() + "login")
	}
	choose := func(discovery *testkit.Page, query string) *testkit.Page {
		return discovery.Submit("q", query).Submit()
	}
	as := func(home *testkit.Page, user string) *testkit.Page {
		return home.Submit("username", user, "password", "demo").Submit()
	}

	discovery := choose(logIn("Glacier"), "real").Want("The demo stops here").Click("Choose again")
	home := choose(discovery, "northbridge").Submit("username", "alice", "password", "wrong").Want("is wrong")
	arrived := as(home, "alice").Want("Share your details").Submit().Submit().Want("You are logged in", "Alice O’Connor", "@demo.example")
	arrived.Click("second factor").Submit().Want("You need a second factor").Press("Cancel").Submit().Want("not logged in", "did not authenticate them in the requested way")
	logIn("Journal").Want("A pseudonym").Submit().Submit().Want("You are logged in", "pairwise-id")
	logIn("Glacier").Submit().Want("urn:geant:demo.example:group:polar:role=manager")
	logIn("Cluster").Submit().Submit().Want("urn:geant:demo.example:res:cluster", "You may: submit, cancel.")
	browser.Get(address).Click("your account").Submit("service", "https://cluster.example/saml", "do", "withdraw").Want("withdrawn")
	browser.Get(address).Click("Cluster").Want("You may: do neither")

	browser.Get(address).Click("Start over")
	as(choose(logIn("Journal"), "valmont"), "benoit").Want("student@valmont.example Member at valmont.example member@valmont.example A pseudonym")
	logIn("Cluster").Want("do not have access", "for members of the Polar Project")
	browser.Get(address).Click("your account").Want("did not accept", "faculty@northbridge.example")

	browser.Get(address).Click("Start over")
	arrived = as(choose(logIn("Glacier"), "北斗"), "chie").Submit().Submit()
	as(arrived.Click("second factor"), "chie").Submit().Want("https://refeds.org/profile/mfa")
	logIn("Cluster").Submit().Submit().Want("You may: submit.")
}

func TestAGuestUsesBothProtocolsAndLogsOutOfBoth(t *testing.T) {
	address, browser := start(t), testkit.NewBrowser(t)
	open := func(service string) *testkit.Page { return browser.Get(address).Click(service) }
	home := open("Notebook").Click("Log in").Want("No account at an institution?")
	home = home.Submit("home", home.Buttons("home")[len(home.Buttons("home"))-1])
	notebook := home.Submit("username", "dana", "password", "demo").Submit().Want("You are logged in", "Dana Okafor", "IAP/low")
	testkit.Equal(t, strings.Contains(notebook.Text(), "faculty"), false)
	open("Cluster").Click("Log in").Want("for members of the Polar Project").Click("Cancel this login").Submit().Want("may not use this service")
	open("Glacier").Click("Log in").Submit().Submit().Want("Dana Okafor")
	open("Journal").Click("Log in").Click("Continue without it").Submit().Submit().Want("You are logged in")
	notebook.Click("Log out").Want("Did not confirm Journal Reading Room", "Logged out Glacier Data Portal Lab Notebook").Submit().Want("Log in")
	open("Glacier").Click("Log in").Want("Find your institution")
}

func TestTheDemoStaysOnLoopback(t *testing.T) {
	for _, address := range []string{":8080", "0.0.0.0:8080"} {
		testkit.WantError(t, demo.Run(t.Context(), demo.Options{Listen: address, Out: io.Discard, Log: io.Discard}), "loopback only")
	}
}
