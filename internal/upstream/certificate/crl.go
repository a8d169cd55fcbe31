package certificate

import (
	"context"
	"crypto/x509"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/fedhub/fedhub/internal/platform/crl"
)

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
			return list.NextUpdate.After(now) && crl.Signed(ca, list)
		}) {
			faults = append(faults, fmt.Errorf("the home %s has no current CRL of %s, whose certificates are therefore refused", h.Name, ca.Subject))
		}
	}
	return faults
}
