package certificate

import (
	"context"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
)

const skew = 5 * time.Minute

func signed(issuer *x509.Certificate, list *x509.RevocationList) bool {
	return slices.Equal(list.RawIssuer, issuer.RawSubject) && list.CheckSignatureFrom(issuer) == nil
}

// Why a certificate is refused though its chain is good.
var (
	errRevoked   = errors.New("it has been revoked, or its authority has")
	errUnchecked = errors.New("the hub has no current CRL of its authority, and so cannot tell whether it has been revoked")
)

// checkRevocation needs a current list that covers the certificate, and heeds any that names it.
func (h *Home) checkRevocation(c, issuer *x509.Certificate, now time.Time) error {
	covered, faults := false, []error{errUnchecked}
	for _, source := range h.CRLs {
		lists, err := source.Lists()
		faults = append(faults, err)
		for _, list := range lists {
			if !signed(issuer, list) {
				continue
			} else if keys.Lists(list, c) {
				return errRevoked
			}
			covered = covered || covers(list, c) && !list.ThisUpdate.After(now.Add(skew)) && list.NextUpdate.After(now)
		}
	}
	if !covered {
		return errors.Join(faults...)
	}
	return nil
}

var oidDistributionPoint = asn1.ObjectIdentifier{2, 5, 29, 28}

// distributionPoint is RFC 5280 §5.2.5.
type distributionPoint struct {
	Name struct {
		Raw  asn1.RawContent
		Full []asn1.RawValue `asn1:"optional,tag:0"`
	} `asn1:"optional,tag:0"`
	OnlyPeople     bool           `asn1:"optional,tag:1"`
	OnlyCAs        bool           `asn1:"optional,tag:2"`
	OnlyReasons    asn1.BitString `asn1:"optional,tag:3"`
	Indirect       bool           `asn1:"optional,tag:4"`
	OnlyAttributes bool           `asn1:"optional,tag:5"`
}

// covers reports whether a list would name a certificate if that were revoked. A delta, or a list of some other part, would not.
func covers(list *x509.RevocationList, c *x509.Certificate) bool {
	for _, e := range list.Extensions {
		if !e.Id.Equal(oidDistributionPoint) {
			if e.Critical {
				return false
			}
			continue
		}
		var point distributionPoint
		if _, err := asn1.Unmarshal(e.Value, &point); err != nil || point.OnlyReasons.BitLength > 0 || point.Indirect || point.OnlyAttributes ||
			point.OnlyPeople && c.IsCA || point.OnlyCAs && !c.IsCA {
			return false
		}
		named := func(name asn1.RawValue) bool { return slices.Contains(c.CRLDistributionPoints, string(name.Bytes)) }
		if point.Name.Raw != nil && !slices.ContainsFunc(point.Name.Full, named) {
			return false
		}
	}
	return true
}

// Unchecked names the sources that fail, and the authorities that have no current list. Offline, it reads only files.
func (h *Home) Unchecked(ctx context.Context, now time.Time, offline bool) (faults []error) {
	var current []*x509.RevocationList
	var fetching sync.WaitGroup
	skipped := false
	for _, source := range h.CRLs {
		if skipped = skipped || offline && source.URL != ""; !offline && source.URL != "" {
			fetching.Go(func() { _ = source.Fetch(ctx, now) }) // Lists has the error
		}
	}
	fetching.Wait()
	for _, source := range h.CRLs {
		lists, err := source.Lists()
		if err != nil {
			faults = append(faults, fmt.Errorf("a CRL of the home %s: %w", h.Name, err))
		}
		current = append(current, lists...)
	}
	for _, ca := range slices.Concat(h.Anchors, h.Intermediates) {
		if !skipped && !slices.ContainsFunc(current, func(list *x509.RevocationList) bool {
			return list.NextUpdate.After(now) && signed(ca, list)
		}) {
			faults = append(faults, fmt.Errorf("the home %s has no current CRL of %s, whose certificates are therefore refused", h.Name, ca.Subject))
		}
	}
	return faults
}
