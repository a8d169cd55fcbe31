<?php
$config = ['staff' => ['exampleauth:UserPass', 'alice:secret' => [
    'displayName' => "Zoë O'Brien",
    'eduPersonPrincipalName' => 'alice@tidewater.example',
    'eduPersonScopedAffiliation' => ['staff@tidewater.example', 'faculty@ox.ac.uk'],
    'mail' => 'zoe@mail.example',
    'telephoneNumber' => '+1 555 0100',
]]];
