package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/fedhub/fedhub/internal/trust/feed"
)

// jsonFlag is the --json flag.
type jsonFlag struct {
	JSON bool `name:"json" help:"Print JSON."`
}

// table is a report for people: rows of cells, which are aligned.
type table [][]string

func (t *table) add(cells ...string) { *t = append(*t, cells) }

// report prints a value as JSON, or else its table.
func report[T any](s *Streams, format jsonFlag, value T, rows table) error {
	if format.JSON {
		encoder := json.NewEncoder(s.Out)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		return encoder.Encode(value)
	}
	var text bytes.Buffer
	aligned := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, cells := range rows {
		for i := range cells {
			cells[i] = printable(cells[i])
		}
		fmt.Fprintln(aligned, strings.Join(cells, "\t"))
	}
	if err := aligned.Flush(); err != nil {
		return err
	}
	_, err := text.WriteTo(s.Out)
	return err
}

// printable escapes what could drive a terminal or forge a line.
func printable(text string) string {
	var safe strings.Builder
	for _, r := range text {
		if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) {
			safe.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			safe.WriteRune(r)
		}
	}
	return safe.String()
}

// say writes a message.
func (s *Streams) say(format string, args ...any) {
	for line := range strings.SplitSeq(fmt.Sprintf(format, args...), "\n") {
		fmt.Fprintln(s.Err, printable(line))
	}
}

func (s *Streams) sayProblems(problems []feed.Problem) {
	for _, problem := range problems {
		s.say("%s", problem)
	}
}

func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return strconv.Itoa(n) + " " + many
}

// list keeps a list a list in JSON, where nil would be null.
func list[T any](items []T) []T {
	if items == nil {
		return []T{}
	}
	return items
}
