package discovery

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/platform/fold"
)

// Bounds on the work of one search.
const (
	maxQueryBytes = 300
	maxQueryWords = 12
)

// How well a typed word matches a word of a home.
const (
	matchWhole  = 10
	matchPrefix = 7
	matchInside = 4
	matchTypo   = 3
)

// What is added for a query that matches as a whole. Each outranks any sum of words.
const (
	bonusDomain       = 400_000
	bonusName         = 300_000
	bonusParentDomain = 200_000
	bonusCore         = 100_000
	bonusLabel        = 20_000
	bonusNamePrefix   = 10_000
)

// pastedDomain finds the domain of an e-mail or web address.
var pastedDomain = regexp.MustCompile(`(?:[^\s@]*@|^https?://)([^\s@/<>]+)(?:>|/\S*)?$`)

// Search gives the best matches for a name, keyword, domain or e-mail address, up to limit,
// and the number of all matches.
func (d *Directory) Search(query string, filter Filter, limit int) (best []*Home, total int) {
	v := d.view(filter)
	if h := d.byID[strings.TrimSpace(query)]; h != nil && v.shows(h) {
		return []*Home{h}, 1
	}
	query = strings.ToLower(strings.TrimSpace(query[:min(len(query), maxQueryBytes)]))
	if found := pastedDomain.FindStringSubmatch(query); found != nil {
		query = found[1]
	}
	typed := fold.Words(query)
	asked := newPhrase(typed)
	if last := len(typed) - 1; last > 0 { // the last word may be the beginning of another
		typed = append(slices.DeleteFunc(slices.Clone(typed[:last]), isFiller), typed[last])
	}
	typed = typed[:min(len(typed), maxQueryWords)]
	// A typo is assumed only when nothing else helps, so that near misses never crowd a real match.
	for _, typos := range []bool{false, true} {
		scores := d.index.scoreWords(typed, typos)
		d.index.scoreDomain(query, scores)
		if best, total = d.rank(scores, asked, &v, limit); total > 0 {
			break
		}
	}
	return best, total
}

func (d *Directory) rank(scores []int32, asked phrase, v *view, limit int) (best []*Home, total int) {
	type hit struct {
		home          *Home
		score, length int32
	}
	var hits []hit
	for i, score := range scores {
		if score > 0 && v.shows(&d.homes[i]) {
			bonus, length := compareNames(d.index.names[i], asked)
			hits = append(hits, hit{&d.homes[i], score + bonus, length})
		}
	}
	// Among equals, the shortest name has the least that was not typed.
	slices.SortFunc(hits, func(a, b hit) int {
		if order := cmp.Or(cmp.Compare(b.score, a.score), cmp.Compare(a.length, b.length)); order != 0 {
			return order
		}
		return strings.Compare(a.home.ID, b.home.ID)
	})
	for _, h := range hits[:min(len(hits), limit)] {
		best = append(best, h.home)
	}
	return best, len(hits)
}

// scoreWords scores the homes that match every typed word.
func (x *index) scoreWords(typed []string, typos bool) []int32 {
	scores, best := make([]int32, len(x.names)), make([]int32, len(x.names))
	for n, word := range typed {
		clear(best)
		runes := []rune(word)
		for i := range x.terms {
			if quality := x.terms[i].match(word, runes, typos); quality > 0 {
				for _, p := range x.terms[i].postings {
					best[p.home] = max(best[p.home], quality*p.weight)
				}
			}
		}
		for home, score := range best {
			if score == 0 || n > 0 && scores[home] == 0 {
				scores[home] = 0
			} else {
				scores[home] += score
			}
		}
	}
	return scores
}

func (t *term) match(word string, runes []rune, typos bool) int32 {
	switch {
	case len(t.runes) < len(runes)-1:
		return 0
	case t.text == word:
		return matchWhole
	case strings.HasPrefix(t.text, word):
		return matchPrefix
	case len(word) >= 4 && strings.Contains(t.text, word): // compounds, and scripts without spaces
		return matchInside
	case typos && len(runes) >= 4 && beginsWithinOneEdit(t.runes, runes):
		return matchTypo
	}
	return 0
}

// scoreDomain favours the homes of a domain or, failing that, of its nearest parent.
func (x *index) scoreDomain(domain string, scores []int32) {
	for _, home := range x.labels[domain] {
		scores[home] += bonusLabel
	}
	for bonus := int32(bonusDomain); strings.Contains(domain, "."); bonus = bonusParentDomain {
		if homes := x.domains[domain]; len(homes) > 0 {
			for _, home := range homes {
				scores[home] += bonus
			}
			return
		}
		_, domain, _ = strings.Cut(domain, ".")
	}
}

func compareNames(names []phrase, asked phrase) (bonus, shortest int32) {
	shortest = maxQueryBytes
	for _, name := range names {
		switch {
		case name.whole == asked.whole:
			bonus = bonusName
		case asked.core != "" && name.core == asked.core:
			bonus = max(bonus, bonusCore)
		case strings.HasPrefix(name.whole, asked.whole), asked.core != "" && strings.HasPrefix(name.core, asked.core):
			bonus = max(bonus, bonusNamePrefix)
		}
		shortest = min(shortest, int32(min(len(name.core), maxQueryBytes)))
	}
	return bonus, shortest
}
