package password

import (
	"math"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/trustelem/zxcvbn/frequency"

	"github.com/fedhub/fedhub/internal/platform/fold"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// The estimate is zxcvbn's idea, on its word lists: a password is as strong as the cheapest way to
// put it together from guessable pieces. Its own matchers would cost every command 10 MB at start,
// and see no repeat outside ASCII and no year after 2019.

// The limits, in characters.
const (
	Shortest = 12
	Longest  = 256
)

// Costs are the logarithm, to base 10, of a number of guesses.
const (
	enough       = 10.0
	perCharacter = 1.0
	perPiece     = 0.3
	perDisguise  = 0.3
)

const advice = "Try four or five unrelated words, or let a password manager make one."

// Check refuses a weak password, and says why. known are the names and addresses that a guesser would try.
func Check(password string, known ...string) error {
	password = Normal(password)
	switch n := utf8.RuneCountInString(password); {
	case n < Shortest:
		return refusal.Invalid("That password has %d characters, and needs at least %d. %s", n, Shortest, advice)
	case n > Longest:
		return refusal.Invalid("A password can have %d characters at most.", Longest)
	}
	if best := cheapest(password, fold.Words(strings.Join(known, " "))); best.cost < enough {
		return refusal.Invalid("That password is too easy to guess: %s. %s", best.flaw, advice)
	}
	return nil
}

// recipe is a way to guess some characters. flaw describes its longest piece.
type recipe struct {
	cost    float64
	flaw    string
	longest int
}

func cheapest(password string, known []string) recipe {
	typed := []rune(password)
	plain := make([]rune, len(typed))
	for i, r := range typed {
		plain[i] = unicode.ToLower(r)
		if words := fold.Words(string(r)); len(words) == 1 && utf8.RuneCountInString(words[0]) == 1 {
			plain[i], _ = utf8.DecodeRuneInString(words[0])
		}
	}
	const longestPiece = 32
	best := make([]recipe, len(plain)+1)
	for end := 1; end <= len(plain); end++ {
		best[end] = best[end-1]
		best[end].cost += perCharacter
		for start := max(0, end-longestPiece); start < end-1; start++ {
			piece := judge(string(plain[start:end]), string(plain[:end-1]), known)
			if piece.longest = end - start; !slices.Equal(typed[start:end], plain[start:end]) {
				piece.cost += perDisguise
			}
			if before := best[start]; before.longest > piece.longest {
				piece.flaw, piece.longest = before.flaw, before.longest
			}
			if piece.cost += best[start].cost + perPiece; piece.cost < best[end].cost {
				best[end] = piece
			}
		}
		if period, repeats := shortestPeriod(plain[:end]); repeats && best[period].cost+perCharacter < best[end].cost {
			best[end] = recipe{best[period].cost + perCharacter, repetition, end}
		}
	}
	return best[len(plain)]
}

const repetition = "it repeats itself"

func shortestPeriod(text []rune) (period int, repeats bool) {
	for period = 1; period <= len(text)/2; period++ {
		if slices.Equal(text[period:], text[:len(text)-period]) {
			return period, true
		}
	}
	return 0, false
}

var (
	runs = "abcdefghijklmnopqrstuvwxyz 01234567890 !@#$%^&*()_+ qwertyuiop[]asdfghjkl;'zxcvbnm,./ qwertyuiopasdfghjklzxcvbnm qwertzuiopasdfghjklyxcvbnm azertyuiopqsdfghjklmwxcvbn " +
		"1qaz2wsx3edc4rfv5tgb6yhn7ujm zaq1xsw2cde3vfr4bgt5 qazwsxedcrfvtgbyhnujm 1q2w3e4r5t6y7u8i9o0p 789456123 147258369 13579 02468 ицукенгшщзхъфывапролджэячсмитьбю абвгдежзииклмнопрстуфхцчшщ"
	year = regexp.MustCompile(`^(19|20)\d\d$`)
	date = regexp.MustCompile(`^(\d\d?[-./ _]?\d\d?[-./ _]?(19|20)\d\d|(19|20)\d\d[-./ _]?\d\d?[-./ _]?\d\d?|[0-3]?\d[-./ _]?[0-3]?\d[-./ _]?\d\d|\d\d[-./ _]?[01]\d[-./ _]?[0-3]\d)$`)

	disguises = []*strings.Replacer{disguise("i", "t"), disguise("l", "l")}

	ranks = sync.OnceValue(func() map[string]int {
		all := make(map[string]int)
		for _, list := range frequency.FrequencyLists {
			for i, word := range list {
				if rank, listed := all[word]; !listed || i+1 < rank {
					all[word] = i + 1
				}
			}
		}
		return all
	})
)

func disguise(one, seven string) *strings.Replacer {
	return strings.NewReplacer("4", "a", "@", "a", "8", "b", "(", "c", "3", "e", "6", "g", "9", "g", "1", one, "!", one, "|", one, "0", "o", "$", "s", "5", "s", "+", "t", "7", seven, "2", "z")
}

// judge gives the cheapest way to guess a piece at one go. earlier is all before its last character.
func judge(piece, earlier string, known []string) recipe {
	best := recipe{cost: math.Inf(1)}
	consider := func(applies bool, cost float64, flaw string) {
		if applies && cost < best.cost {
			best = recipe{cost: cost, flaw: flaw}
		}
	}
	reversed := []rune(piece)
	slices.Reverse(reversed)
	for i, word := range []string{piece, string(reversed), disguises[0].Replace(piece), disguises[1].Replace(piece)} {
		extra := float64(min(i, 1)) * perDisguise
		rank, common := ranks()[word]
		consider(slices.Contains(known, word), perCharacter+extra, "it has your name, your address or this site’s name in it")
		consider(common, max(math.Log10(float64(rank)), perCharacter)+extra, "it is made of common passwords, words or names")
		consider(i < 2 && !strings.Contains(word, " ") && strings.Contains(runs, word), 1.5+extra, "it runs along the keyboard, the alphabet or the digits")
	}
	consider(strings.Contains(earlier, piece), perCharacter, repetition)
	consider(year.MatchString(piece), 1.5, "it has a year in it")
	consider(date.MatchString(piece), 4, "it has a date in it")
	return best
}
