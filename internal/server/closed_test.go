package server_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// rules writes a rule set whose one example changes nothing.
func (r *rig) rules(name, rules string) {
	testkit.Write(r, r.dir, name+".yaml", "{name: "+name+", rules: ["+rules+"], examples: [{given: {unrelated: a}, want: {}}]}")
}

func TestAnAnswerThatCannotBeReadLiftsNoBan(t *testing.T) {
	r := newRig(t)
	source := newJSONSource(t, "")
	r.rules("in", `{date: {from: ends, to: schacExpiryDate, read: dd/mm/yyyy, write: yyyymmdd}}, {map: {from: team, to: entitlements, values: {x: "urn:vo:group:banned"}}}`)
	r.policy("attributes:\n  define: [{name: state, uri: 'urn:state', label: State, single: true}]\n  conversions: [{file: in.yaml, sources: project}]\n" +
		"  sources: [" + source.item("project", "attributes: [entitlements, state], entitlements: 'urn:vo'") + "]\n" +
		`access: [{deny: 'group("urn:vo:group:banned") || "barred" in values("state")'}]`)
	source.answer(`{"entitlements": "urn:vo:group:a", "error": null}`)
	r.wiki.granted(r.arrive(r.wiki))
	testkit.Equal(t, len(source.asked), 1)
	for _, document := range []string{
		`{"entitlements": [{"value": "urn:vo:group:banned"}]}`, `{"entitlements": "urn:vo:group:banned:spam 2026"}`, `{"team": {"id": "x"}}`,
		`{"state": ["barred", "left"]}`, `{"entitlements": "urn:vo:group:a", "ends": "2001-01-31"}`, `{"error": "token expired"}`, `{"errors": [{"code": 1}]}`,
	} {
		source.answer(document)
		testkit.Equal(t, fmt.Sprint(document, r.wiki.begin(nil).Status), document+"503")
	}
	source.serve(http.NotFound) // of a server that does not know the route
	testkit.Equal(t, r.wiki.begin(nil).Status, 503)
	testkit.Equal(t, strings.Contains(r.log.String(), "could not be read"), true)
}

func TestARestrictionIsNeverLostOnItsWayOut(t *testing.T) {
	r := newRig(t)
	source := newJSONSource(t, `{"voPersonStatus": "active"}`)
	r.rules("out", `{rename: {from: voPersonStatus, to: employeeType}}`)
	r.policy("attributes:\n  define: [{name: barred, uri: 'urn:barred', label: Barred, syntax: scoped, restricts: true}]\n  homes: [{attributes: barred}]\n" +
		"  conversions: [{file: out.yaml, services: all}]\n  sources: [" + source.item("project", "attributes: voPersonStatus, reuse: 1h") + "]\nrelease: [{allow: [employeeType, barred]}]")
	r.wiki.granted(r.arrive(r.wiki).Submit())
	source.answer(`{"voPersonStatus": "suspended"}`)
	testkit.Equal(t, values(r.wiki.granted(r.wiki.begin(nil).Submit())), "employeeType=suspended")
	r.arrive(r.wiki, sending(saml.Attribute{Name: "urn:barred", Values: saml.Texts("lab@north.example")})).Want("must be told any barred")
	source.fail()
	r.arrive(r.wiki).Want("must be told any voPersonStatus")
}

func TestClaimsCannotBeGotAround(t *testing.T) {
	r := newRig(t)
	wide, narrow := newJSONSource(t, `{"entitlements": ["urn:vo:group:a", "urn:vo:group:admins"]}`), newJSONSource(t, `{}`)
	r.policy("attributes: {sources: [" + wide.item("wide", groups) + ", " + narrow.item("narrow", "exclusive: true, scopes: vo.example, entitlements: 'urn:vo:group:admins', "+
		"attributes: [entitlements, eduPersonAffiliation, voPersonExternalAffiliation]") + "]}\n" +
		"access: [{services: PORTAL, permit: mfa(), entitlements: 'urn:hub:group:admins#hub.example'}]\nrelease: [{allow: [entitlements, eduPersonAffiliation, voPersonExternalAffiliation]}]")
	claims := sending(sent(attribute.PrimaryAffiliation, "faculty"), sent(attribute.Entitlement, "urn:hub:group:admins", "urn:hub:group:admins#north.example"))
	testkit.Equal(t, values(r.wiki.granted(r.arrive(r.wiki, claims).Submit())), "eduPersonEntitlement=urn:vo:group:a")
}

