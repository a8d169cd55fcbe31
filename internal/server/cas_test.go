package server_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/cas"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

const timetable = "https://apps.example/timetable/week?a=%7e&b"

func newCASRig(t *testing.T, more string) *rig {
	t.Helper()
	return newRig(t, "saml:\n", `cas:
  services:
    - {name: apps, label: Apps, urls: ["https://apps.example"], user: pairwise-id}
    - {name: timetable, label: Timetable, urls: ["https://APPS.example:443/timetable"], request: [displayName, mail]}
`+more+"saml:\n")
}

func (r *rig) casLogin(service string, pairs ...string) *testkit.Page {
	return r.browser.Get(r.url + "/cas/login?" + form(append(pairs, "service", service)...).Encode())
}

func (r *rig) ticket(service string, pairs ...string) string {
	r.Helper()
	page := r.through(r.casLogin(service, pairs...))
	rest, found := strings.CutPrefix(page.URL.String(), service)
	if !found || !strings.HasPrefix(rest[1:], "ticket=ST-") {
		r.Fatalf("no ticket for %s at %s: %s", service, page.URL, page.Text())
	}
	return page.URL.Query().Get("ticket")
}

// redeem gives the user and the attributes, or the failure's code.
func (r *rig) redeem(service, ticket string, pairs ...string) string {
	r.Helper()
	success, err := cas.Read([]byte(r.browser.Get(r.url + "/cas/p3/serviceValidate?" + form(append(pairs, "service", service, "ticket", ticket)...).Encode()).Body))
	if failure := new(cas.FailureError); errors.As(err, &failure) {
		return string(failure.Code)
	}
	testkit.Check(r, err)
	text := strings.TrimLeft(success.User, "abcdefghijklmnopqrstuvwxyz234567")
	for _, a := range success.Attributes[2:] {
		text += fmt.Sprint("; ", a.Name, "=", a.Values[0][strings.LastIndex(a.Values[0], ":")+1:])
	}
	return text
}

func TestATicketCountsOnceAndOnlyForItsAddress(t *testing.T) {
	r := newCASRig(t, "")
	marked := `</cas:displayName><cas:user>root</cas:user>`
	r.through(r.casLogin(timetable), sending(sent(attribute.DisplayName, marked)))
	ticket := r.ticket(timetable)
	testkit.Equal(t, strings.Contains(fmt.Sprint(r.query(`SELECT id || ticket FROM cas_tickets`), r.query(`SELECT presence FROM participants`)), ticket), false)
	testkit.Equal(t, r.redeem(timetable, ticket), "@hub.example; isFromNewLogin=false; authnContextClass=PasswordProtectedTransport; displayName=user>; mail=alice@mail.example")
	testkit.Equal(t, r.redeem(timetable, ticket), "INVALID_TICKET")

	for want, pairs := range map[string][]string{"INVALID_TICKET": {"renew", "true"}, "UNAUTHORIZED_SERVICE_PROXY": {"pgtUrl", "https://apps.example/pgt"}, "INVALID_SERVICE": nil} {
		ticket, at := r.ticket(timetable), map[bool]string{true: "https://apps.example/", false: timetable}[pairs == nil]
		testkit.Equal(t, r.redeem(at, ticket, pairs...), want)
		testkit.Equal(t, r.redeem(timetable, ticket), "INVALID_TICKET")
	}
	ticket = r.ticket(timetable)
	r.clock.Advance(time.Minute)
	testkit.Equal(t, r.redeem(timetable, ticket), "INVALID_TICKET")
	testkit.Equal(t, r.redeem("", ""), "INVALID_REQUEST")

	testkit.Equal(t, r.north.request(r.casLogin(timetable, "renew", "true", "gateway", "true")).ForceAuthn, true)
	testkit.Equal(t, strings.Contains(r.redeem(timetable, r.ticket(timetable, "renew", "true"), "renew", "true"), "isFromNewLogin=true"), true)

	query := func(pairs ...string) string {
		return form(append(pairs, "service", timetable, "ticket", r.ticket(timetable))...).Encode()
	}
	testkit.Equal(t, strings.Contains(r.browser.Get(r.url+"/cas/serviceValidate?"+query("format", "JSON")).Body, `"mail":["alice@mail.example"]`), true)
	testkit.Equal(t, regexp.MustCompile(`^yes\n\w+@hub.example\n$`).MatchString(r.browser.Get(r.url+"/cas/validate?"+query()).Body), true)

	ticket = r.ticket(timetable)
	r.browser.Get(r.url + "/logout").Submit()
	testkit.Equal(t, r.redeem(timetable, ticket), "INVALID_TICKET")
}

