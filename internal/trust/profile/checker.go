package profile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/schema"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Checker checks documents as they were written, and notices an entityID that recurs among them.
type Checker struct {
	Profile  Profile
	Now      time.Time
	Findings []Finding
	Entities int

	seen       map[string]string // where each entityID first stood
	registrars []string          // the first two of the present document
}

// Check adds the findings of one document. Its error is a failure to read, never a fault in the content.
func (c *Checker) Check(r io.Reader, file string) error {
	if c.seen == nil {
		c.seen = make(map[string]string)
	}
	var validator schema.Validator
	document, top, signed := &inspection{profile: c.Profile}, 1, false
	c.registrars = nil
	begin := len(c.Findings)
	header, err := feed.Scan(r, func(candidate *feed.Candidate) { c.member(candidate, &validator, file) }, func(head *xml.Element, members int) {
		top, signed = head.Line, head.First(xmldsig.Namespace, "Signature") != nil // the outermost group closes last
		document.violations(validator.Group(head))
		if members == 0 {
			document.reportAt(head.Line, CodeSchema, "EntitiesDescriptor holds no entity")
		}
	})
	var syntax *xml.SyntaxError
	switch {
	case errors.As(err, new(*fs.PathError)):
		return err
	case errors.As(err, &syntax):
		document.reportAt(syntax.Line, CodeDocument, "%s", syntax.Reason)
	case err != nil:
		document.reportAt(top, CodeDocument, "%v", err)
	case !header.Single:
		c.checkFeed(document, header, top, signed)
	}
	c.Findings = append(c.Findings, document.findings...)
	added := c.Findings[begin:]
	for i := range added {
		added[i].File = file
	}
	slices.SortStableFunc(added, func(a, b Finding) int { return a.Line - b.Line })
	return nil
}

func (in *inspection) violations(found []schema.Violation) {
	for _, v := range found {
		code := CodeSchema
		if v.Empty {
			code = CodeEmpty
		}
		in.reportAt(v.Line, code, "%s", v.Message)
	}
}

func (c *Checker) member(candidate *feed.Candidate, validator *schema.Validator, file string) {
	root := candidate.Element
	in := &inspection{profile: c.Profile, now: c.Now, id: xml.Trim(root.Attr("entityID")), root: root}
	if c.Entities++; candidate.Whole() {
		in.violations(validator.Entity(root))
	}
	var err error
	if in.entity, err = candidate.Judge(time.Time{}); err != nil {
		in.report(root, CodeUnsound, "%v", err)
	} else {
		if entity.Expired(in.entity.ValidUntil, c.Now) {
			in.report(root, CodeExpired, "it expired at %s", saml.FormatTime(in.entity.ValidUntil))
		}
		if first, recurs := c.seen[in.id]; recurs {
			in.report(root, CodeDuplicate, "its entityID also stands at %s", first)
		} else {
			c.seen[in.id] = fmt.Sprintf("%s:%d", file, root.Line)
		}
		if r := in.entity.Registrar; r != "" && len(c.registrars) < 2 && !slices.Contains(c.registrars, r) {
			c.registrars = append(c.registrars, r)
		}
		in.checkEntity()
	}
	c.Findings = append(c.Findings, in.findings...)
}

// checkFeed has eduGAIN's rules for an upstream feed. In an unsigned file they are only
// warnings, since that is not yet the one that is published.
func (c *Checker) checkFeed(in *inspection, h feed.Header, line int, signed bool) {
	const day = 24 * time.Hour
	begin := len(in.findings)
	if len(c.registrars) > 1 {
		in.reportAt(line, CodeFeedRegistrars, "the feed has entities of both %.100q and %.100q", c.registrars[0], c.registrars[1])
	}
	if h.Publisher == "" || h.Created.IsZero() || h.Created.After(c.Now.Add(saml.ClockSkew)) {
		in.reportAt(line, CodeFeedPublication, "the feed does not say who published it and when")
	}
	switch span := h.ValidUntil.Sub(h.Created); {
	case h.ValidUntil.IsZero():
		in.reportAt(line, CodeFeedValidity, "the feed has no validUntil")
	case !h.Created.IsZero() && (span < 5*day || span > 28*day):
		in.reportAt(line, CodeFeedValidity, "the feed is valid for %.1f days", span.Hours()/24)
	case h.CacheDuration != 0 && (h.CacheDuration < time.Hour || h.CacheDuration > 6*time.Hour):
		in.reportAt(line, CodeFeedValidity, "the feed's cacheDuration is %s", saml.FormatDuration(h.CacheDuration))
	}
	for i := begin; i < len(in.findings) && !signed; i++ {
		in.findings[i].Severity = Warning
	}
}
