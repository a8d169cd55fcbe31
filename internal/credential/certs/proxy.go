package certs

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"math/big"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/credential/ledger"
	"github.com/fedhub/fedhub/internal/credential/warrant"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/wire/grid"
)

// delegate makes a proxy from a certificate of its own, whose key it then forgets. The proxy can
// thereby be revoked alone, and nobody can make another that escapes its limits.
func (d *Desk) delegate(ctx context.Context, w http.ResponseWriter, c *warrant.Call) error {
	limits, known := d.Proxies[c.Holder()]
	if !known {
		return refusal.Forbidden("The client %s is not among the hub's portals.", c.Holder())
	}
	if c.Form.Has("path_length") {
		asked, err := strconv.ParseUint(c.Form.Get("path_length"), 10, 16)
		if err != nil {
			return refusal.Invalid("The path_length is a whole number from 0.")
		}
		limits.PathLength = min(limits.PathLength, int(asked))
	}
	key, err := d.accept(c)
	if err != nil {
		return err
	}
	carried, err := d.carry(c)
	if err != nil {
		return err
	}
	passing, err := rsa.GenerateKey(rand.Reader, keys.MinRSABits)
	if err != nil {
		return err
	}
	from, until := c.Term(limits.Lifetime, append(carried.ends, d.CA.Certificate.NotAfter)...)
	serial := randomSerial(4)
	parent, issued, err := d.issue(ctx, c, order{ledger.Proxy, passing.Public(), key, from, until, carried.fqans, serial})
	if err != nil {
		return err
	}
	proxy, err := d.signProxy(Authority{parent, passing}, serial, key, limits.PathLength, carried.memberships)
	if err != nil {
		return err
	}
	issued.Certificate, issued.Chain, issued.PathLength, issued.LeftOut = string(grid.PEM(proxy)), issued.Certificate+issued.Chain, &limits.PathLength, carried.leftOut
	web.JSON(w, http.StatusOK, issued)
	return nil
}

func (d *Desk) signProxy(parent Authority, serial *big.Int, key Key, pathLength int, memberships []grid.Membership) (*x509.Certificate, error) {
	holder := parent.Certificate
	subject, err := grid.ReadName(holder.RawSubject)
	if err != nil {
		return nil, err
	}
	info, err := grid.ProxyInfo(pathLength)
	if err != nil {
		return nil, err
	}
	extensions := []pkix.Extension{info}
	if len(memberships) > 0 {
		groups, err := d.vouch(holder, memberships)
		if err != nil {
			return nil, err
		}
		extensions = append(extensions, groups)
	}
	return parent.Sign(&x509.Certificate{
		SerialNumber: serial, RawSubject: subject.With("CN", serial.String()).DER(), NotBefore: holder.NotBefore, NotAfter: holder.NotAfter,
		KeyUsage: usage(key.key), ExtKeyUsage: holder.ExtKeyUsage, ExtraExtensions: extensions,
	}, key.key)
}

func (d *Desk) vouch(holder *x509.Certificate, memberships []grid.Membership) (pkix.Extension, error) {
	key, err := d.vomsKey()
	if err != nil {
		return pkix.Extension{}, err
	}
	certificate, err := d.signFor(d.vomsSubject(), key.Public(), holder.NotBefore, holder.NotAfter)
	if err != nil {
		return pkix.Extension{}, err
	}
	hub := d.Flow.Site.URL
	return grid.VOMS{Address: net.JoinHostPort(hub.Hostname(), cmp.Or(hub.Port(), "443")), Certificate: certificate, Key: key}.Extension(holder, memberships)
}

// carried is what a proxy says of a person's groups.
type carried struct {
	memberships    []grid.Membership
	fqans, leftOut []string
	ends           []time.Time
}

// carry takes the organisations that are asked for, as voms-proxy-init does: VO, or VO:FQAN to put one first. With none it takes all.
func (d *Desk) carry(c *warrant.Call) (all carried, err error) {
	asked := c.Form["voms"]
	if asked == nil {
		for _, vo := range d.VOs {
			asked = append(asked, string(vo))
		}
	}
	for _, wish := range asked {
		vo, first, _ := strings.Cut(wish, ":")
		if slices.ContainsFunc(all.memberships, func(m grid.Membership) bool { return m.VO == vo }) {
			return all, refusal.Invalid("The organisation %s is named twice.", vo)
		} else if !slices.Contains(d.VOs, group.Path(vo)) {
			return all, refusal.Invalid("The hub speaks for no organisation %.100q in proxies.", vo)
		}
		fqans := all.gather(c, group.Path(vo))
		i := slices.IndexFunc(fqans, func(f grid.FQAN) bool { return first == "" || f.Short() == grid.FQAN(first).Short() })
		if i < 0 && c.Form.Has("voms") {
			return all, refusal.Forbidden("You do not hold %.200q, or the token lacks the scope entitlements, or you have chosen not to share it.", cmp.Or(first, vo))
		} else if i < 0 {
			continue
		}
		fqans = slices.Concat(fqans[i:i+1], fqans[:i], fqans[i+1:])
		all.memberships = append(all.memberships, grid.Membership{VO: vo, FQANs: fqans})
		for _, f := range fqans {
			all.fqans = append(all.fqans, f.Short())
		}
	}
	return all, nil
}

// gather gives those that the token's holder may learn, the roles last.
func (all *carried) gather(c *warrant.Call, vo group.Path) []grid.FQAN {
	var groups, roles []grid.FQAN
	for _, m := range c.Memberships {
		if !m.Among(c.Told.Attributes) || !m.Released || m.Path.Top() != vo {
			continue
		}
		f, fits := grid.NewFQAN(strings.Split(string(m.Path), ":"), m.Role)
		switch {
		case !fits:
			all.leftOut = append(all.leftOut, m.Entitlement)
			continue
		case m.Role == "":
			groups = append(groups, f)
		default:
			roles = append(roles, f)
		}
		all.ends = append(all.ends, m.Ends)
	}
	return append(groups, roles...)
}
