package config_test

import (
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
)

// wantOutcome takes "" for a configuration that is valid.
func wantOutcome(t *testing.T, text, want string) {
	t.Helper()
	if _, err := load(t, least+text); want == "" {
		testkit.Check(t, err)
	} else {
		testkit.WantError(t, err, want)
	}
}

func TestACASUserMustTellPeopleApart(t *testing.T) {
	const defined = "attributes: {define: [{name: badge, uri: 'urn:x:badge', label: B}, {name: ban, uri: 'urn:x:ban', label: B, restricts: true}]}\n"
	const home, needsHome, never = ", homes: ['urn:a']", "name the one home", "and so could one"
	for user, want := range map[string]string{
		"subject-id": "", "pairwise-id": "", "voPersonID": "", "eduPersonPrincipalName": "", "ownMail": "",
		"uid" + home: "", "employeeNumber" + home: "", "voPersonSoRID" + home: "", "badge" + home: "",
		"uid": needsHome, "badge": needsHome, "uid, homes: ['urn:a', 'urn:b']": needsHome,
		"cn" + home: never, "mail" + home: never, "displayName" + home: never, "eduPersonScopedAffiliation" + home: never, "ban" + home: never,
	} {
		t.Run(user, func(t *testing.T) {
			wantOutcome(t, defined+"cas: {services: [{name: a, label: A, urls: ['https://a.example/'], user: "+user+"}]}", want)
		})
	}
}

func TestCASSitesThatAServerMayConfuseAreRefused(t *testing.T) {
	const listed = "already listed"
	for path, want := range map[string]string{"/App": listed, "//app/": listed, "/app;x": listed, "/%61pp": listed, "/apps": "", "/app/x": ""} {
		wantOutcome(t, "cas: {services: [{name: a, label: A, urls: ['https://a.example/app']}, {name: b, label: B, urls: ['https://a.example"+path+"']}]}", want)
	}
}

func TestALocalHomesConstantMustBeInItsDomains(t *testing.T) {
	const home = "saml: {signing: {key: a, cert: b}, encryption: {key: a, cert: b}}\n" +
		"local_homes: [{name: a, label: A, domains: [a.example, b.example], cas: {url: 'https://cas.example'}, attributes: [{name: "
	const outside = "not among the home's domains"
	for field, want := range map[string]string{
		"eduPersonScopedAffiliation, value: staff@B.example": "", "schacHomeOrganization, value: a.example": "", "mail, value: desk@c.example": "",
		"eduPersonScopedAffiliation, value: staff@c.example": outside, "schacHomeOrganization, value: c.example": outside,
	} {
		wantOutcome(t, home+field+"}]}]", want)
	}
}
