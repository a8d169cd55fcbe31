# A rule set to share at the broker, with the three conversions that services most often need; see docs/broker.md.
name: coastal
schema: urn:example:coastal
rules:
  - rename: {from: lastname, to: sn}
  - compose: {to: displayName, template: "{givenName} {sn}"}
  - date: {from: birthday, to: schacDateOfBirth, read: [yyyy-mm-dd], write: mm/dd/yyyy}
examples:
  - given: {givenName: Ada, lastname: Berg, birthday: "1990-04-23"}
    want: {lastname: [], sn: Berg, displayName: Ada Berg, schacDateOfBirth: 04/23/1990}
