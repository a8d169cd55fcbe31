package certificate

import (
	"context"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
)

const (
	refetchAfter = 5 * time.Minute
	retryAfter   = 30 * time.Second
	fetchWithin  = 10 * time.Second
	maxCRL       = 64 << 20
	skew         = 5 * time.Minute
)

// Source is a file or an address with CRLs.
type Source struct {
	Path, URL string
	HTTP      *http.Client

	issuers []*x509.Certificate

	mu    sync.Mutex
	due   time.Time
	lists []*x509.RevocationList
	fault error
}

// Lists reads a file each time, and an address every few minutes. With an error it gives the last lists that it could read.
func (s *Source) Lists(ctx context.Context, now time.Time) ([]*x509.RevocationList, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.URL != "" && now.Before(s.due) {
		return s.lists, s.fault
	}
	lists, err := s.read(ctx)
	if err == nil && s.URL != "" {
		err = s.checkSuccessor(lists, now)
	}
	if s.fault, s.due = err, now.Add(retryAfter); err == nil {
		s.lists, s.due = lists, now.Add(refetchAfter)
	}
	return s.lists, s.fault
}

// checkSuccessor keeps whoever is between the hub and a plain HTTP address from bringing back an older list, or spoiling the one in force.
func (s *Source) checkSuccessor(lists []*x509.RevocationList, now time.Time) error {
	for _, list := range lists {
		if !slices.ContainsFunc(s.issuers, func(issuer *x509.Certificate) bool { return list.CheckSignatureFrom(issuer) == nil }) {
			return fmt.Errorf("%s has a CRL that none of the home's cas has signed", s.URL)
		}
	}
	for _, old := range s.lists {
		if old.NextUpdate.After(now) && !slices.ContainsFunc(lists, func(list *x509.RevocationList) bool {
			return slices.Equal(list.RawIssuer, old.RawIssuer) && !list.ThisUpdate.Before(old.ThisUpdate)
		}) {
			return fmt.Errorf("%s has an older CRL than it had", s.URL)
		}
	}
	return nil
}

func (s *Source) read(ctx context.Context) ([]*x509.RevocationList, error) {
	if s.URL == "" {
		data, err := os.ReadFile(s.Path)
		if err != nil {
			return nil, err
		}
		return keys.ParseCRLs(s.Path, data)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), fetchWithin) // others wait for this, whatever its own browser does
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.URL, http.NoBody)
	if err != nil {
		return nil, err
	}
	response, err := s.HTTP.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(io.LimitReader(response.Body, maxCRL+1))
	switch {
	case err != nil:
		return nil, err
	case response.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("%s answered %s", s.URL, response.Status)
	case len(data) > maxCRL:
		return nil, fmt.Errorf("%s is over the limit of %d MiB", s.URL, maxCRL>>20)
	}
	return keys.ParseCRLs(s.URL, data)
}

// Why a certificate is refused though its chain is good.
var (
	errRevoked   = errors.New("it has been revoked, or its authority has")
	errUnchecked = errors.New("the hub has no current CRL of its authority, and so cannot tell whether it has been revoked")
)

// checkRevocation needs a current list that covers the certificate, and heeds any that names it.
func (h *Home) checkRevocation(ctx context.Context, c, issuer *x509.Certificate, now time.Time) error {
	covered, faults := false, []error{errUnchecked}
	for _, source := range h.CRLs {
		lists, err := source.Lists(ctx, now)
		faults = append(faults, err)
		for _, list := range lists {
			if !slices.Equal(list.RawIssuer, issuer.RawSubject) || list.CheckSignatureFrom(issuer) != nil {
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
	skipped := false
	for _, source := range h.CRLs {
		if offline && source.URL != "" {
			skipped = true
			continue
		}
		lists, err := source.Lists(ctx, now)
		if err != nil {
			faults = append(faults, fmt.Errorf("a CRL of the home %s: %w", h.Name, err))
		}
		current = append(current, lists...)
	}
	for _, ca := range slices.Concat(h.Anchors, h.Intermediates) {
		if !skipped && !slices.ContainsFunc(current, func(list *x509.RevocationList) bool {
			return list.NextUpdate.After(now) && list.CheckSignatureFrom(ca) == nil
		}) {
			faults = append(faults, fmt.Errorf("the home %s has no current CRL of %s, whose certificates are therefore refused", h.Name, ca.Subject))
		}
	}
	return faults
}
