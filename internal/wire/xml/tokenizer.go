package xml

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

const bufferSize = 128 << 10

// errShort asks for more input. The token is then scanned again from its start, so a scan
// must change nothing lasting until it has seen the token's end.
var errShort = errors.New("token continues past the buffer")

// Tokenizer checks that a document is well-formed while it streams its tokens.
type Tokenizer struct {
	src   io.Reader
	eof   bool
	buf   []byte
	base  int64 // offset of buf[0]
	start int   // of the latest token
	pos   int   // of the next one

	line    int // the line of buf[counted]
	counted int

	token   Token
	scratch []byte // holds the token's characters where they differ from the input
	names   map[string]*qname
	uris    map[string]string
	scope   Scope
	open    []openElement
	closing bool // the latest Start was an empty element, whose End is due
	sawRoot bool
	err     error
}

type openElement struct {
	qname *qname
	space string
	mark  int
}

// NewTokenizer reads a document in UTF-8, UTF-16, UTF-32 or the encoding that it declares.
func NewTokenizer(r io.Reader) *Tokenizer { return newTokenizer(r, bufferSize) }

func newTokenizer(r io.Reader, size int) *Tokenizer {
	t := &Tokenizer{
		buf:   make([]byte, 0, size),
		line:  1,
		names: make(map[string]*qname, 64),
		uris:  make(map[string]string),
	}
	t.src, t.err = toUTF8(r)
	return t
}

// Next implements [Source]. After an error, it returns the same error again.
func (t *Tokenizer) Next() (*Token, error) {
	if t.closing {
		t.closing = false
		t.closeElement()
		return &t.token, nil
	}
	for t.err == nil {
		t.start = t.pos
		t.token.Kind = 0
		switch err := t.scan(); {
		case err == nil && t.token.Kind != 0:
			return &t.token, nil
		case errors.Is(err, errShort):
			t.err = t.fill()
		default:
			t.err = err
		}
	}
	return nil, t.err
}

// Line implements [Source].
func (t *Tokenizer) Line() int { return t.lineAt(t.start) }

// Offset implements [Source].
func (t *Tokenizer) Offset() int64 { return t.base + int64(t.pos) }

// scan reads one construct. It leaves the token's Kind zero for those that are not
// reported: the XML declaration, and white space outside the root.
func (t *Tokenizer) scan() error {
	t.scratch = t.scratch[:0]
	rest := t.buf[t.pos:]
	switch {
	case len(rest) == 0:
		return errShort
	case rest[0] != '<' && len(t.open) > 0:
		return t.scanText()
	case rest[0] != '<':
		return t.scanOutsideRoot()
	case len(rest) == 1:
		return errShort
	}
	switch rest[1] {
	case '/':
		return t.scanEndTag()
	case '!':
		return t.scanDeclaration()
	case '?':
		return t.scanInstruction()
	default:
		return t.scanStartTag()
	}
}

func (t *Tokenizer) scanOutsideRoot() error {
	end := t.skipSpace(t.pos)
	switch {
	case end > t.pos:
		t.pos = end
		return nil
	case t.sawRoot:
		return t.errorAt(end, "text follows the root element")
	default:
		return t.errorAt(end, "this is not XML: it begins with text instead of an element")
	}
}

// fill moves the unfinished token to the front of the buffer and reads more after it.
func (t *Tokenizer) fill() error {
	if t.eof {
		return t.endOfInput()
	}
	t.lineAt(t.pos)
	rest := t.buf[t.pos:]
	if len(rest) >= MaxMarkup {
		return t.errorAt(t.pos, "a tag, comment or CDATA section is over the limit of %d MiB", MaxMarkup>>20)
	}
	if len(rest) == cap(t.buf) {
		t.buf = make([]byte, 0, min(2*cap(t.buf), MaxMarkup))
	}
	t.buf = append(t.buf[:0], rest...)
	t.base += int64(t.pos)
	t.start, t.pos, t.counted = 0, 0, 0
	for len(t.buf) < cap(t.buf) && !t.eof {
		n, err := t.src.Read(t.buf[len(t.buf):cap(t.buf)])
		t.buf = t.buf[:len(t.buf)+n]
		t.eof = errors.Is(err, io.EOF)
		if bad := encodingError(""); errors.As(err, &bad) {
			return t.errorAt(len(t.buf), "%s", bad)
		} else if err != nil && !t.eof {
			return err
		}
	}
	return nil
}

func (t *Tokenizer) endOfInput() error {
	switch {
	case len(t.open) > 0:
		return t.errorAt(len(t.buf), "the document is cut short inside <%s>", t.open[len(t.open)-1].qname.raw)
	case t.pos < len(t.buf):
		return t.errorAt(len(t.buf), "the document is cut short inside a tag")
	case !t.sawRoot:
		return t.errorAt(len(t.buf), "the document is empty")
	}
	return io.EOF
}

// lineAt counts lines only when asked. Positions must not go backwards.
func (t *Tokenizer) lineAt(i int) int {
	if i > t.counted {
		t.line += bytes.Count(t.buf[t.counted:i], []byte{'\n'})
		t.counted = i
	}
	return t.line
}

func (t *Tokenizer) errorAt(i int, format string, args ...any) error {
	return &SyntaxError{Line: t.lineAt(i), Reason: fmt.Sprintf(format, args...)}
}

func (t *Tokenizer) skipSpace(i int) int {
	for i < len(t.buf) && class[t.buf[i]]&classSpace != 0 {
		i++
	}
	return i
}
