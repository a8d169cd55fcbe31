package outbound

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"syscall"
)

// Fence keeps requests to public addresses. It judges the address that is being connected to,
// so no name can resolve its way past it.
type Fence struct {
	// Allow are the other ranges that the operator permits.
	Allow []netip.Prefix
}

// Loopback are the ranges of this machine.
var Loopback = prefixes("127.0.0.0/8", "::1/128")

// special are the ranges of IANA's special-purpose registries that are not globally reachable,
// and those that wrap an IPv4 address.
var special = prefixes(
	"0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12", "192.0.0.0/24", "192.0.2.0/24",
	"192.88.99.0/24", "192.168.0.0/16", "198.18.0.0/15", "198.51.100.0/24", "203.0.113.0/24", "224.0.0.0/3",
	"2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20",
)

var (
	globalUnicast = netip.MustParsePrefix("2000::/3")
	nat64         = netip.MustParsePrefix("64:ff9b::/96")
)

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

// Admits reports whether an address may be connected to.
func (f *Fence) Admits(address netip.Addr) bool {
	if address = address.Unmap().WithZone(""); nat64.Contains(address) {
		address = netip.AddrFrom4([4]byte(address.AsSlice()[12:]))
	}
	within := func(p netip.Prefix) bool { return p.Contains(address) }
	return slices.ContainsFunc(f.Allow, within) || (address.Is4() || globalUnicast.Contains(address)) && !slices.ContainsFunc(special, within)
}

var errFenced = errors.New("is not a public address, and outbound.allow does not list it")

func (f *Fence) control(_, address string, _ syscall.RawConn) error {
	if to, err := netip.ParseAddrPort(address); err != nil || !f.Admits(to.Addr()) {
		return fmt.Errorf("%s %w", to.Addr(), errFenced)
	}
	return nil
}
