<?php
$run = '{{.Dir}}/run';
$config = [
    'admin.checkforupdates' => false,
    'attributenamemapdir' => '/etc/simplesamlphp/attributemap/',
    'auth.adminpassword' => 'unused',
    {{if not .Shib13}}'authproc.idp' => [50 => 'core:AttributeLimit'],{{end}} // as in the stock configuration
    'baseurlpath' => '{{.URL}}/saml/',
    'certdir' => '{{.Dir}}/',
    'enable.saml20-idp' => true,
    'enable.shib13-idp' => {{.Shib13}},
    'logging.handler' => 'file',
    'logging.logfile' => 'simplesamlphp.log',
    'loggingdir' => "$run/",
    'metadata.sources' => [
        ['type' => 'flatfile', 'directory' => '{{.Dir}}'],
        {{or .Sources (print "['type' => 'xml', 'file' => '" .Dir "/hub.xml'],")}}
    ],
    'module.enable' => ['exampleauth' => true],
    'secretsalt' => 'for tests only',
    'session.cookie.secure' => false,
    'session.phpsession.savepath' => $run,
    'tempdir' => $run,
    'timezone' => 'UTC',
    'trusted.url.domains' => [],
];