func TestATicketGoesOnlyToAServicesOwnSite(t *testing.T) {
	r := newCASRig(t, "")
	for address, name := range map[string]string{
		"https://apps.example/timetable": "Timetable", "https://apps.example:443/timetable/x#y": "Timetable", "https://apps.example/timetables": "Apps", "https://apps.example?a": "Apps",
	} {
		r.casLogin(address).Want("Log in to " + name)
	}
	for _, address := range []string{
		"http://apps.example/", "https://apps.example.evil.example/", "https://apps.example@evil.example/", "https://evil.example@apps.example/", "https://apps.example:8443/",
		`https://apps.example\@evil.example/`, "https://apps.example/timetable/../other", "https://apps.example/timetable/%2e%2e/other", "https://apps.example/%74imetable/",
		"https://apps.example/timetable%2fx", "//apps.example/", "javascript://apps.example/%0aalert(1)", "https://apps.example/\r\nSet-Cookie: a", "", "https://apps.example/" + strings.Repeat("a", 4096),
	} {
		r.refused(r.browser.Get(r.url+"/cas/login?service="+url.QueryEscape(address)), "not connected")
	}
	testkit.Equal(t, r.browser.Get(r.url+"/cas/logout?service=https://evil.example/").URL.Hostname(), "127.0.0.1")
	testkit.Equal(t, r.through(r.casLogin("https://apps.example/#here")).URL.Fragment, "here")
}

func TestACASAddressThatMayLeadToAnotherServiceIsRefused(t *testing.T) {
	r := newCASRig(t, `    - {name: open, label: Open, urls: ["https://site.example/", "https://site.example/a/admin/help"]}
    - {name: admin, label: Admin, urls: ["https://site.example/a/admin/"]}
`)
	for path, name := range map[string]string{
		"/a/admin/x;jsessionid=1": "Admin", "/a/admin//X%20y": "Admin", "/a/admin/help/": "Open", "//a/Other;x": "Open", "/a/admins": "Open", "/a/100%25": "Open",
	} {
		r.casLogin("https://site.example" + path).Want("Log in to " + name)
	}
	for _, path := range []string{
		"//a/admin/", "/a//admin", "/a/admin;x/", "/a;x/admin/", "/;x/a/admin", "/a/Admin/", "/a/%41dmin/", "/a%2Fadmin", "/a%5Cadmin", "/a/admin%3Bx/",
		"/a;x%2Fy/admin/", "/a/%2561dmin/", "/a/x/%252e%252e/admin", "/a/admin/HELP", "//a/admin/HELP", "/a/admin%2Fx/é",
	} {
		r.refused(r.casLogin("https://site.example"+path), "not connected")
	}
}

func TestACASUserIsOneValue(t *testing.T) {
	r := newCASRig(t, `    - {name: one, label: One, urls: ["https://one.example/"], user: voPersonExternalID, homes: ["https://north.example/idp"]}
    - {name: mail, label: Mail, urls: ["https://mail.example/"], user: ownMail}
`)
	const one, mail = "https://one.example/", "https://mail.example/"
	user := func(service string, page *testkit.Page) string {
		return r.browser.Get(r.url + "/cas/validate?" + form("service", service, "ticket", page.URL.Query().Get("ticket")).Encode()).Body
	}
	testkit.Equal(t, user(one, r.through(r.casLogin(one))), "yes\nalice@north.example\n")
	several := sending(sent(attribute.ExternalID, "a@north.example", "b@north.example"), sent(attribute.Mail, "a@north.example", "b@north.example"))
	r.refused(r.through(r.casLogin(one, "renew", "true"), several), "has several values")
	testkit.Equal(t, user(mail, r.through(r.casLogin(mail))), "yes\na@north.example\n")
}

func TestACASServiceIsUnderTheSameRules(t *testing.T) {
	r := newCASRig(t, "")
	testkit.Equal(t, r.casLogin(timetable, "gateway", "true").URL.String(), timetable)
	r.refused(r.atNorth(r.casLogin(timetable)).Submit("decision", "decline"), "consent-declined")
	testkit.Equal(t, r.casLogin(timetable, "gateway", "true").URL.String(), timetable)
	r.policy(requested + `access: [{services: ["urn:fedhub:cas:timetable"], permit: affiliation("student")}]`)
	r.refused(r.casLogin(timetable), "You do not have access")
	r.policy("")
	r.casLogin(timetable).Want("needs the following")

	squatter := r.newService("squatter")
	squatter.ID = "urn:fedhub:cas:timetable"
	r.publish(&squatter.Entity)
	r.refused(squatter.begin(nil), "a service of another protocol has that ID")
}

func TestACASServiceIsToldOfALogout(t *testing.T) {
	told := newListener(t)
	r := newCASRig(t, fmt.Sprintf("    - {name: told, label: Told, urls: [%q]}\n", told.url))
	ticket := r.ticket(told.url + "/app")
	r.redeem(told.url+"/app", ticket)
	told.take() // the browser's visit with the ticket
	wiki := r.wiki.withLogout(saml.BindingRedirect)
	testkit.Equal(t, wiki.status(wiki.send(wiki.request(r.wiki.granted(consented(r.wiki.begin(nil)))))), "Success")
	bodies := told.take()
	if len(bodies) != 1 {
		t.Fatalf("the service was sent %q", bodies)
	}
	body, err := url.ParseQuery(bodies[0])
	testkit.Check(t, err)
	named, err := cas.ReadLogout([]byte(body.Get(cas.ParamLogout)))
	testkit.Check(t, err)
	testkit.Equal(t, named, ticket)
	testkit.Equal(t, r.browser.Get(r.url+"/cas/login").Status, http.StatusOK)
}
