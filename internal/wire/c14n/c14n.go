// Package c14n writes XML in canonical form: Exclusive XML Canonicalization 1.0 and
// Canonical XML 1.0, with or without comments. It is also the only XML writer here, so
// what is sent is what was signed.
//
// [Bytes] and [Element] take a tree; a [Writer] takes a stream of tokens.
package c14n

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/fedhub/fedhub/internal/wire/xml"
)

// Method selects a canonical form. The zero value is exclusive, without comments.
type Method struct {
	Inclusive bool
	Comments  bool
	// Prefixes is the exclusive form's InclusiveNamespaces PrefixList; "" is the default namespace.
	Prefixes []string
	// Within lists what the output around the element has already declared.
	Within []xml.Namespace
}

const flushAt = 64 << 10

// The exclusive form repeats a namespace on each element that uses it, so a small document
// can have an enormous one.
const (
	freeDeclarations = 64 << 10
	maxExpansion     = 16
)

// ErrExpansion reports a document whose canonical form is nearly all namespace declarations.
var ErrExpansion = errors.New("its namespace declarations would be repeated past the limit of the canonical form")

// Writer canonicalises one element, or one document, token by token.
type Writer struct {
	method   Method
	listed   map[string]bool
	out      io.Writer
	buf      []byte
	err      error
	rendered xml.Scope
	marks    []int
	sawRoot  bool
	// Bytes of output, and how many of them are declarations.
	flushed, declared int64
	decls             []xml.Namespace
	attrs             []*xml.Attr
}

// NewWriter writes to out. The first start tag must declare every namespace in scope.
func NewWriter(out io.Writer, method Method) *Writer {
	w := &Writer{method: method, out: out}
	for _, ns := range method.Within {
		w.rendered.Bind(ns)
	}
	if len(method.Prefixes) > 0 {
		w.listed = make(map[string]bool, len(method.Prefixes))
		for _, prefix := range method.Prefixes {
			w.listed[prefix] = true
		}
	}
	return w
}

// Write adds a token. Flush reports any error.
func (w *Writer) Write(token *xml.Token) {
	if w.err != nil {
		return
	}
	switch token.Kind {
	case xml.Start:
		w.startTag(token)
	case xml.End:
		w.buf = append(appendName(append(w.buf, '<', '/'), &token.Name), '>')
		w.rendered.Restore(w.marks[len(w.marks)-1])
		w.marks = w.marks[:len(w.marks)-1]
	case xml.Text:
		w.buf = token.Chars.AppendText(w.buf)
	case xml.Comment:
		if w.method.Comments {
			w.markup("<!--", token.Chars.Bytes(), "-->")
		}
	case xml.Instruction:
		opening := "<?" + token.Name.Local
		if len(token.Chars.Bytes()) > 0 {
			opening += " "
		}
		w.markup(opening, token.Chars.Bytes(), "?>")
	}
	if len(w.buf) >= flushAt {
		w.flush()
	}
}

// WriteNodes adds text, comments and processing instructions.
func (w *Writer) WriteNodes(nodes []xml.Node) {
	var token xml.Token
	for i := range nodes {
		nodes[i].Fill(&token)
		w.Write(&token)
	}
}

// Flush writes what is buffered, and returns the first error of the underlying writer.
func (w *Writer) Flush() error {
	w.flush()
	return w.err
}

func (w *Writer) flush() {
	w.flushed += int64(len(w.buf))
	if w.err == nil && w.declared > freeDeclarations+maxExpansion*(w.flushed-w.declared) {
		w.err = ErrExpansion
	}
	if w.err == nil {
		_, w.err = w.out.Write(w.buf)
	}
	w.buf = w.buf[:0]
}

// markup writes a comment or instruction. Outside the root, a line feed parts it from the root.
func (w *Writer) markup(opening string, body []byte, closing string) {
	outside := len(w.marks) == 0
	if outside && w.sawRoot {
		w.buf = append(w.buf, '\n')
	}
	w.buf = append(append(append(w.buf, opening...), body...), closing...)
	if outside && !w.sawRoot {
		w.buf = append(w.buf, '\n')
	}
}

func (w *Writer) startTag(token *xml.Token) {
	w.marks, w.sawRoot = append(w.marks, w.rendered.Mark()), true
	w.decls, w.attrs = w.decls[:0], w.attrs[:0]
	if w.method.Inclusive || w.listed != nil {
		for _, ns := range token.Decls {
			if w.method.Inclusive || w.listed[ns.Prefix] {
				w.render(ns.Prefix, ns.URI)
			}
		}
	}
	w.render(token.Name.Prefix, token.Name.Space)
	for i := range token.Attrs {
		attr := &token.Attrs[i]
		if attr.Name.Prefix != "" {
			w.render(attr.Name.Prefix, attr.Name.Space)
		}
		w.attrs = append(w.attrs, attr)
	}
	if len(w.decls) > 1 {
		slices.SortFunc(w.decls, func(a, b xml.Namespace) int { return strings.Compare(a.Prefix, b.Prefix) })
	}
	if len(w.attrs) > 1 {
		slices.SortFunc(w.attrs, func(a, b *xml.Attr) int {
			return cmp.Or(strings.Compare(a.Name.Space, b.Name.Space), strings.Compare(a.Name.Local, b.Name.Local))
		})
	}

	buf := appendName(append(w.buf, '<'), &token.Name)
	named := len(buf)
	for _, ns := range w.decls {
		buf = append(buf, " xmlns"...)
		if ns.Prefix != "" {
			buf = append(append(buf, ':'), ns.Prefix...)
		}
		buf = append(ns.AppendURI(append(buf, '=', '"')), '"')
	}
	w.declared += int64(len(buf) - named)
	for _, attr := range w.attrs {
		buf = appendName(append(buf, ' '), &attr.Name)
		buf = append(attr.AppendValue(append(buf, '=', '"')), '"')
	}
	buf = append(buf, '>')
	w.buf = buf
}

// render declares a prefix on this element, unless the output already binds it so.
func (w *Writer) render(prefix, uri string) {
	if prefix != "xml" && w.rendered.Lookup(prefix) != uri {
		ns := xml.Namespace{Prefix: prefix, URI: uri}
		w.rendered.Bind(ns)
		w.decls = append(w.decls, ns)
	}
}

func appendName(buf []byte, name *xml.Name) []byte {
	if name.Prefix != "" {
		buf = append(append(buf, name.Prefix...), ':')
	}
	return append(buf, name.Local...)
}

// Element writes one element of a document, in the context of its ancestors.
func Element(out io.Writer, e *xml.Element, method Method) error {
	return Document(out, &xml.Document{Root: e}, method)
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// Document writes a whole document.
func Document(out io.Writer, doc *xml.Document, method Method) error {
	root := *doc.Root
	if method.Inclusive { // Canonical XML §2.4
		root.Attrs = slices.Concat(root.Attrs, doc.Root.InheritedAttrs())
	}
	w := NewWriter(out, method)
	buffer := buffers.Get().(*[]byte)
	w.buf = (*buffer)[:0]
	defer func() {
		if cap(w.buf) <= 2*flushAt {
			*buffer = w.buf
			buffers.Put(buffer)
		}
	}()
	w.WriteNodes(doc.Before)
	root.Emit(w.Write)
	w.WriteNodes(doc.After)
	return w.Flush()
}

// Bytes gives an element in exclusive form, without comments. It is for trees of our own
// making, which cannot meet [ErrExpansion].
func Bytes(e *xml.Element) []byte {
	var out bytes.Buffer
	_ = Element(&out, e, Method{}) // a bytes.Buffer does not fail
	return out.Bytes()
}
