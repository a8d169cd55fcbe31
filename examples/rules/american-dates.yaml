name: american-dates
description: For a service that wants the date of birth as month/day/year, and the family name first.
rules:
  - date: {from: schacDateOfBirth, read: yyyymmdd, write: mm/dd/yyyy}
  - compose: {to: cn, template: "{sn}, {givenName}", existing: replace}
examples:
  - given: {schacDateOfBirth: "19991231", givenName: Zoë, sn: O'Brien, cn: Zoë O'Brien}
    want: {schacDateOfBirth: 12/31/1999, cn: "O'Brien, Zoë"}
