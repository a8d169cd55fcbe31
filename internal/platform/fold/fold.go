// Package fold makes names comparable, whatever keyboard they were typed on.
package fold

import (
	"strings"
	"unicode"

	"github.com/gosimple/unidecode"
	"golang.org/x/text/unicode/norm"
)

// spellings covers the letters that Unicode does not take apart into a base and an accent.
var spellings = map[rune]string{
	'ß': "ss", 'æ': "ae", 'œ': "oe", 'ø': "o", 'ł': "l", 'đ': "d", 'ð': "d", 'þ': "th", 'ı': "i", 'ħ': "h", 'ς': "σ",
	'\'': "", '’': "", 'ʻ': "",
}

// Words splits text into words with no case, accents or punctuation.
func Words(text string) []string {
	var folded strings.Builder
	for _, r := range norm.NFKD.String(text) {
		r = unicode.ToLower(r)
		if spelling, special := spellings[r]; special {
			folded.WriteString(spelling)
		} else if unicode.IsLetter(r) || unicode.IsNumber(r) || unicode.Is(unicode.Mc, r) {
			folded.WriteRune(r)
		} else if !unicode.Is(unicode.Mn, r) {
			folded.WriteByte(' ')
		}
	}
	return strings.Fields(folded.String())
}

// ASCII splits text of any script into words of Latin letters and digits, and keeps their case. What has no such spelling is left out.
func ASCII(text string) []string {
	latin := strings.ReplaceAll(unidecode.Unidecode(norm.NFKC.String(text)), "'", "")
	return strings.FieldsFunc(latin, func(r rune) bool { return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}
