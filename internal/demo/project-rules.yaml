name: project-roles
description: Turns the roles in the member list into group entitlements.
rules:
  - map:
      from: position
      to: eduPersonEntitlement
      values:
        leader: urn:geant:demo.example:group:polar:role=manager
        modeller: urn:geant:demo.example:group:polar:models
examples:
  - given: {position: leader}
    want: {eduPersonEntitlement: urn:geant:demo.example:group:polar:role=manager}
