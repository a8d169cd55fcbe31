package convert

import (
	"fmt"
	"regexp/syntax"
	"strings"
	"unicode"
	"unicode/utf16"
)

// common writes a valid pattern anew from its tree, so that nothing of its author's spelling reaches
// another engine. All but ASCII letters and digits are escaped by number, and groups keep their numbers.
func common(pattern string) string {
	tree, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return never
	}
	return spell(tree)
}

const never = `(?!)`

func spell(re *syntax.Regexp) string {
	var parts []string
	for _, sub := range re.Sub {
		parts = append(parts, spell(sub))
	}
	repeat := func(times string) string {
		if re.Flags&syntax.NonGreedy != 0 {
			times += "?"
		}
		return "(?:" + parts[0] + ")" + times
	}
	switch re.Op {
	case syntax.OpLiteral:
		for _, r := range re.Rune {
			cases := escape(r)
			for other := unicode.SimpleFold(r); re.Flags&syntax.FoldCase != 0 && other != r; other = unicode.SimpleFold(other) {
				cases += escape(other)
			}
			if cases != escape(r) {
				cases = "[" + cases + "]"
			}
			parts = append(parts, cases)
		}
		return strings.Join(parts, "")
	case syntax.OpCharClass:
		return class(re.Rune)
	case syntax.OpConcat:
		return strings.Join(parts, "")
	case syntax.OpAlternate:
		return "(?:" + strings.Join(parts, "|") + ")"
	case syntax.OpCapture:
		return "(" + parts[0] + ")"
	case syntax.OpStar:
		return repeat("*")
	case syntax.OpPlus:
		return repeat("+")
	case syntax.OpQuest:
		return repeat("?")
	case syntax.OpRepeat:
		return repeat(strings.Replace(fmt.Sprintf("{%d,%d}", re.Min, re.Max), "-1", "", 1))
	default:
		return map[syntax.Op]string{
			syntax.OpNoMatch: never, syntax.OpAnyChar: `[\s\S]`, syntax.OpAnyCharNotNL: `[^\n]`, syntax.OpBeginText: `\A`, syntax.OpEndText: `\z`,
			syntax.OpBeginLine: `(?m:^)`, syntax.OpEndLine: `(?m:$)`, syntax.OpWordBoundary: `\b`, syntax.OpNoWordBoundary: `\B`,
		}[re.Op]
	}
}

func class(bounds []rune) string {
	var ranges string
	for i := 0; i < len(bounds); i += 2 {
		low, high := bounds[i], bounds[i+1]
		if utf16.IsSurrogate(low) {
			low = 0xE000
		}
		if utf16.IsSurrogate(high) {
			high = 0xD7FF
		}
		if low <= high {
			ranges += escape(low) + "-" + escape(high)
		}
	}
	if ranges == "" {
		return never
	}
	return "[" + ranges + "]"
}

func escape(r rune) string {
	if r < unicode.MaxASCII && (unicode.IsLetter(r) || unicode.IsDigit(r)) {
		return string(r)
	}
	return fmt.Sprintf(`\x{%x}`, r)
}
