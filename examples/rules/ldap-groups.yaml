name: ldap-groups
description: Makes AARC-G069 entitlements of a directory's memberOf. Put in your own base and namespace.
rules:
  - regex:
      from: memberOf
      to: eduPersonEntitlement
      match: '(?i)cn=([a-z0-9._-]+),ou=groups,dc=example,dc=org'
      replace: urn:geant:example.org:group:$1
examples:
  - given: {memberOf: ["CN=polar,OU=Groups,DC=example,DC=org", "cn=admins,ou=printers,dc=example,dc=org"]}
    want: {eduPersonEntitlement: urn:geant:example.org:group:polar}
