package refusal

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// Line trims typed text, and refuses it unless it is one line of least to most characters.
func Line(what string, text *string, least, most int) error {
	if err := Text(what, text, least, most); err != nil {
		return err
	} else if strings.ContainsAny(*text, "\n\t\u2028\u2029") {
		return Invalid("%s must be one line.", what)
	}
	return nil
}

// Text is [Line] for any number of lines. Characters that reverse the text around them count as control characters.
func Text(what string, text *string, least, most int) error {
	*text = strings.TrimSpace(strings.ReplaceAll(*text, "\r\n", "\n"))
	switch n := utf8.RuneCountInString(*text); {
	case !utf8.ValidString(*text), strings.ContainsFunc(*text, func(r rune) bool {
		return unicode.IsControl(r) && r != '\n' && r != '\t' || '\u202A' <= r && r <= '\u202E' || '\u2066' <= r && r <= '\u2069'
	}):
		return Invalid("%s has a control character, or is not UTF-8.", what)
	case n < least:
		return Invalid("%s is missing.", what)
	case n > most:
		return Invalid("%s is over the limit of %d characters.", what, most)
	}
	return nil
}
