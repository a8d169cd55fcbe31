package registry

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"fmt"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/registry/export"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/profile"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Review is how a version stands.
type Review struct {
	Roles     []entity.Role     `json:"roles,omitempty"`
	Elsewhere bool              `json:"elsewhere" jsonschema:"another source has its metadata"`
	Findings  []profile.Finding `json:"findings"`
	Claims    []Claim           `json:"claims"`
	Ignored   []string          `json:"ignored,omitempty" jsonschema:"the categories and certifications that it gives itself"`
	Wishes    []export.Wish     `json:"wishes,omitempty" jsonschema:"what it asks for, as a service"`
	Obstacles []string          `json:"obstacles" jsonschema:"what keeps it from being published, but for an approval"`

	entry  *feed.Entry
	parsed *entity.Entity
	keys   []string
}

// Has reports whether it has a role.
func (v Review) Has(role entity.Role) bool { return slices.Contains(v.Roles, role) }

func (v *Review) hinder(holds bool, format string, args ...any) {
	if holds {
		v.Obstacles = append(v.Obstacles, fmt.Sprintf(format, args...))
	}
}

// Review judges one of an entity's versions as it would be published now.
func (r *Registry) Review(t *txn.T, e Entity, number int) (Review, error) {
	review := Review{Findings: []profile.Finding{}, Claims: []Claim{}, Obstacles: []string{}}
	v, err := e.Version(t, number)
	if err != nil {
		return review, err
	} else if err := r.available(t, e, v); err != nil {
		review.hinder(true, "%v", err)
	}
	if review.Elsewhere = v.Elsewhere(); !review.Elsewhere {
		review.entry, err = r.Source.entry(e, v)
	} else if known := r.Catalog.Snapshot(t.Now).Entry(e.EntityID); known != nil {
		review.entry = known.Entry
	}
	if review.entry == nil {
		return review, err
	}
	root, err := review.entry.Element()
	if err == nil {
		review.parsed, err = entity.Parse(root)
	}
	if err != nil {
		return review, err
	}
	review.Roles, review.Wishes = review.parsed.Roles, export.Wishes(r.Source.Schema(), review.parsed)
	review.hinder(review.parsed.SP == nil && review.parsed.IdP == nil && review.parsed.AA == nil, "It is no SAML 2.0 service, identity provider or attribute authority.")
	if review.Claims = e.claims(nil); !review.Elsewhere {
		review.Claims = e.claims(root)
		r.inspect(t, e, v, &review)
		published, _ := review.entry.XML() // it has just been read
		review.hinder(len(published) > MaxDocument, "As it would be published, it is over the limit of 1 MiB.")
		review.hinder(hasOpaqueKey(root), "It has a key that is neither an X509Certificate nor a KeyValue.")
		review.hinder(countRequested(root) > mostRequested, "It requests more than %d attributes and values.", mostRequested)
	}
	review.keys = keysOf(root)
	barred := txn.All(t, db.Single[string], `SELECT bar FROM entity_bars WHERE entity_id = $1`, e.EntityID)
	review.hinder(slices.ContainsFunc(review.keys, func(key string) bool { return slices.Contains(barred, key) }), "It has a key that was reported as compromised. Every key of that version must be replaced.")
	review.hinder(allExpired(review.entry, t.Now), "All its certificates have expired.")
	review.hinder(len(review.Claims) > mostClaims, "It names more than %d domains.", mostClaims)
	review.hinder(slices.ContainsFunc(review.Claims, func(c Claim) bool { return c.Proof == nil }), "Not all of its domains are proven.")
	return review, nil
}

// inspect works on the document as it was sent, so that findings have its line numbers.
func (r *Registry) inspect(t *txn.T, e Entity, v Version, review *Review) {
	if review.entry.Invalid != "" {
		checker := profile.Checker{Profile: r.Profile, Now: t.Now}
		t.Check(checker.Check(bytes.NewReader(v.document), ""))
		review.Findings = append(review.Findings, slices.DeleteFunc(checker.Findings, func(f profile.Finding) bool { return f.Code != profile.CodeSchema && f.Code != profile.CodeEmpty })...)
	}
	_, err := feed.Scan(bytes.NewReader(v.document), func(c *feed.Candidate) {
		sent, err := c.Judge(time.Time{})
		if t.Check(err); err != nil {
			return
		}
		for _, name := range []string{entity.Category, entity.CategorySupport, entity.Certification} {
			review.Ignored = append(review.Ignored, slices.DeleteFunc(sent.Values(name), func(value string) bool { return review.parsed.Has(name, value) })...)
		}
		r.Source.dress(c.Element, e, v)
		found := profile.Entity(r.Profile, c.Element, review.parsed, t.Now)
		if web.IsLoopback(r.Desk.Site.URL.Hostname()) && allSecure(c.Element) { // as a trial on one machine has them
			found = slices.DeleteFunc(found, func(f profile.Finding) bool { return f.Code == profile.CodeEndpointNotHTTPS })
		}
		review.Findings = append(review.Findings, found...)
	}, func(*xml.Element, int) {})
	t.Check(err)
	slices.SortStableFunc(review.Findings, func(a, b profile.Finding) int {
		return cmp.Or(cmp.Compare(a.Severity, b.Severity), a.Line-b.Line)
	})
	if profile.FirstError(review.Findings) != nil {
		review.hinder(true, "It has errors under the %s profile.", r.Profile)
	} else {
		review.hinder(review.entry.Invalid != "", "It is not valid SAML metadata: %s.", review.entry.Invalid)
	}
}

func allSecure(root *xml.Element) bool {
	for e := range root.Tree() {
		for _, name := range []string{"Location", "ResponseLocation"} {
			if address, has := e.LookupAttr("", name); has && !web.IsSecure(address) {
				return false
			}
		}
	}
	return true
}

const mostRequested = 500

func countRequested(root *xml.Element) (n int) {
	for e := range root.Tree() {
		if e.Is(entity.MD.URI, "RequestedAttribute") {
			n += len(slices.Collect(e.Tree()))
		}
	}
	return n
}

// hasOpaqueKey finds a form that other software may trust, and that the registry can neither judge nor bar.
func hasOpaqueKey(root *xml.Element) bool {
	for e := range root.Tree() {
		for child := range e.Elements() {
			if e.Is(xmldsig.Namespace, "KeyInfo") && (child.Name.Space != xmldsig.Namespace || !slices.Contains([]string{"X509Data", "KeyValue", "KeyName"}, child.Name.Local)) {
				return true
			}
		}
	}
	return false
}

// keysOf gives a hash of each key itself, which a new certificate does not change.
func keysOf(root *xml.Element) (all []string) {
	for e := range root.Tree() {
		if !e.Is(xmldsig.Namespace, "KeyInfo") {
			continue
		}
		for key := range xmldsig.Keys(e) {
			public, _, _ := key.Decode() // the profile refuses one that cannot be read
			if info, err := x509.MarshalPKIXPublicKey(public); err == nil {
				all = append(all, secret.Hash(string(info)))
			}
		}
	}
	return all
}

func allExpired(e *feed.Entry, now time.Time) bool {
	return len(e.CertificateEnds) > 0 && !slices.ContainsFunc(e.CertificateEnds, func(end time.Time) bool { return end.After(now) })
}
