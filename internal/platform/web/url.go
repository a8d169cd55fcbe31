package web

import (
	"fmt"
	"net/netip"
	"net/url"
)

// IsLoopback reports whether a host name or address is this machine's own.
func IsLoopback(host string) bool {
	address, _ := netip.ParseAddr(host)
	return host == "localhost" || address.IsLoopback()
}

// SecureURL is an address that a secret, or anything about a person, may be sent to.
type SecureURL string

// UnmarshalText implements encoding.TextUnmarshaler.
func (u *SecureURL) UnmarshalText(text []byte) error {
	address, err := url.Parse(string(text))
	if err != nil || address.Host == "" || address.Scheme != "https" && (address.Scheme != "http" || !IsLoopback(address.Hostname())) {
		return fmt.Errorf("%q is not an https URL, or an http one on loopback", text)
	}
	*u = SecureURL(text)
	return nil
}
