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
    {{if .Registers}}'lastname' => "O'Brien", 'birthday' => '1990-04-23',{{end}}
]]];
{{if .Registers}}$config['library'] = ['saml:SP',
    'entityID' => '{{.URL}}/sp',
    'attributes' => ['urn:oid:0.9.2342.19200300.100.1.3'], 'name' => ['en' => 'Library'],
    'attributes.NameFormat' => 'urn:oasis:names:tc:SAML:2.0:attrname-format:uri',
    'certificate' => 'peer.crt', 'privatekey' => 'peer.key',
    'OrganizationName' => ['en' => 'Tidewater'],
    'OrganizationURL' => ['en' => 'https://tidewater.example/'],
    'contacts' => [['contactType' => 'technical', 'emailAddress' => 'mailto:tech@tidewater.example']],
    {{.Discovery}}
];{{end}}
