package admin

import (
	"encoding/base64"
	"strings"

	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/sheet"
)

type (
	importInput struct {
		File string `json:"file" jsonschema:"its bytes in base64, 32 MiB at most"`
		guest.ImportOptions
	}
	importReport struct{ guest.Report }
)

func (r importReport) failed() bool { return len(r.Faults) > 0 }

// Shown gives as many rows as a page can bear, those that change anything first.
func (r importReport) Shown() []guest.Imported {
	const most = 500
	var changing, others []guest.Imported
	for _, row := range r.Accounts {
		if row.Action == guest.Keep {
			others = append(others, row)
		} else {
			changing = append(changing, row)
		}
	}
	return append(changing, others...)[:min(len(r.Accounts), most)]
}

func importOperations() []declared {
	const route = inAuthority + "/import"
	return []declared{
		query(spec{name: "offerImport", route: "GET " + route, needs: registrars, page: "import", pagesOnly: true}, func(*call, importInput) (importReport, error) { return importReport{}, nil }),
		query(spec{
			name: "importGuests", route: "POST " + route, summary: "Make and change accounts from CSV, all or none", needs: registrars, page: "import", retry: "import", back: route, upload: sheet.MaxBytes,
		}, importGuests),
		query(spec{name: "exportGuests", route: "GET " + inAuthority + "/guests.csv", summary: "Export an authority's open accounts", needs: registrars}, func(c *call, _ none) (download, error) {
			return download{"guests.csv", "text/csv; charset=utf-8", c.Guests.Export(c.T, c.authority).Write}, nil
		}),
	}
}

func importGuests(c *call, in importInput) (importReport, error) {
	data, err := base64.StdEncoding.DecodeString(in.File)
	if err != nil {
		return importReport{}, refusal.Invalid("The file is not in base64.")
	}
	table, err := guest.ReadFile(data, in.ImportOptions)
	if err != nil {
		return importReport{}, err
	} else if strings.TrimSpace(in.Vetted) == "" && !table.Has("vetted") {
		return importReport{}, refusal.Invalid("Say how you checked who these people are.")
	}
	report, err := c.Guests.Import(c.T, c.actor(), c.authority, table, in.ImportOptions)
	return importReport{report}, err
}
