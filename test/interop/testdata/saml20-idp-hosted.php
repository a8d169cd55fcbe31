<?php
$metadata['{{.URL}}/idp'] = [
    'UIInfo' => ['DisplayName' => ['en' => '{{or .Name "Tidewater University"}}']],
    'assertion.encryption' => {{.Encrypt}},
    'auth' => 'staff',
    {{if not .Registers}}'attributes.NameFormat' => 'urn:oasis:names:tc:SAML:2.0:attrname-format:uri',
    'authproc' => [40 => ['class' => 'core:AttributeMap', 'name2oid']],{{else}}{{.Filters}}
    'OrganizationName' => ['en' => 'Tidewater'],
    'OrganizationURL' => ['en' => 'https://tidewater.example/'],
    'contacts' => [['contactType' => 'technical', 'emailAddress' => 'mailto:tech@tidewater.example']],{{end}}
    'certificate' => 'peer.crt',
    'host' => '__DEFAULT__',
    'privatekey' => 'peer.key',
    'scope' => ['tidewater.example'],
    'sign.authnrequest' => {{.Encrypt}},
    'validate.authnrequest' => {{.Encrypt}},
];
