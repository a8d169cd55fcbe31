package xml

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/transform"
)

const maxDeclaration = 256

// declaration is XML 1.0 §2.8, production 23. Its groups hold the encoding's name.
var declaration = regexp.MustCompile(strings.NewReplacer("␣", `[ \t\r\n]`, "NAME", `([A-Za-z][\w.-]*)`).Replace(
	`^<\?xml␣+version␣*=␣*(?:"1\.0"|'1\.0')` +
		`(?:␣+encoding␣*=␣*(?:"NAME"|'NAME'))?` +
		`(?:␣+standalone␣*=␣*(?:"(?:yes|no)"|'(?:yes|no)'))?␣*\?>`))

// encodingError reports bytes that the document's encoding does not have.
type encodingError string

func (e encodingError) Error() string { return "the bytes here are not valid " + string(e) }

// toUTF8 detects the encoding as XML 1.0 Appendix F does. The bytes outrank the
// declaration, because editors re-encode a file and leave its declaration as it was.
func toUTF8(r io.Reader) (io.Reader, error) {
	head, err := io.ReadAll(io.LimitReader(r, maxDeclaration))
	if err != nil {
		return nil, err
	}
	for _, form := range unicodeForms {
		if bytes.HasPrefix(head, []byte(form.begins)) {
			body := io.MultiReader(bytes.NewReader(head[form.mark:]), r)
			if form.decoder.width == 0 {
				return body, nil
			}
			return transform.NewReader(body, form.decoder), nil
		}
	}
	body := io.MultiReader(bytes.NewReader(head), r)
	match := declaration.FindSubmatch(head)
	if match == nil {
		return body, nil
	}
	name := strings.ToUpper(string(match[1]) + string(match[2]))
	switch name {
	case "", "UTF-8", "UTF8", "UTF-16", "UTF-16LE", "UTF-16BE", "UTF-32":
		return body, nil
	}
	legacy, err := ianaindex.IANA.Encoding(name)
	if err != nil {
		legacy, err = htmlindex.Get(name) // knows common aliases, such as cp1252
	}
	if err != nil || legacy == nil {
		return nil, &SyntaxError{Line: 1, Reason: fmt.Sprintf("the encoding %q is not supported; save the file as UTF-8", name)}
	}
	return transform.NewReader(body, losslessDecoder{legacy.NewDecoder(), encodingError(name)}), nil
}

var unicodeForms = []struct {
	begins  string
	mark    int // bytes of byte-order mark
	decoder wideDecoder
}{
	{"\xEF\xBB\xBF", 3, wideDecoder{}},
	{"\xFF\xFE\x00\x00", 4, wideDecoder{width: 4, order: binary.LittleEndian}},
	{"\x00\x00\xFE\xFF", 4, wideDecoder{width: 4, order: binary.BigEndian}},
	{"\xFF\xFE", 2, wideDecoder{width: 2, order: binary.LittleEndian}},
	{"\xFE\xFF", 2, wideDecoder{width: 2, order: binary.BigEndian}},
	{"<\x00", 0, wideDecoder{width: 2, order: binary.LittleEndian}},
	{"\x00<", 0, wideDecoder{width: 2, order: binary.BigEndian}},
}

// losslessDecoder fails where a legacy decoder would put U+FFFD for a byte it does not know.
type losslessDecoder struct {
	transform.Transformer
	invalid encodingError
}

func (d losslessDecoder) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	nDst, nSrc, err = d.Transformer.Transform(dst, src, atEOF)
	if i := bytes.Index(dst[:nDst], []byte("\uFFFD")); i >= 0 {
		return i, nSrc, d.invalid
	}
	return nDst, nSrc, err
}

// wideDecoder decodes UTF-16 or UTF-32. Those of x/text turn a lone surrogate into U+FFFD,
// which cannot be told from a real one afterwards.
type wideDecoder struct {
	transform.NopResetter
	width int
	order binary.ByteOrder
}

func (d wideDecoder) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	for nSrc < len(src) {
		r, size, err := d.decode(src[nSrc:])
		if errors.Is(err, transform.ErrShortSrc) && !atEOF {
			return nDst, nSrc, err
		}
		if err != nil || !utf8.ValidRune(r) {
			return nDst, nSrc, encodingError(fmt.Sprintf("UTF-%d", 8*d.width))
		}
		if nDst+utf8.UTFMax > len(dst) {
			return nDst, nSrc, transform.ErrShortDst
		}
		nDst += utf8.EncodeRune(dst[nDst:], r)
		nSrc += size
	}
	return nDst, nSrc, nil
}

func (d wideDecoder) decode(src []byte) (r rune, size int, err error) {
	if len(src) < d.width {
		return 0, 0, transform.ErrShortSrc
	}
	if d.width == 4 {
		return rune(min(d.order.Uint32(src), utf8.MaxRune+1)), 4, nil
	}
	r = rune(d.order.Uint16(src))
	if !utf16.IsSurrogate(r) {
		return r, 2, nil
	}
	if len(src) < 4 {
		return 0, 0, transform.ErrShortSrc
	}
	if pair := utf16.DecodeRune(r, rune(d.order.Uint16(src[2:]))); pair != utf8.RuneError {
		return pair, 4, nil
	}
	return r, 2, nil
}
