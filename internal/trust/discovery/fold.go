package discovery

import (
	"slices"
	"strings"
)

// withoutUmlauts spells as those do whose keyboard has none.
var withoutUmlauts = strings.NewReplacer("ä", "ae", "ö", "oe", "ü", "ue", "å", "aa", "ø", "oe", "Ä", "Ae", "Ö", "Oe", "Ü", "Ue", "Å", "Aa", "Ø", "Oe")

func isFiller(word string) bool {
	return slices.Contains([]string{"the", "of", "and", "at", "de", "del", "della", "degli", "di", "la", "le", "der", "zu", "van"}, word)
}

// isUniversity knows the word in most European languages.
func isUniversity(word string) bool {
	return strings.HasPrefix(word, "univers") || slices.Contains([]string{"uniwersytet", "univerzita", "univerza", "yliopisto", "egyetem"}, word)
}

// beginsWithinOneEdit reports whether word begins with typed, but for one letter that is
// wrong, missing, extra or swapped with the next.
func beginsWithinOneEdit(word, typed []rune) bool {
	i := 0
	for i < len(word) && i < len(typed) && word[i] == typed[i] {
		i++
	}
	if i >= len(typed)-1 {
		return true
	}
	if i == len(word) {
		return false
	}
	word, typed = word[i:], typed[i:]
	return hasPrefix(word[1:], typed[1:]) || hasPrefix(word[1:], typed) || hasPrefix(word, typed[1:]) ||
		len(word) > 1 && word[0] == typed[1] && word[1] == typed[0] && hasPrefix(word[2:], typed[2:])
}

func hasPrefix(word, prefix []rune) bool {
	if len(word) < len(prefix) {
		return false
	}
	for i, r := range prefix {
		if word[i] != r {
			return false
		}
	}
	return true
}
