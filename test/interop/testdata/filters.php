<?php
// Runs a generated file's filters in SimpleSAMLphp: filters.php FILE < {"entityID": {attributes}}
require '/usr/share/simplesamlphp/lib/_autoload.php';
SimpleSAML\Configuration::setPreLoadedConfig(SimpleSAML\Configuration::loadFromArray(['logging.handler' => 'stderr']));
$metadata = [];
require $argv[1];
$released = [];
foreach (json_decode(stream_get_contents(STDIN), true) as $id => $attributes) {
    $state = ['Attributes' => $attributes, 'Source' => ['entityid' => 'home'], 'Destination' => $metadata[$id] + ['entityid' => $id]];
    (new SimpleSAML\Auth\ProcessingChain($state['Source'], $state['Destination']))->processStatePassive($state);
    $released[$id] = (object) array_filter(array_map('array_values', $state['Attributes']));
}
echo json_encode($released);
