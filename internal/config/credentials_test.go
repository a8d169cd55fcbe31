package config_test

import (
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
)

func TestCredentialSettingsThatWouldMisleadAreRefused(t *testing.T) {
	const start = least + "oidc: {signing: {key: a, cert: b}}\ncommunity: {key: k, namespace: 'urn:geant:example.org'}\n"
	hosts := func(settings string) string { return start + "ssh: {host_groups: [{name: c, " + settings + "}]}" }
	keyed := func(settings string) string { return hosts("groups: [polar], keys: true, " + settings) }
	authority := func(settings string) string {
		return start + "x509: {ca: {key: a, cert: b}, namespace: /O=Hub, " + settings + "}"
	}
	home := func(settings string) string {
		return start + "x509_login: {url: 'https://cert.example', tls: {key: a, cert: b}, homes: [{name: g, label: G, " + settings + "}]}"
	}
	const directory = "directory: {url: 'ldap://d.example', bind_dn: 'cn=hub', password: x, base: "
	for text, want := range map[string]string{
		least + "ssh: {host_groups: [{name: c}]}":                 "needs the community and oidc sections",
		start + "ssh: {first_id: 1000, host_groups: [{name: c}]}": "above hosts' own accounts",
		hosts("keys: true"):                                                   ":4: ssh.host_groups[0]: say whose members may log in",
		hosts("groups: [], keys: true"):                                       "this list is empty",
		hosts("groups: [polar]"):                                              "say how people log in",
		hosts("groups: [a], ca: k, lifetime: 8d"):                             "to 7d",
		keyed("lifetime: 1h"):                                                 "there is no ca",
		keyed("ca: k, clients: [all]"):                                        "name each client",
		keyed("recent_login: 365d"):                                           "three months",
		keyed("shared: [{name: ops2024, group: polar}]"):                      "someone could be given this name",
		keyed("shared: [{name: 'a,b', group: polar}]"):                        "lower-case letters",
		keyed("shared: [{name: a, group: polar, role: }]"):                    "has no value",
		keyed(directory + "example.org}"):                                     "not a DN",
		keyed(directory + "'dc=x', shell: 'sh -c'}"):                          "absolute path",
		keyed(directory + "'dc=x'}}, {name: d, " + directory + "'DC=X'}"):     "a base of its own",
		start + "x509: {ca: {key: a, cert: b}, namespace: 'DC=org,DC=polar'}": "such as /DC=org",
		authority("lifetime: 365d"):                                           "to 11d",
		authority("assurance: [meduim]"):                                      "one of unique, low, medium",
		authority("vos: ['polar:ice']"):                                       "top-level group",
		authority("portals: [{client: fedhub-terminal}]"):                     "already among",
		authority("portals: [{client: p, path_length: -1}]"):                  "from 0 to 20",
		home("cas: [a]"):                                                      "what they have revoked",
		home("cas: [a], crls: a, subjects: []"):                               "this list is empty",
		least + "oidc: {signing: {key: a, cert: b}, resources: [{uri: 'urn:fedhub:x509', clients: [all]}]}": "the hub's own",
	} {
		_, err := load(t, text)
		testkit.WantError(t, err, want)
	}
}
