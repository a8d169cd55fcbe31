package xml

import (
	"bytes"
	"strings"
	"unicode/utf8"
)

// scanDeclaration reads what begins with "<!".
func (t *Tokenizer) scanDeclaration() error {
	const comment, cdata, doctype = "<!--", "<![CDATA[", "<!DOCTYPE"
	rest := t.buf[t.pos:]
	switch {
	case bytes.HasPrefix(rest, []byte(comment)):
		return t.scanComment(t.pos + len(comment))
	case len(rest) < len(cdata):
		return errShort
	case bytes.HasPrefix(rest, []byte(cdata)) && len(t.open) > 0:
		return t.scanUntil(Text, t.pos+len(cdata), "]]>")
	case bytes.EqualFold(rest[:len(doctype)], []byte(doctype)):
		return t.errorAt(t.pos, "a DOCTYPE is not allowed (an HTML page, perhaps, or a document with a DTD)")
	}
	return t.errorAt(t.pos, "unexpected markup after <!")
}

func (t *Tokenizer) scanComment(start int) error {
	n := bytes.Index(t.buf[start:], []byte("--"))
	if n < 0 || start+n+len("--") == len(t.buf) {
		return errShort
	}
	if t.buf[start+n+len("--")] != '>' {
		return t.errorAt(start+n, "-- is not allowed inside a comment")
	}
	return t.scanUntil(Comment, start, "-->")
}

func (t *Tokenizer) scanInstruction() error {
	target, i, err := t.scanName(t.pos + len("<?"))
	if err != nil {
		return err
	}
	if i+len("?>") > len(t.buf) {
		return errShort
	}
	start := t.skipSpace(i)
	if target.prefix != "" || start == i && string(t.buf[i:i+len("?>")]) != "?>" {
		return t.errorAt(i, "the processing instruction <?%s is malformed", target.raw)
	}
	if strings.EqualFold(target.raw, "xml") {
		return t.scanXMLDeclaration()
	}
	t.token.Name = Name{Local: target.raw}
	return t.scanUntil(Instruction, start, "?>")
}

func (t *Tokenizer) scanXMLDeclaration() error {
	if t.Offset() > 0 {
		return t.errorAt(t.pos, "the XML declaration must be the very first thing in the document; remove what comes before it")
	}
	n := bytes.Index(t.buf, []byte("?>"))
	if n < 0 {
		return errShort
	}
	end := n + len("?>")
	if end > maxDeclaration || !declaration.Match(t.buf[:end]) {
		return t.errorAt(t.pos, `the XML declaration is malformed; write <?xml version="1.0" encoding="UTF-8"?>`)
	}
	t.pos = end
	return nil
}

// scanUntil makes a token of the characters before a terminator, taking none for markup.
func (t *Tokenizer) scanUntil(kind Kind, start int, terminator string) error {
	n := bytes.Index(t.buf[start:], []byte(terminator))
	if n < 0 {
		return errShort
	}
	for i := start; i < start+n; {
		r, next, err := t.scanRune(i, false)
		if err != nil {
			return err
		}
		t.scratch, i = utf8.AppendRune(t.scratch, r), next
	}
	t.token.Kind, t.token.Chars, t.pos = kind, Chars{data: t.scratch}, start+n+len(terminator)
	return nil
}
