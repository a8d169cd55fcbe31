package config_test

import (
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
)

func TestBridgeSettingsThatWouldMisleadAreRefused(t *testing.T) {
	const saml = least + "saml: {signing: {key: a, cert: b}, encryption: {key: a, cert: b}}\n"
	const pki = "pki: {key: a, cert: b, ca: c, crl: d}\nmetadata: {signing: {key: a, cert: b}}\n"
	const ldap = "ldap: {url: 'ldap://d.example', base: 'dc=x'"
	home := func(settings string) string {
		return saml + "local_homes: [{name: a, label: A, domains: [a.example], " + settings + "}]"
	}
	cas := func(settings string) string {
		return least + "cas: {services: [{name: a, label: A, " + settings + "}]}"
	}
	adaptor := func(settings string) string {
		return "adaptor: {mds: 'https://mds.example', registrar: 'urn:a', federations: [{name: a, certs: a, registrars: 'urn:b'}], " + settings + "}"
	}
	for text, want := range map[string]string{
		home("class: 'urn:a'"):                                                              "exactly one of ldap, cas and headers",
		home(ldap + ", filter: '(uid=alice)'}"):                                             "with {user}",
		home(ldap + ", filter: '(uid={mail})'}"):                                            "with {user}",
		home(ldap + ", bind_dn: 'cn=hub'}"):                                                 "go together",
		home(ldap + "}, class: 'https://refeds.org/profile/mfa'"):                           "only a password",
		home(ldap + "}, attributes: [mial]"):                                                "mail",
		home(ldap + "}, attributes: [{name: cn, from: userPassword}]"):                      "is a secret",
		home(ldap + "}, attributes: [{name: eduPersonPrincipalName, value: a@a.example}]"):  "the same person",
		home(ldap + "}, attributes: [{name: eduPersonAffiliation, value: boss}]"):           "value",
		home("cas: {url: 'http://cas.example'}"):                                            "https",
		home("cas: {url: 'https://cas.example', version: 1}"):                               "2 or 3",
		home("headers: {user: X-User, secret: x}, attributes: [mail]"):                      "which header",
		home("headers: {user: Cookie, secret: x}"):                                          "login name",
		cas("urls: ['https://*.example/']"):                                                 "no wildcard",
		cas("urls: ['http://a.example/']"):                                                  "https",
		cas("urls: ['https://a.example/a', 'https://A.example/a/']"):                        "already listed",
		cas("urls: ['https://a.example/'], user: mail"):                                     "two homes could give",
		saml + adaptor("services: {entities: [a]}"):                                         "needs the saml and pki sections",
		saml + pki + adaptor("refresh: 1m"):                                                 "who has opted in",
		saml + pki + adaptor("services: {entities: []}"):                                    "who has opted in",
		saml + pki + adaptor("homes: {entities: [a]}"):                                      "pki.url",
		saml + pki + adaptor("services: {entities: [a]}, push: {url: 'http://localhost/'}"): "pki listener",
		least + "pki: {key: a, cert: b, ca: c}":                                             "what it has revoked",
		least + "mds: {federations: [{name: a, certs: a}]}":                                 "token and component",
		least + "mds: {federations: [{name: a, certs: a, component: 'urn:a'}]}":             "pki section",
		saml + "back_channel: {}\naccess: [{ask_home: false}]":                              "does nothing",
		saml + "back_channel: {}\naccess: [{ask_home: true, actions: [read]}]":              "whole resources",
	} {
		_, err := load(t, text)
		testkit.WantError(t, err, want)
	}
}
