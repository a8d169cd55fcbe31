package convert

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
)

// Step is a rule, or part of one, in the few terms that other software has without a script.
// With neither Rewrites nor Literals it copies.
type Step struct {
	From []attribute.Name
	To   attribute.Name
	// Rewrites each give a value for every one of From that they match.
	Rewrites []Rewrite
	// Literals go before, between and after a value of each of From.
	Literals []string
	// Replaces drops what To had, and Moves what From had.
	Replaces, Moves bool
	// Free marks a pattern that its author wrote, and that an engine which backtracks may never finish. Table marks values that its author chose.
	Free, Table bool
}

// Rewrite is an anchored pattern that Java and PCRE read alike, and what a match becomes.
type Rewrite struct {
	Pattern string
	Into    []Piece
}

// Piece is a text or, if that is empty, a group of the match.
type Piece struct {
	Text  string
	Group int
}

// Steps gives the rules in those terms, or names the first that has none.
func (s *RuleSet) Steps() (all []Step, err error) {
	const most, mostRewrites, longest, mostGrowth = 40, 200, 16_000, 64
	at, rewrites := s.file.Check(), 0
	growth := make(map[attribute.Name]int)
	for i := 0; i < len(s.Rules) && at.Err() == nil; i++ {
		steps, err := s.Rules[i].steps()
		rule := at.In("rules").Item(i)
		rule.Fail(err)
		for _, step := range steps {
			rewrites += len(step.Rewrites)
			rule.Refuse(step.size() > longest, "this is too long to be shared")
			rule.Refuse(step.grow(growth) > mostGrowth, "up to here the rules could make a value more than %d times as long, or as many", mostGrowth)
		}
		all = append(all, steps...)
		rule.Refuse(len(all) > most || rewrites > mostRewrites, "a shared rule set has %d rules, and %d patterns and table entries, at most", most, mostRewrites)
	}
	return all, at.Err()
}

// size is that of its longest pattern with what that becomes, or of its template.
func (s Step) size() int {
	longest := len(strings.Join(s.Literals, ""))
	for _, r := range s.Rewrites {
		longest = max(longest, len(r.Pattern)+len(fmt.Sprint(r.Into)))
	}
	return longest
}

// grow notes, and gives, by how much the steps so far can have multiplied an attribute.
func (s Step) grow(growth map[attribute.Name]int) int {
	factor, samePattern := len(s.From), make(map[string]int)
	for _, name := range s.From {
		factor = min(factor, 1<<20) * max(growth[name], 1)
	}
	most := 1
	for _, r := range s.Rewrites {
		if samePattern[r.Pattern]++; s.Free {
			most = max(most, len(r.Into))
		}
		most = max(most, samePattern[r.Pattern])
	}
	if factor = min(factor, 1<<20) * most; !s.Replaces {
		factor += max(growth[s.To], 1)
	}
	growth[s.To] = factor
	return factor
}

func needsScript(what string) error {
	return errors.New(what + " cannot be shared, since other software would need a script for it")
}

func (r *Rule) steps() ([]Step, error) {
	step := Step{From: r.reads, To: r.writes[0]}
	var move Move
	var others Others
	var matched []string
	add := func(pattern string, into ...[]Piece) {
		matched = append(matched, pattern)
		for _, pieces := range into {
			step.Rewrites = append(step.Rewrites, Rewrite{`\A` + pattern + `\z`, pieces})
		}
	}
	switch {
	case r.Rename != nil || r.Copy != nil:
		move, step.Moves = *cmp.Or(r.Rename, r.Copy), r.Rename != nil
	case r.Compose != nil && len(r.reads) == 0:
		return nil, needsScript("a template with no attribute")
	case r.Compose != nil:
		move.Existing, step.From, step.Literals = r.Compose.Existing, r.Compose.Template.Names, r.Compose.Template.Literals()
	case r.Split != nil:
		return r.splitSteps()
	case r.Map != nil:
		move, others, step.Table = r.Map.Move, r.Map.Others, true
		for _, mapping := range r.Map.Values {
			var into [][]Piece
			for _, text := range mapping.To {
				if text != "" {
					into = append(into, []Piece{{Text: text}})
				}
			}
			add(common(map[bool]string{true: "(?i)"}[r.Map.IgnoreCase]+regexp.QuoteMeta(mapping.From)), into...)
		}
	case r.Regex != nil:
		move, others, step.Free = r.Regex.Move, r.Regex.Others, true
		add(common(r.Regex.Match.String()), r.Regex.pieces())
	case r.Date != nil:
		move, others = r.Date.Move, drop
		for _, layout := range r.Date.Read {
			step.Rewrites = append(step.Rewrites, layout.rewrites(r.Date.Write)...)
		}
	}
	inPlace := move.From == step.To
	if len(matched) > 0 && (others == keep || others == "" && inPlace) {
		step.Rewrites = append(step.Rewrites, Rewrite{`\A(?!(?:` + strings.Join(matched, "|") + `)\z)[\s\S]*\z`, []Piece{{}}})
	}
	if step.Replaces = inPlace || move.Existing == replace; move.Existing == prefer {
		return nil, needsScript("existing: prefer")
	} else if len(matched) > 0 && len(step.Rewrites) == 0 {
		return nil, errors.New("this table gives no value")
	}
	return []Step{step}, nil
}

