package xml

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxNameBytes = 1024
	// maxInterned bounds the tables of names and URIs. Real documents use a few hundred.
	maxInterned = 4096
)

// qname is a checked name. Interning it makes the check and the allocation happen once.
type qname struct {
	raw, prefix, local string
}

func (t *Tokenizer) scanName(start int) (name *qname, end int, err error) {
	buf := t.buf
	end = start
	for end < len(buf) && class[buf[end]]&className != 0 {
		end++
	}
	if end >= len(buf) {
		return nil, 0, errShort
	}
	if name = t.names[string(buf[start:end])]; name != nil {
		return name, end, nil
	}
	if end == start {
		return nil, 0, t.errorAt(start, "expected a name but found %q; a literal < is written &lt;", buf[start])
	}
	if end-start > maxNameBytes {
		return nil, 0, t.errorAt(start, "a name is over the limit of %d bytes", maxNameBytes)
	}
	raw := string(buf[start:end])
	name = &qname{raw: raw, local: raw}
	prefix, local, prefixed := strings.Cut(raw, ":")
	if prefixed {
		name.prefix, name.local = prefix, local
	}
	if !IsNCName(prefix) || !IsNCName(name.local) {
		return nil, 0, t.errorAt(start, "%q is not a valid name", raw)
	}
	if len(t.names) < maxInterned {
		t.names[raw] = name
	}
	return name, end, nil
}

// IsNCName reports whether s is a name without a colon, as prefixes and IDs must be.
func IsNCName(s string) bool {
	for i, r := range s {
		if !unicode.Is(nameStart, r) && (i == 0 || !unicode.Is(nameRest, r)) {
			return false
		}
	}
	return s != "" && utf8.ValidString(s)
}

// XML 1.0 §2.3, productions 4 and 4a, less the colon.
var (
	nameStart = &unicode.RangeTable{
		R16: []unicode.Range16{
			{Lo: 'A', Hi: 'Z', Stride: 1}, {Lo: '_', Hi: '_', Stride: 1}, {Lo: 'a', Hi: 'z', Stride: 1},
			{Lo: 0xC0, Hi: 0xD6, Stride: 1}, {Lo: 0xD8, Hi: 0xF6, Stride: 1}, {Lo: 0xF8, Hi: 0x2FF, Stride: 1},
			{Lo: 0x370, Hi: 0x37D, Stride: 1}, {Lo: 0x37F, Hi: 0x1FFF, Stride: 1}, {Lo: 0x200C, Hi: 0x200D, Stride: 1},
			{Lo: 0x2070, Hi: 0x218F, Stride: 1}, {Lo: 0x2C00, Hi: 0x2FEF, Stride: 1}, {Lo: 0x3001, Hi: 0xD7FF, Stride: 1},
			{Lo: 0xF900, Hi: 0xFDCF, Stride: 1}, {Lo: 0xFDF0, Hi: 0xFFFD, Stride: 1},
		},
		R32: []unicode.Range32{{Lo: 0x10000, Hi: 0xEFFFF, Stride: 1}},
	}
	nameRest = &unicode.RangeTable{
		R16: []unicode.Range16{
			{Lo: '-', Hi: '.', Stride: 1}, {Lo: '0', Hi: '9', Stride: 1}, {Lo: 0xB7, Hi: 0xB7, Stride: 1},
			{Lo: 0x300, Hi: 0x36F, Stride: 1}, {Lo: 0x203F, Hi: 0x2040, Stride: 1},
		},
	}
)
