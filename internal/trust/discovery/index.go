package discovery

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/fedhub/fedhub/internal/platform/fold"
)

// How much a word counts, by where it stands.
const (
	inName    = 10
	inDomain  = 8
	asAcronym = 7
	inKeyword = 5
)

// index is the vocabulary of all homes. A search scans it whole, which at a few tens of
// thousands of words costs less than a millisecond and allows any kind of match.
type index struct {
	terms   []term
	names   [][]phrase         // of each home
	domains map[string][]int32 // to the homes that have it
	labels  map[string][]int32 // the same, by a domain's first label
}

// phrase is a name or a query, folded. Its core is what people call it: "leeds" of "The University of Leeds".
type phrase struct{ whole, core string }

func newPhrase(words []string) phrase {
	core := slices.DeleteFunc(slices.Clone(words), func(word string) bool { return isFiller(word) || isUniversity(word) })
	return phrase{strings.Join(words, " "), strings.Join(core, " ")}
}

type term struct {
	text     string
	runes    []rune
	postings []posting
}

type posting struct {
	home, weight int32
}

func newIndex(homes []Home) *index {
	x := &index{names: make([][]phrase, len(homes)), domains: make(map[string][]int32), labels: make(map[string][]int32)}
	positions := make(map[string]int)
	var home int32
	add := func(weight int32, words ...string) {
		for _, word := range words {
			at, known := positions[word]
			if !known {
				at, word = len(x.terms), strings.Clone(word)
				positions[word], x.terms = at, append(x.terms, term{text: word, runes: []rune(word)})
			}
			t := &x.terms[at]
			if last := len(t.postings) - 1; last >= 0 && t.postings[last].home == home {
				t.postings[last].weight = max(t.postings[last].weight, weight)
			} else {
				t.postings = append(t.postings, posting{home, weight})
			}
		}
	}
	for i := range homes {
		for _, name := range homes[i].Name {
			parts := fold.Words(name.Value)
			x.names[i] = append(x.names[i], newPhrase(parts))
			add(inName, parts...)
			if spelt := withoutUmlauts.Replace(name.Value); spelt != name.Value {
				x.names[i] = append(x.names[i], newPhrase(fold.Words(spelt)))
				add(inName, fold.Words(spelt)...)
			}
			add(asAcronym, acronym(parts)...)
		}
		for _, domain := range homes[i].Domains {
			x.domains[domain] = append(x.domains[domain], home)
			if label, _, _ := strings.Cut(domain, "."); !slices.Contains(x.labels[label], home) {
				x.labels[label] = append(x.labels[label], home)
			}
			add(inDomain, fold.Words(domain)...)
		}
		for _, keywords := range homes[i].UI.Keywords {
			add(inKeyword, fold.Words(keywords.Value)...)
		}
		home++
	}
	return x
}

// acronym gives the initials of a name's longer words, if there are at least three.
func acronym(name []string) []string {
	var initials []rune
	for _, word := range name {
		if first, _ := utf8.DecodeRuneInString(word); len(word) > 3 {
			initials = append(initials, first)
		}
	}
	if len(initials) < 3 {
		return nil
	}
	return []string{string(initials)}
}
