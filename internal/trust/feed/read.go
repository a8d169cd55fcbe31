package feed

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Read takes a document apart. An entity that is unsound or expired is set aside. A
// document that is malformed or wrongly signed, or an expired aggregate, gives nothing.
func Read(r io.Reader, origin string, options Options, spool *Spool) (*Feed, error) {
	f := &reader{origin: origin, options: options, spool: spool, begin: spool.size}
	var err error
	if f.Header, err = walk(r, options, f.visit); err != nil {
		return nil, err
	}
	if err := f.check(options.Now); err != nil && !f.single {
		return nil, err
	}
	return &f.Feed, spool.flush()
}

type reader struct {
	Feed
	origin  string
	options Options
	spool   *Spool
	begin   int64
	single  bool // the document is one entity
}

func (f *reader) visit(src xml.Source, start *xml.Token, in group) error {
	f.single = in.element == nil
	e, err := xml.ReadElement(src, start, in.element, MaxEntity)
	if errors.Is(err, xml.ErrTooLarge) {
		f.setAside(e, fmt.Errorf("it is over the limit of %d MiB", MaxEntity>>20))
		return nil
	} else if err != nil {
		return err
	}
	parsed, err := f.judge(e, in)
	if err != nil {
		f.setAside(e, err)
		return nil
	}
	stored, err := f.spool.add(e, c14n.Method{Prefixes: typePrefixes(e)})
	if err != nil {
		return err
	}
	// Entities grow when what they inherit is written into each of them.
	if f.spool.size-f.begin > 2*MaxFeed {
		return errTooLarge
	}
	f.Entries = append(f.Entries, &Entry{Summary: parsed.Summary(), Origin: f.origin, Line: e.Line, stored: stored})
	return nil
}

func (f *reader) setAside(e *xml.Element, reason error) {
	f.SetAside = append(f.SetAside, Problem{Origin: f.origin, Line: e.Line, EntityID: e.Attr("entityID"), Reason: reason.Error()})
}

// judge makes an entity stand on its own, and reads it.
func (f *reader) judge(e *xml.Element, in group) (*entity.Entity, error) {
	if !e.Is(entity.MD.URI, entityName) {
		return nil, fmt.Errorf("<%s> in the namespace %.100q is not an %s", &e.Name, e.Name.Space, entityName)
	}
	if in.fault != nil {
		return nil, in.fault
	}
	if err := detach(e); err != nil {
		return nil, err
	}
	inherit(e, in)
	parsed, err := entity.Parse(e)
	if err != nil {
		return nil, err
	}
	parsed.ValidUntil = entity.Earlier(parsed.ValidUntil, in.validUntil)
	if entity.Expired(parsed.ValidUntil, f.options.Now) {
		return nil, fmt.Errorf("it expired at %s", saml.FormatTime(parsed.ValidUntil))
	}
	e.Set("validUntil", saml.FormatTime(parsed.ValidUntil))
	return parsed, nil
}

// detach removes what would be wrong in another document: signatures that no longer hold,
// IDs that may clash, and roles of other protocols, which make SAML software refuse a whole feed.
func detach(root *xml.Element) error {
	signature := func(e *xml.Element) bool { return e.Is(xmldsig.Namespace, "Signature") }
	root.Remove(func(e *xml.Element) bool { return e.Is(entity.MD.URI, "RoleDescriptor") })
	for e := range root.Tree() {
		if e.Name.Space != entity.MD.URI {
			continue
		}
		if e != root && (e.Name.Local == entityName || e.Name.Local == groupName) {
			return fmt.Errorf("it hides another %s inside it", e.Name.Local)
		}
		if strings.HasSuffix(e.Name.Local, "Descriptor") {
			e.Set("ID", "").Remove(signature)
		}
	}
	return nil
}

func inherit(e *xml.Element, in group) {
	extensions := e.First(entity.MD.URI, "Extensions")
	own := extensions != nil
	if !own {
		extensions = entity.MD.New("Extensions")
	}
	if extensions.First(entity.MDRPI.URI, "RegistrationInfo") == nil {
		extensions.Add(in.registration)
	}
	entity.AddAttributes(extensions, in.attributes)
	if !own && len(extensions.Children) > 0 {
		e.Insert(0, extensions)
	}
}

// typePrefixes lists the prefixes that xsi:type values use. Exclusive canonicalisation does
// not look into values, and would drop their declarations.
func typePrefixes(root *xml.Element) []string {
	var prefixes []string
	for e := range root.Tree() {
		if value, typed := e.LookupAttr("http://www.w3.org/2001/XMLSchema-instance", "type"); typed {
			prefix, _, prefixed := strings.Cut(xml.Trim(value), ":")
			if !prefixed {
				prefix = ""
			}
			prefixes = append(prefixes, prefix)
		}
	}
	return slices.Compact(prefixes)
}
