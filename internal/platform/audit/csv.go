package audit

import (
	"context"
	"encoding/csv"
	"io"
	"regexp"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db"
)

// formula finds where a spreadsheet could begin one: at the start of a cell, whichever
// separator its locale makes it expect.
var formula = regexp.MustCompile(`(^|[;,\t\r\n])([\s\p{Z}"]*[=+\-@＝＋－＠])`)

// Export writes all that a search finds as CSV, with an apostrophe before anything that could be a formula.
func Export(ctx context.Context, q db.Querier, f Filter, text string, w io.Writer) error {
	out := csv.NewWriter(w)
	if err := out.Write([]string{"time", "action", "person", "actor", "service", "home", "address", "detail"}); err != nil {
		return err
	}
	if err := Each(ctx, q, f, text, func(e Entry) error {
		row := []string{e.At.Format(time.RFC3339), string(e.Action), e.Person, e.Actor, e.Service, e.Home, e.Address, e.Detail}
		for i := range row {
			for formula.MatchString(row[i]) { // a line break is both a separator and a space
				row[i] = formula.ReplaceAllString(row[i], "$1'$2")
			}
		}
		return out.Write(row)
	}); err != nil {
		return err
	}
	out.Flush()
	return out.Error()
}
