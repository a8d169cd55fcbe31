<?php // A service around phpCAS, for PHP's own web server.
require_once 'CAS.php';
session_save_path('{{.Dir}}/run');
phpCAS::client(CAS_VERSION_3_0, '127.0.0.1', (int) parse_url('{{.Hub}}', PHP_URL_PORT), '/cas', '{{.URL}}');
phpCAS::setCasServerCACert('{{.Dir}}/tls.crt');
phpCAS::handleLogoutRequests(false);
if (isset($_GET['logout'])) {
    phpCAS::logoutWithRedirectService('{{.URL}}/?gateway');
} elseif (isset($_GET['gateway']) && !phpCAS::checkAuthentication()) {
    exit('nobody');
}
phpCAS::forceAuthentication();
header('Content-Type: text/plain');
echo phpCAS::getUser(), '; ', phpCAS::getAttribute('mail');
