// Package interop tests the built program against software that others wrote: Shibboleth,
// SimpleSAMLphp, pysaml2 and Chromium. Each runs unmodified, from a temporary folder, on loopback.
//
// The tests need the build tag "interop" and the Debian packages in .ci/packages.
package interop
