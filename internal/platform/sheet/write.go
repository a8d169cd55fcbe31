package sheet

import (
	"encoding/csv"
	"io"
	"regexp"
	"strings"
)

// A spreadsheet could begin a formula at the start of a cell, whichever separator its locale makes it expect.
const cellStart, formulaStart = `(^|[;,\t\r\n])`, `([\s\p{Z}"]*[=+\-@＝＋－＠])`

var formula, guarded = regexp.MustCompile(cellStart + formulaStart), regexp.MustCompile(cellStart + `'` + formulaStart)

// Writer puts an apostrophe before anything that could be a formula. [Read] takes that off again.
type Writer struct{ out *csv.Writer }

// NewWriter makes one.
func NewWriter(w io.Writer) Writer { return Writer{csv.NewWriter(w)} }

// Row writes one.
func (w Writer) Row(cells ...string) error {
	safe := make([]string, len(cells))
	for i, cell := range cells {
		for formula.MatchString(cell) { // a line break is both a separator and a space
			cell = formula.ReplaceAllString(cell, "$1'$2")
		}
		safe[i] = cell
	}
	return w.out.Write(safe)
}

// Close writes what is left.
func (w Writer) Close() error {
	w.out.Flush()
	return w.out.Error()
}

func unguard(cell string) string {
	if !strings.Contains(cell, "'") {
		return cell
	}
	return guarded.ReplaceAllString(cell, "$1$2")
}
