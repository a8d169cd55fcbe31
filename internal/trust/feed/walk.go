package feed

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

const (
	entityName = "EntityDescriptor"
	groupName  = "EntitiesDescriptor"
)

// ErrExpired marks a document whose validUntil has passed.
var ErrExpired = errors.New("the metadata expired")

// group is what the EntitiesDescriptors around an entity say of it.
type group struct {
	element      *xml.Element // the innermost one's start tag
	validUntil   time.Time
	attributes   []saml.Attribute
	registration *xml.Element
	fault        error
}

// visitor consumes one element that has just been opened: an entity, or a stray one.
type visitor func(src xml.Source, start *xml.Token, in group) error

// Verify checks a document's signature and validity, in constant memory.
func Verify(r io.Reader, options Options) (Header, error) {
	header, err := walk(r, options, func(src xml.Source, _ *xml.Token, _ group) error { return xml.Skip(src) })
	if err != nil {
		return Header{}, err
	}
	return header, header.check(options.Now)
}

func (h Header) check(now time.Time) error {
	if entity.Expired(h.ValidUntil, now) {
		return fmt.Errorf("%w at %s (validUntil)", ErrExpired, saml.FormatTime(h.ValidUntil))
	}
	return nil
}

// walk reads a document to its end. Nothing that visit saw may be used if it fails.
func walk(r io.Reader, options Options, visit visitor) (Header, error) {
	src, err := open(r, options.Trust)
	if err != nil {
		return Header{}, err
	}
	w := &walker{src: src, visit: visit}
	for {
		token, err := src.Next()
		if errors.Is(err, io.EOF) {
			return w.header, nil
		}
		if err == nil && token.Kind == xml.Start {
			err = w.root(token)
		}
		if err != nil {
			return Header{}, err
		}
	}
}

func open(r io.Reader, trust *xmldsig.Trust) (xml.Source, error) {
	buffered := bufio.NewReader(r)
	r = buffered
	magic, err := buffered.Peek(2)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if bytes.Equal(magic, []byte{0x1F, 0x8B}) {
		if r, err = gzip.NewReader(r); err != nil {
			return nil, err
		}
	}
	tokens := xml.NewTokenizer(&limited{r, MaxFeed})
	if trust == nil {
		return tokens, nil
	}
	return xmldsig.NewStream(tokens, *trust)
}

var errTooLarge = fmt.Errorf("the metadata is over the limit of %d GiB", MaxFeed>>30)

// limited fails past its limit, where io.LimitReader would feign an end.
type limited struct {
	r    io.Reader
	left int64
}

func (l *limited) Read(p []byte) (int, error) {
	n, err := l.r.Read(p)
	if l.left -= int64(n); l.left < 0 {
		return 0, errTooLarge
	}
	return n, err
}

type walker struct {
	src    xml.Source
	visit  visitor
	header Header
}

func (w *walker) root(start *xml.Token) error {
	if !start.Name.Is(entity.MD.URI, groupName) && !start.Name.Is(entity.MD.URI, entityName) {
		return fmt.Errorf("this is not SAML metadata: its root is <%s> in the namespace %.100q", &start.Name, start.Name.Space)
	}
	var r saml.Reader
	e := xml.Shell(start, nil)
	w.header = Header{Name: e.Attr("Name"), ValidUntil: r.Time(e, "validUntil"), CacheDuration: r.Duration(e, "cacheDuration")}
	if r.Err != nil {
		return r.Err
	}
	return w.member(start, group{})
}

func (w *walker) member(start *xml.Token, in group) error {
	if start.Name.Is(entity.MD.URI, groupName) {
		return w.group(start, in)
	}
	if start.Name.Is(entity.MD.URI, entityName) {
		w.header.Entities++
	}
	return w.visit(w.src, start, in)
}

// group takes in by value, so that what a group says ends with it.
func (w *walker) group(start *xml.Token, in group) error {
	r := saml.Reader{Err: in.fault}
	in.element = xml.Shell(start, in.element)
	in.validUntil = entity.Earlier(in.validUntil, r.Time(in.element, "validUntil"))
	in.fault = r.Err
	for begun := false; ; {
		token, err := w.src.Next()
		switch {
		case err != nil:
			return err
		case token.Kind == xml.End:
			return nil
		case token.Kind != xml.Start:
		case token.Name.Is(xmldsig.Namespace, "Signature"):
			err = xml.Skip(w.src)
		case !token.Name.Is(entity.MD.URI, "Extensions"):
			begun, err = true, w.member(token, in)
		case begun:
			return fmt.Errorf("line %d: the Extensions of an %s must come once, before its entities", w.src.Line(), groupName)
		default:
			begun, err = true, in.readExtensions(w.src, token)
		}
		if err != nil {
			return err
		}
	}
}

func (g *group) readExtensions(src xml.Source, start *xml.Token) error {
	extensions, err := xml.ReadElement(src, start, g.element, MaxEntity)
	if errors.Is(err, xml.ErrTooLarge) {
		return fmt.Errorf("line %d: the Extensions are over the limit of %d MiB", extensions.Line, MaxEntity>>20)
	} else if err != nil {
		return err
	}
	r := saml.Reader{Err: g.fault}
	g.attributes = slices.Concat(g.attributes, entity.ReadAttributes(&r, extensions))
	g.fault = r.Err
	if registration := extensions.First(entity.MDRPI.URI, "RegistrationInfo"); registration != nil {
		g.registration = registration
	}
	return nil
}
