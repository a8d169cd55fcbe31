<?php
$config = ['staff' => ['exampleauth:UserPass', 'alice:secret' => [
    'displayName' => "Zoë O'Brien",
    'eduPersonPrincipalName' => 'alice@tidewater.example',
    'eduPersonScopedAffiliation' => ['staff@tidewater.example', 'faculty@ox.ac.uk'],
    'eduPersonAssurance' => 'https://refeds.org/assurance/IAP/medium',
    'givenName' => 'Zoë',
    'schacHomeOrganization' => 'tidewater.example',
    'sn' => "O'Brien",
    'mail' => 'zoe@mail.example',
    'telephoneNumber' => '+1 555 0100',
]]];
