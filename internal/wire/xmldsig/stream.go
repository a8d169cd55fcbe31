package xmldsig

import (
	"bytes"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// Bounds on what must be held until the signature tells how to digest it.
const (
	maxSignature = 1 << 20
	maxHeld      = 100
)

// Stream verifies a document while it is read, in constant memory. It yields the root's
// start tag and all that follows the Signature.
//
// Next returns io.EOF only when the digest has matched. Until then, the caller must not
// act on any token.
type Stream struct {
	xml.Source
	root     xml.Token
	sentRoot bool
	id       string
	ref      *reference
	digest   hash.Hash
	out      *c14n.Writer
	depth    int
	err      error
}

// NewStream reads as far as the signature, which must be the root's first child, and checks
// that a trusted key made it.
func NewStream(src xml.Source, trust Trust) (*Stream, error) {
	before, start, err := nextTag(src)
	if err != nil {
		return nil, err
	}
	root := xml.Shell(start, nil)
	inside, start, err := nextTag(src)
	if err != nil {
		return nil, err
	}
	if start.Kind != xml.Start || !start.Name.Is(Namespace, "Signature") {
		return nil, fmt.Errorf("%w: %s is unsigned, or its first child is not the Signature", ErrUnsigned, root.Name.Local)
	}
	signature, err := xml.ReadElement(src, start, root, maxSignature)
	if err != nil {
		return nil, fmt.Errorf("reading the signature: %w", err)
	}
	s := &Stream{
		Source: src,
		root:   xml.Token{Kind: xml.Start, Name: root.Name, Attrs: root.Attrs, Decls: root.Decls},
		id:     root.Attr("ID"),
		depth:  1,
	}
	if s.ref, err = trust.authenticate(signature, s.id); err != nil {
		return nil, err
	}
	s.digest = s.ref.digest.Hash.New()
	s.out = c14n.NewWriter(s.digest, s.ref.canonical)
	if s.ref.wholeDocument {
		s.out.WriteNodes(before)
	}
	s.out.Write(&s.root)
	s.out.WriteNodes(inside)
	return s, nil
}

// nextTag reads up to a tag, and keeps what came before it and might be signed.
func nextTag(src xml.Source) (held []xml.Node, tag *xml.Token, err error) {
	for begin := src.Offset(); len(held) < maxHeld; {
		token, err := src.Next()
		switch {
		case err != nil:
			return nil, nil, err
		case token.Kind == xml.Start || token.Kind == xml.End:
			return held, token, nil
		case src.Offset()-begin > maxSignature:
			return nil, nil, errLateSignature
		case token.Kind != xml.Comment:
			held = append(held, xml.Keep(token))
		}
	}
	return nil, nil, errLateSignature
}

var errLateSignature = errors.New("too much text comes before the signature")

// Next implements [xml.Source].
func (s *Stream) Next() (*xml.Token, error) {
	if !s.sentRoot {
		s.sentRoot = true
		return &s.root, nil
	}
	if s.err != nil {
		return nil, s.err
	}
	token, err := s.Source.Next()
	if err != nil {
		s.err = s.finish(err)
		return nil, s.err
	}
	if s.depth > 0 || s.ref.wholeDocument {
		s.out.Write(token)
	}
	switch token.Kind {
	case xml.Start:
		if s.err = s.checkElement(token); s.err != nil {
			return nil, s.err
		}
		s.depth++
	case xml.End:
		s.depth--
	default:
	}
	return token, nil
}

// checkElement refuses what would let another verifier see another document. Entities of a
// real aggregate do share IDs with each other, so only the root's must be unique.
func (s *Stream) checkElement(start *xml.Token) error {
	if s.depth == 1 && start.Name.Is(Namespace, "Signature") {
		return fmt.Errorf("line %d: %s has more than one Signature", s.Line(), s.root.Name.Local)
	}
	for i := range start.Attrs {
		if a := &start.Attrs[i]; isID(&a.Name) && s.id != "" && xml.Trim(a.Value.String()) == s.id {
			return fmt.Errorf("line %d: %w %.100q", s.Line(), ErrDuplicateID, s.id)
		}
	}
	return nil
}

func (s *Stream) finish(err error) error {
	if !errors.Is(err, io.EOF) {
		return err
	}
	if err := s.out.Flush(); err != nil {
		return err
	}
	if !bytes.Equal(s.digest.Sum(nil), s.ref.value) {
		return ErrAltered
	}
	return io.EOF
}
