package xml

import (
	"bytes"
	"errors"
	"io"
)

// Document is a whole parsed document.
type Document struct {
	Before, After []Node // comments and processing instructions around the root
	Root          *Element
}

// ErrTooLarge is returned by [ReadElement] for an element past its limit.
var ErrTooLarge = errors.New("the element is over its size limit")

// Parse builds the tree of a document. The caller bounds its size.
func Parse(data []byte) (*Document, error) { return ParseIn(nil, data) }

// ParseIn parses a document as if it stood inside parent, whose namespace prefixes it may
// use. Decrypted XML needs this (XML Encryption §4.5).
func ParseIn(parent *Element, data []byte) (*Document, error) {
	t := newTokenizer(bytes.NewReader(data), min(len(data)+1, bufferSize))
	for _, ns := range parent.InScope() {
		t.scope.Bind(ns)
	}
	doc := new(Document)
	var b builder
	for {
		token, err := t.Next()
		switch {
		case errors.Is(err, io.EOF):
			return doc, nil
		case err != nil:
			return nil, err
		case token.Kind == Start:
			if doc.Root, err = b.read(t, token, parent, 1<<62); err != nil {
				return nil, err
			}
		case doc.Root == nil:
			doc.Before = append(doc.Before, b.node(token))
		default:
			doc.After = append(doc.After, b.node(token))
		}
	}
}

// ReadElement builds the element that start has just opened, inside parent. Past limit
// bytes it skips to the element's end, and returns only its start tag, with [ErrTooLarge].
func ReadElement(src Source, start *Token, parent *Element, limit int64) (*Element, error) {
	return new(builder).read(src, start, parent, limit)
}

// Shell copies a start tag as an element with no content, to be the parent of those that
// are read from inside it.
func Shell(start *Token, parent *Element) *Element { return new(builder).element(start, parent) }

// Keep copies a token other than a tag, so that it outlives the next call to its source.
func Keep(token *Token) Node { return new(builder).node(token) }

// Skip reads to the end of the element that has just been opened.
func Skip(src Source) error { return skip(src, 1) }

func skip(src Source, depth int) error {
	for depth > 0 {
		token, err := src.Next()
		switch {
		case err != nil:
			return err
		case token.Kind == Start:
			depth++
		case token.Kind == End:
			depth--
		}
	}
	return nil
}

// builder carves a tree out of a few slabs, where an allocation for each node would cost
// more than the parsing.
type builder struct {
	elements slab[Element]
	attrs    slab[Attr]
	decls    slab[Namespace]
	nodes    slab[Node]
	chars    slab[byte]
}

func (b *builder) read(src Source, start *Token, parent *Element, limit int64) (*Element, error) {
	root := b.element(start, parent)
	root.Line = src.Line()
	begin := src.Offset()
	at := root
	pending := make([]Node, 0, 64) // the children of all open elements
	firsts := append(make([]int, 0, 16), 0)
	for len(firsts) > 0 {
		if src.Offset()-begin > limit {
			if err := skip(src, len(firsts)); err != nil {
				return nil, err
			}
			return root, ErrTooLarge
		}
		token, err := src.Next()
		if err != nil {
			return nil, err
		}
		switch token.Kind {
		case Start:
			at = b.element(token, at)
			at.Line = src.Line()
			pending = append(pending, Node{Kind: Start, Element: at})
			firsts = append(firsts, len(pending))
		case End:
			first := firsts[len(firsts)-1]
			at.Children = b.nodes.copy(pending[first:], 64)
			at, pending, firsts = at.parent, pending[:first], firsts[:len(firsts)-1]
		default:
			pending = append(pending, b.node(token))
		}
	}
	return root, nil
}

func (b *builder) element(start *Token, parent *Element) *Element {
	e := &b.elements.take(1, 16)[0]
	e.Name, e.parent = start.Name, parent
	e.Decls = b.decls.copy(start.Decls, 16)
	e.Attrs = b.attrs.copy(start.Attrs, 16)
	for i := range e.Attrs {
		e.Attrs[i].Value = b.keep(e.Attrs[i].Value)
	}
	return e
}

func (b *builder) node(token *Token) Node {
	node := Node{Kind: token.Kind, Chars: b.keep(token.Chars)}
	if token.Kind == Instruction {
		node.Element = &Element{Name: token.Name}
	}
	return node
}

func (b *builder) keep(c Chars) Chars { return Chars{data: b.chars.copy(c.data, 2048), plain: c.plain} }

type slab[T any] struct{ free []T }

// take hands out n items. Their capacity is n, so an append cannot reach a neighbour.
func (s *slab[T]) take(n, chunk int) []T {
	if n > len(s.free) {
		if n > chunk/2 {
			return make([]T, n)
		}
		s.free = make([]T, chunk)
	}
	items := s.free[:n:n]
	s.free = s.free[n:]
	return items
}

func (s *slab[T]) copy(items []T, chunk int) []T {
	if len(items) == 0 {
		return nil
	}
	kept := s.take(len(items), chunk)
	copy(kept, items)
	return kept
}
