package xml

import (
	"encoding/binary"
	"math/bits"
	"strings"
)

const (
	classSpace = 1 << iota
	className  // may be part of a name; scanName checks the rest
	classText  // stands for itself in text
	classValue // stands for itself in an attribute value
)

var class = func() (table [256]uint8) {
	for b := range table {
		c := rune(b)
		if strings.ContainsRune(" \t\r\n", c) {
			table[b] |= classSpace
		}
		if c >= 0x80 || c == ':' || IsNCName("a"+string(c)) {
			table[b] |= className
		}
		printable := c >= ' ' && c < 0x80 && c != '&' && c != '<'
		if printable && c != '>' || c == '\n' || c == '\t' {
			table[b] |= classText
		}
		if printable && c != '"' && c != '\'' {
			table[b] |= classValue
		}
	}
	return table
}()

// isChar is XML 1.0 §2.2, production 2.
func isChar(r rune) bool {
	return r >= ' ' && r <= 0xD7FF || r == '\t' || r == '\n' || r == '\r' ||
		r >= 0xE000 && r <= 0xFFFD || r >= 0x10000 && r <= 0x10FFFF
}

const (
	eachByte = 0x0101010101010101
	highBits = 0x80 * eachByte
)

// skipPlainText returns the first index from i whose byte lacks classText. Certificates and
// logos are most of a feed, so it looks at eight bytes at a time.
func skipPlainText(buf []byte, i int) int {
	for i+8 <= len(buf) {
		word := binary.LittleEndian.Uint64(buf[i:])
		// Subtracting sets a byte's high bit when that byte was smaller. A borrow can only
		// spoil the bytes after the first hit, and only the first hit is used.
		control := word - ' '*eachByte
		ampersand := (word ^ '&'*eachByte) - eachByte
		bracket := ((word | 2*eachByte) ^ '>'*eachByte) - eachByte // '<' and '>' differ in one bit
		hits := (word | control | ampersand | bracket) & highBits
		if hits == 0 {
			i += 8
			continue
		}
		i += bits.TrailingZeros64(hits) / 8
		if class[buf[i]]&classText == 0 {
			return i
		}
		i++
	}
	for i < len(buf) && class[buf[i]]&classText != 0 {
		i++
	}
	return i
}
