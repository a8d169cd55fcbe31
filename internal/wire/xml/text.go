package xml

import (
	"bytes"
	"errors"
	"strconv"
	"unicode/utf8"
)

// maxReference is the length past which an ampersand is taken to be a stray one.
const maxReference = 32

func (t *Tokenizer) scanText() error {
	buf, start := t.buf, t.pos
	i := skipPlainText(buf, start)
	if i < len(buf) && buf[i] == '<' {
		t.token.Kind, t.token.Chars, t.pos = Text, Chars{data: buf[start:i], plain: true}, i
		return nil
	}
	// Text is cut where the buffer ends, but never so that "]]>" could hide across the cut.
	limit := len(buf) - len("]]")
	t.scratch = append(t.scratch, buf[start:i]...)
	for i < len(buf) && buf[i] != '<' {
		if buf[i] == '>' && bytes.HasSuffix(buf[start:i], []byte("]]")) {
			return t.errorAt(i, "]]> is not allowed in text")
		}
		r, next, err := t.scanRune(i, true)
		if errors.Is(err, errShort) {
			break
		} else if err != nil {
			return err
		}
		i = skipPlainText(buf, next)
		t.scratch = append(utf8.AppendRune(t.scratch, r), buf[next:i]...)
	}
	if i == len(buf) {
		for i > max(start, limit) && buf[i-1] == ']' {
			i--
			t.scratch = t.scratch[:len(t.scratch)-1]
		}
	}
	if i == start {
		return errShort
	}
	t.token.Kind, t.token.Chars, t.pos = Text, Chars{data: t.scratch}, i
	return nil
}

// scanValue reads an attribute value up to its closing quote, normalised by XML 1.0 §3.3.3.
func (t *Tokenizer) scanValue(start int, quote byte) (value Chars, end int, err error) {
	buf, i := t.buf, start
	for i < len(buf) && class[buf[i]]&classValue != 0 {
		i++
	}
	if i < len(buf) && buf[i] == quote {
		return Chars{data: buf[start:i], plain: true}, i + 1, nil
	}
	from := len(t.scratch)
	t.scratch = append(t.scratch, buf[start:i]...)
	for i < len(buf) {
		switch buf[i] {
		case quote:
			return Chars{data: t.scratch[from:]}, i + 1, nil
		case '<':
			return Chars{}, 0, t.errorAt(i, "an attribute value holds a < or lacks its closing quote")
		}
		r, next, err := t.scanRune(i, true)
		if err != nil {
			return Chars{}, 0, err
		}
		if class[buf[i]]&classSpace != 0 {
			r = ' '
		}
		t.scratch, i = utf8.AppendRune(t.scratch, r), next
	}
	return Chars{}, 0, errShort
}

// scanRune reads one character, with a line end as '\n'.
func (t *Tokenizer) scanRune(i int, references bool) (r rune, end int, err error) {
	rest := t.buf[i:]
	switch {
	case rest[0] == '&' && references:
		return t.scanReference(i)
	case rest[0] == '\r' && len(rest) == 1, !utf8.FullRune(rest):
		return 0, 0, errShort
	case rest[0] == '\r' && rest[1] == '\n':
		return '\n', i + 2, nil
	case rest[0] == '\r':
		return '\n', i + 1, nil
	}
	r, size := utf8.DecodeRune(rest)
	if r == utf8.RuneError && size == 1 {
		return 0, 0, t.errorAt(i, "the byte 0x%02X is not UTF-8; save the file as UTF-8, or name its encoding in the XML declaration", rest[0])
	}
	if !isChar(r) {
		return 0, 0, t.errorAt(i, "the character %U is not allowed in XML", r)
	}
	return r, i + size, nil
}

func (t *Tokenizer) scanReference(i int) (r rune, end int, err error) {
	window := t.buf[i+1 : min(i+maxReference, len(t.buf))]
	name, _, closed := bytes.Cut(window, []byte{';'})
	if !closed && i+maxReference > len(t.buf) && !t.eof {
		return 0, 0, errShort
	}
	if !closed || bytes.ContainsAny(name, " \t\r\n<&\"'=") {
		return 0, 0, t.errorAt(i, "a literal & must be written &amp;")
	}
	end = i + len(name) + len("&;")
	switch string(name) {
	case "amp":
		return '&', end, nil
	case "lt":
		return '<', end, nil
	case "gt":
		return '>', end, nil
	case "quot":
		return '"', end, nil
	case "apos":
		return '\'', end, nil
	}
	digits, numeric := bytes.CutPrefix(name, []byte{'#'})
	if !numeric {
		return 0, 0, t.errorAt(i, "the entity %q is not defined in XML; write the character itself", "&"+string(name)+";")
	}
	base := 10
	if hex, ok := bytes.CutPrefix(digits, []byte{'x'}); ok {
		digits, base = hex, 16
	}
	code, err := strconv.ParseUint(string(digits), base, 21)
	if err != nil || !isChar(rune(code)) {
		return 0, 0, t.errorAt(i, "%q does not name a character that XML allows", "&"+string(name)+";")
	}
	return rune(code), end, nil
}
