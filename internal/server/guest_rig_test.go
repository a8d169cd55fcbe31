package server_test

import (
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

const (
	campus       = "/authorities/campus"
	guestURN     = "urn:geant:hub.example:guest:"
	goodPassword = "tram lantern owl biscuit"
	nextPassword = "gravel moth violin harbour"
)

// guests is a society with guests, and the authority campus with the administrator ada.
type guests struct {
	*society
	ada *member
	// all asks for all that a guest can have.
	all *service
}

func newGuests(t *testing.T, settings string, edits ...string) *guests {
	t.Helper()
	r := &guests{society: newSociety(t, "", append(edits, "organization:", "guests: {"+settings+"}\ndiscovery: {}\norganization:")...)}
	r.ada = r.member("ada")
	r.op.api(r.authority("campus")+"/administrators", r.ada.named()).has()
	r.all = r.newService("portal", attribute.SubjectID, attribute.PairwiseID, attribute.PrincipalName, attribute.ExternalID, attribute.DisplayName, attribute.Surname, attribute.Mail,
		attribute.ScopedAffiliation, attribute.Entitlement, attribute.Assurance, attribute.HomeOrganization,
		"schacHomeOrganizationType", "schacPersonalPosition", "schacProjectMembership", "schacProjectSpecificRole")
	return r
}

// authority makes one that trusts field.example, and gives its path in the API.
func (s *society) authority(name string) string {
	s.Helper()
	s.op.api("/authorities", "{'name': '"+name+"', 'domains': ['field.example']}").has()
	s.refresh()
	return "/authorities/" + name
}

// guestBody describes a guest to the API. A later member replaces an earlier one.
func guestBody(login string, more ...string) string {
	return "{" + strings.Join(append([]string{"'login': '" + login + "', 'given_name': 'Gina', 'surname': 'Øst', 'email': '" + login + "@field.example', 'vetted': 'passport'"}, more...), ", ") + "}"
}

// changeBody is guestBody for a change.
func changeBody(login string, more ...string) string {
	blank := "'institution': '', 'phone': '', 'postal_address': '', 'home_organization': '', 'home_organization_type': '', 'positions': [], 'projects': [], 'project_roles': [], 'openpgp_key': '', 'vetted': ''"
	return strings.Replace(guestBody(login, append([]string{blank}, more...)...), "'login': '"+login+"', ", "", 1)
}

// asGuest gives a browser that knows a password.
func (r *guests) asGuest(login, password string) *member {
	at := &home{Entity: entity.Entity{ID: r.url + "/saml/guest/metadata"}, rig: r.rig, domain: "field.example"}
	return &member{society: r.society, name: login, password: password, home: at, browser: testkit.NewBrowser(r)}
}

// guest has ada make an account, whose owner then chooses a password and logs in.
func (r *guests) guest(login string, more ...string) *member {
	r.Helper()
	r.ada.api(campus+"/guests", guestBody(login, more...)).has("delivery", "link")
	r.choose(r.mailed(login), goodPassword).Want("Your password is set")
	return r.asGuest(login, goodPassword).logIn()
}

// mailed gives the latest link to choose a password.
func (r *guests) mailed(login string) (link string) {
	for _, m := range r.inbox(login + "@field.example") {
		if strings.Contains(m.Body, "/guest/password/") {
			return linkIn(m)
		}
	}
	return ""
}

func (r *guests) choose(link, password string) *testkit.Page {
	r.Helper()
	r.clock.Advance(time.Millisecond) // so that later mail is later
	return testkit.NewBrowser(r).Get(link).Want("Choose your password").Submit("new", password, "again", password)
}

// form gives the login form in a new browser.
func (r *guests) form() *testkit.Page {
	r.Helper()
	return r.asGuest("", "").get("/account").Want("Login name")
}

func (r *guests) forgot(name string) *testkit.Page {
	r.Helper()
	return testkit.NewBrowser(r).Get(r.url+"/guest/forgot").Submit("username", name)
}

func (r *guests) apply(name string) *testkit.Page {
	r.Helper()
	return testkit.NewBrowser(r).Get(r.url+"/guest/request").Submit("given_name", name, "surname", "Berg", "email", strings.ToLower(name)+"@field.example", "authority", "campus", "note", "I core ice.")
}

// owner registers a resource for someone from north.
func (r *guests) owner(name, resource string) *member {
	r.Helper()
	m := r.member(name)
	m.get("/account/resource").Submit("name", resource, "title", "The "+resource).Want("waiting for approval")
	r.op.get("/admin/queue").Want("as the resource " + resource).Press("Approve").Want("is decided")
	return m
}

// told logs in at the service that asks for everything, and gives the values of one attribute.
func (r *guests) told(m *member, name attribute.Name, prefix string) string {
	r.Helper()
	return valuesOf(r.all.granted(consented(m.begin(r.all, nil))), name, prefix)
}
