// Package sheet reads CSV as people save it, and writes CSV that is safe to open in a spreadsheet.
package sheet

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/fedhub/fedhub/internal/platform/fold"
)

// The limits.
const (
	MaxRows  = 100_000
	MaxBytes = 32 << 20
	// headerWithin is how many lines that are not blank may come before the header.
	headerWithin = 30
	mostColumns  = 1000
)

// Column is one that the caller knows.
type Column struct {
	Name string
	// Synonyms are other headers for it. Case, accents, spaces and punctuation never count.
	Synonyms []string
	Required bool
}

// Table is what a file holds.
type Table struct {
	Rows []Row
	// Faults are the lines that could not be split into cells.
	Faults []Fault
	// Notes tell what was assumed or left out.
	Notes []string

	header []string
	places map[string]int
}

// Row is one that is not blank.
type Row struct {
	Line  int
	cells []string
}

// Fault is what is wrong at one place.
type Fault struct {
	Line    int    `json:"line"`
	Column  string `json:"column,omitempty" jsonschema:"as the file calls it"`
	Message string `json:"message"`
}

func (f Fault) String() string {
	if f.Column == "" {
		return fmt.Sprintf("line %d: %s", f.Line, f.Message)
	}
	return fmt.Sprintf("line %d, column %q: %s", f.Line, f.Column, f.Message)
}

// Cell gives a row's text in a column, or "".
func (t *Table) Cell(r Row, column string) string {
	if place, has := t.places[column]; has && place < len(r.cells) {
		return r.cells[place]
	}
	return ""
}

// Fault places a message.
func (t *Table) Fault(r Row, column, message string) Fault {
	if place, has := t.places[column]; has {
		column = t.header[place]
	}
	return Fault{r.Line, column, message}
}

// Read takes a whole file. encoding may be "". Its error is about the file as a whole, and calls that "it".
func Read(data []byte, encoding string, columns []Column) (*Table, error) {
	if len(data) > MaxBytes {
		return nil, errors.New("it is over the limit of 32 MiB")
	}
	text, assumed, err := decode(data, encoding)
	if err != nil {
		return nil, err
	}
	start, separator := findHeader(text, columns)
	t := &Table{places: make(map[string]int)}
	if assumed != "" {
		t.Notes = append(t.Notes, "The file is not UTF-8, and was read as "+assumed+". If the accents are wrong, name its encoding.")
	}
	for row, err := range records(text, start, separator) {
		switch {
		case t.header == nil:
			if err := cmp.Or(err, t.takeHeader(row, columns)); err != nil {
				return nil, fmt.Errorf("line %d: %w", row.Line, err)
			}
		case len(t.Rows)+len(t.Faults) == MaxRows:
			return nil, errors.New("it is over the limit of 100,000 rows")
		case err != nil:
			t.Faults = append(t.Faults, Fault{Line: row.Line, Message: err.Error()})
		case len(row.cells) > len(t.header):
			t.Faults = append(t.Faults, Fault{Line: row.Line, Message: fmt.Sprintf("It has %d cells, and the header has %d. Put quotes around a cell that has %q in it.", len(row.cells), len(t.header), separator)})
		case !slices.Equal(row.cells, t.header): // as when two files are joined
			t.Rows = append(t.Rows, row)
		}
	}
	if len(t.Rows)+len(t.Faults) == 0 {
		return nil, errors.New("it has no rows below a header")
	}
	return t, nil
}

var (
	separatorLine = regexp.MustCompile(`(?i)^\s*"?sep=(.)`)
	remark        = regexp.MustCompile(`[(\[].*[)\]]`)
)

func key(header string) string {
	return strings.Join(fold.Words(remark.ReplaceAllString(header, "")), "")
}

func (c Column) heads(cell string) bool {
	wanted := key(cell)
	return wanted == key(c.Name) || slices.ContainsFunc(c.Synonyms, func(name string) bool { return key(name) == wanted })
}

