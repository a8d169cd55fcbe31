name: active-directory
description: Makes eduPerson attributes of the claims that AD FS and Entra ID send by default.
schema: http://schemas.xmlsoap.org/ws/2005/05/identity/claims
rules:
  # AD FS sends the user principal name as upn, and Entra ID as name.
  - rename: {from: "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/upn", to: eduPersonPrincipalName, existing: prefer}
  - rename: {from: "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name", to: eduPersonPrincipalName, existing: prefer}
  - compose: {to: displayName, template: "{givenName} {sn}", existing: prefer}
  - map:
      from: "http://schemas.microsoft.com/ws/2008/06/identity/claims/role"
      to: eduPersonAffiliation
      ignore_case: true
      values: {Students: student, Lecturers: [faculty, employee], Staff: [staff, employee]}
  - regex: {from: eduPersonPrincipalName, to: schacHomeOrganization, match: '[^@]+@([^@]+)', replace: $1, existing: prefer}
  - compose: {to: eduPersonScopedAffiliation, template: "{eduPersonAffiliation}@{schacHomeOrganization}", existing: prefer}
examples:
  - name: a lecturer
    given:
      http://schemas.xmlsoap.org/ws/2005/05/identity/claims/upn: zoe@example.org
      http://schemas.xmlsoap.org/ws/2005/05/identity/claims/givenname: Zoë
      http://schemas.xmlsoap.org/ws/2005/05/identity/claims/surname: O'Brien
      http://schemas.microsoft.com/ws/2008/06/identity/claims/role: [lecturers, Printing]
    want:
      http://schemas.xmlsoap.org/ws/2005/05/identity/claims/upn: []
      eduPersonPrincipalName: zoe@example.org
      displayName: Zoë O'Brien
      eduPersonAffiliation: [faculty, employee]
      schacHomeOrganization: example.org
      eduPersonScopedAffiliation: [faculty@example.org, employee@example.org]
  - name: what the home says itself is left alone
    given: {displayName: 田中千恵, givenName: Chie, sn: Tanaka}
    want: {}