func (r *Rule) splitSteps() (all []Step, err error) {
	if len(r.Split.Into) == 0 {
		return nil, needsScript("a split into several values of one attribute")
	} else if r.Split.Existing == prefer {
		return nil, needsScript("existing: prefer")
	}
	// An atomic group takes the first separator for good, and a part ends in no space, so the time stays linear.
	pattern := `\A` + strings.Repeat(`(?>\s*+([\s\S]*?\S)\s*?`+common(regexp.QuoteMeta(string(r.Split.Separator)))+`)`, len(r.writes)-1) + `\s*+([\s\S]*)\z`
	for i, name := range r.writes {
		all = append(all, Step{From: r.reads, To: name, Rewrites: []Rewrite{{pattern, []Piece{{Group: i + 1}}}}, Replaces: r.Split.Existing == replace})
	}
	return all, nil
}

func (x *Regex) pieces() (all []Piece) {
	template, at := cmp.Or(x.Replace, "$0"), 0
	literal := func(text string) {
		if text != "" {
			all = append(all, Piece{Text: text})
		}
	}
	for _, found := range groupReference.FindAllStringIndex(template, -1) {
		literal(template[at:found[0]])
		at = found[1]
		name := strings.Trim(template[found[0]:at], "${}")
		if number, err := strconv.Atoi(name); err == nil {
			all = append(all, Piece{Group: number})
		} else if name != "" {
			all = append(all, Piece{Group: x.Match.SubexpIndex(name)})
		} else {
			literal("$")
		}
	}
	literal(template[at:])
	return all
}

var layoutPiece = regexp.MustCompile(`2006|0[1245]|15|.`)

// dateFields says which field each piece of a layout is.
var dateFields = map[string]byte{"2006": 'y', "01": 'm', "1": 'm', "02": 'd', "2": 'd', "15": 'h', "04": 'n', "05": 's'}

// rewrites gives one for each way that a month and a day can have one digit or two.
func (l Layout) rewrites(write Layout) []Rewrite {
	type reading struct {
		pattern string
		short   string // the fields whose group has no leading zero
	}
	readings, order := []reading{{}}, ""
	for _, piece := range layoutPiece.FindAllString(l.goLayout, -1) {
		field, zero := dateFields[piece], map[bool]string{true: "0", false: "0?"}[len(piece) == 2]
		long := map[byte]string{0: common(regexp.QuoteMeta(piece)), 'y': `([0-9]{4})`, 'm': `(1[0-2])`, 'd': `([12][0-9]|3[01])`, 'h': `([01][0-9]|2[0-3])`, 'n': `([0-5][0-9])`, 's': `([0-5][0-9])`}[field]
		var next []reading
		for _, r := range readings {
			if next = append(next, reading{r.pattern + long, r.short}); field == 'm' || field == 'd' {
				next = append(next, reading{r.pattern + zero + `([1-9])`, r.short + string(field)})
			}
		}
		if readings = next; field != 0 {
			order += string(field)
		}
	}
	all := make([]Rewrite, len(readings))
	for i, r := range readings {
		all[i].Pattern = `\A` + r.pattern + `\z`
		for _, piece := range layoutPiece.FindAllString(write.goLayout, -1) {
			switch field := dateFields[piece]; {
			case field == 0:
				all[i].Into = append(all[i].Into, Piece{Text: piece})
			case strings.IndexByte(order, field) < 0:
				all[i].Into = append(all[i].Into, Piece{Text: "00"})
			case len(piece) == 2 && strings.IndexByte(r.short, field) >= 0:
				all[i].Into = append(all[i].Into, Piece{Text: "0"})
				fallthrough
			default:
				all[i].Into = append(all[i].Into, Piece{Group: strings.IndexByte(order, field) + 1})
			}
		}
	}
	return all
}
