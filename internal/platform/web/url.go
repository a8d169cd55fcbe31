package web

import (
	"fmt"
	"net/netip"
	"net/url"
	"strings"
)

// IsLoopback reports whether a host name or address is this machine's own.
func IsLoopback(host string) bool {
	address, _ := netip.ParseAddr(host)
	return host == "localhost" || address.IsLoopback()
}

// IsSecure reports whether an address is https, or http on loopback.
func IsSecure(text string) bool {
	address, err := url.Parse(text)
	return err == nil && address.Hostname() != "" && (address.Scheme == "https" || address.Scheme == "http" && IsLoopback(address.Hostname()))
}

// WithQuery adds parameters to an address, and leaves those that it has as they are written.
func WithQuery(address string, query url.Values) string {
	switch {
	case len(query) == 0:
		return address
	case strings.Contains(address, "?"):
		return address + "&" + query.Encode()
	}
	return address + "?" + query.Encode()
}

// DiscoveryURL gives the address of an OpenID provider's discovery document.
func DiscoveryURL(issuer string) string {
	return strings.TrimSuffix(issuer, "/") + "/.well-known/openid-configuration"
}

// SecureURL is an address that a secret, or anything about a person, may be sent to.
type SecureURL string

// UnmarshalText implements encoding.TextUnmarshaler.
func (u *SecureURL) UnmarshalText(text []byte) error {
	if !IsSecure(string(text)) {
		return fmt.Errorf("%q is not an https URL, or an http one on loopback", text)
	}
	*u = SecureURL(text)
	return nil
}
