<?php
$metadata['{{.URL}}/idp'] = [
    'auth' => 'staff',
    'authproc' => [40 => ['class' => 'core:AttributeMap', 'name2urn']],
    'certificate' => 'peer.crt',
    'host' => '__DEFAULT__',
    'privatekey' => 'peer.key',
    'scopedattributes' => ['urn:mace:dir:attribute-def:eduPersonPrincipalName', 'urn:mace:dir:attribute-def:eduPersonScopedAffiliation'],
];