func TestTheCodeOfConductGivesNoNameThatWasNotRegistered(t *testing.T) {
	r := newRig(t)
	r.policy("release: [{bundles: code-of-conduct}]")
	for _, s := range []*service{r.wiki, r.portal} {
		s.join(attribute.CodeOfConduct2)
	}
	named := r.wiki.granted(r.logIn(r.wiki, withFormat(saml.FormatEmail), sending(sent(attribute.Mail, "a@north.example"))))
	testkit.Equal(t, named.NameID.Value, "a@north.example")
	r.refused(r.portal.begin(withFormat(saml.FormatEmail)), "release rules keep")
}

func TestQueriesFollowWhatHasChangedSinceTheLogin(t *testing.T) {
	r := newBackChannelRig(t)
	r.policy("release: [{requested: all, allow: subject-id, deny: eduPersonScopedAffiliation}]\naccess:\n" +
		"- {services: WIKI, actions: delete, permit: 'true'}\n- {actions: delete, deny: 'authn_class == \"" + login.ClassProtectedPassword + "\"'}")
	limited := func(a *saml.Assertion) { a.Proxy = &saml.ProxyRestriction{Count: new(1)} }
	handle := &saml.NameID{Value: received(r.wiki.granted(r.arrive(r.wiki, limited).Submit()))[attribute.SubjectID][0]}
	q := r.wiki.newQuery(*handle)
	answer, err := r.wiki.read(q, r.wiki.send(q, &r.wiki.key, nil))
	testkit.Equal(t, err == nil && *answer.Proxy.Count == 0 && names(answer) == "mail displayName subject-id", true)

	r.clock.Advance(48 * time.Hour)
	testkit.Equal(t, r.wiki.ask(handle, r.about("urn:page", "delete")), "Deny [{urn:ns delete}] once")
	set := &r.wiki.SP.AttributeSets[0]
	set.Requested = set.Requested[1:]
	r.publish(&r.wiki.Entity)
	testkit.Equal(t, r.wiki.ask(handle), "displayName=Alice O'Neil; subject-id="+handle.Value)

	r.wiki.granted(untick(r.arrive(r.wiki, func(a *saml.Assertion) { a.OneTimeUse = true }), attribute.DisplayName).Submit())
	r.arrive(r.portal)
	testkit.Equal(t, r.wiki.ask(handle), "UnknownPrincipal")
}

func TestARuleThatWouldNotApplyIsPointedOut(t *testing.T) {
	r := newRig(t)
	r.policy("access: [{services: WIKI, permit: mfa()}]")
	testkit.WantError(t, r.reload("access: [{services: 'http://wiki.example/sp/', permit: mfa()}]"), `did you mean "https://wiki.example/sp"?`)
	testkit.WantError(t, r.reload("access: [{services: 'https://wiki.example/sp', actions: login, permit: mfa()}]"), "no back_channel section")
	r.refused(r.arrive(r.wiki), "do not have access")

	r.rules("out", `{copy: {from: eduPersonScopedAffiliation, to: title}}`)
	source := newJSONSource(t, "")
	for _, c := range [][2]string{
		{"access: [{registrars: incommon, permit: mfa()}]", "is now open to everyone"},
		{"access: [{categories: 'https://refeds.org/sirtfi', deny: 'true'}]", "picks no service"},
		{`access: [{deny: 'home in ["north.example"]'}]`, `north.example\" is not in the metadata`},
		{"release: [{services: WIKI, bundles: anonymous}]", "give it nothing"},
		{"attributes: {conversions: [{file: out.yaml, services: all}]}", "own are in voPersonExternalAffiliation"},
		{source.config(groups+", services: WIKI") + `access: [{deny: 'group("urn:vo:group:banned")'}]`, "services that it is not asked for"},
		{source.config("attributes: title") + `access: [{services: WIKI, permit: '"Dr" in values("title")'}]`, "set exclusive"},
		{"attributes: {sources: [{name: a, attributes: o, http: {url: 'https://a.example/{subject-id}', fields: {ou: $.a}}}]}", "ou is dropped"},
	} {
		before := len(r.log.String())
		r.policy(c[0])
		testkit.Equal(t, fmt.Sprint(c[1], strings.Contains(r.log.String()[before:], c[1])), c[1]+"true")
	}
}