// findHeader gives the place of the first line with the most known columns.
func findHeader(text string, columns []Column) (start int, separator rune) {
	separators, most, at, seen := []rune{',', ';', '\t', '|'}, -1, 0, 0
	for line := range strings.Lines(text) {
		at += len(line)
		if named := separatorLine.FindStringSubmatch(line); named != nil && seen == 0 && named[1] != `"` {
			separators = []rune(named[1])
			continue
		} else if strings.Trim(line, ",;\t \n\"") == "" || len(line) > 64*mostColumns {
			continue
		} else if seen++; seen > headerWithin {
			break
		}
		for _, candidate := range separators {
			cells, _ := newReader(line, candidate, true).Read() // a line that cannot be read has no columns
			known := 0
			for _, c := range columns {
				if slices.ContainsFunc(cells, c.heads) {
					known++
				}
			}
			if known > most {
				start, separator, most = at-len(line), candidate, known
			}
		}
	}
	return start, cmp.Or(separator, ',')
}

func (t *Table) takeHeader(row Row, columns []Column) error {
	if t.header = row.cells; len(t.header) > mostColumns {
		return fmt.Errorf("the header is over the limit of %d columns", mostColumns)
	}
	var unknown, missing []string
	for place, cell := range t.header {
		i := slices.IndexFunc(columns, func(c Column) bool { return c.heads(cell) })
		if i < 0 {
			unknown = append(unknown, fmt.Sprintf("%.40q", cell))
		} else if earlier, taken := t.places[columns[i].Name]; taken {
			return fmt.Errorf("the columns %q and %q could each be %s; rename or remove one", t.header[earlier], cell, columns[i].Name)
		} else {
			t.places[columns[i].Name] = place
		}
	}
	for _, c := range columns {
		if _, has := t.places[c.Name]; c.Required && !has {
			missing = append(missing, c.Name)
		}
	}
	others := strings.Join(unknown[:min(len(unknown), 20)], ", ")
	if len(missing) > 0 {
		return fmt.Errorf("the header has no column for %s; those that are not known are: %s", strings.Join(missing, " or "), cmp.Or(others, "none"))
	} else if others != "" {
		t.Notes = append(t.Notes, "These columns are not known, and were left out: "+others+".")
	}
	return nil
}

func newReader(text string, separator rune, lazy bool) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.LazyQuotes, r.TrimLeadingSpace = separator, -1, lazy, !unicode.IsSpace(separator)
	return r
}

//nolint:revive,staticcheck // it stands beside other sentences
var errQuote = errors.New("A quote in it is not closed, or has text after it.")

// records yields the rows from a place in a text on. After a quote that is out of place it
// goes on at the next line, so that no row is swallowed by another.
func records(text string, start int, separator rune) func(func(Row, error) bool) {
	padding := regexp.MustCompile(`" +(` + regexp.QuoteMeta(string(separator)) + `|$)`)
	return func(yield func(Row, error) bool) {
		line, r, base := strings.Count(text[:start], "\n")+1, newReader(text[start:], separator, false), start
		for at := start; at < len(text); {
			cells, err := r.Read()
			if errors.Is(err, io.EOF) {
				return
			}
			blank := len(text[at:]) - len(strings.TrimLeft(text[at:], "\n"))
			line, at = line+blank, at+blank
			end := base + int(r.InputOffset())
			if err != nil {
				first, _, _ := strings.Cut(text[at:], "\n")
				end = min(at+len(first)+1, len(text))
				r, base = newReader(text[end:], separator, false), end
				cells, err = forgive(padding.ReplaceAllString(first, `"$1`), separator)
			}
			if row := (Row{line, tidy(cells)}); (len(row.cells) > 0 || err != nil) && !yield(row, err) {
				return
			}
			line, at = line+strings.Count(text[at:end], "\n"), end
		}
	}
}

// forgive reads a line whose only oddity is a quote inside a cell that does not begin with one.
func forgive(line string, separator rune) ([]string, error) {
	cells, err := newReader(line, separator, false).Read()
	if errors.Is(err, csv.ErrBareQuote) && strings.Count(line, `"`)%2 == 0 {
		cells, err = newReader(line, separator, true).Read()
	}
	if err != nil {
		return nil, errQuote
	}
	return cells, nil
}

// tidy also drops the empty cells at the end.
func tidy(cells []string) []string {
	last := 0
	for i, cell := range cells {
		cell = strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r >= utf8.RuneSelf && unicode.Is(unicode.Cf, r) })
		if cells[i] = unguard(cell); cell != "" {
			last = i + 1
		}
	}
	return cells[:last]
}
