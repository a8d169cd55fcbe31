package audit

import (
	"context"
	"io"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/sheet"
)

// Export writes all that a search finds as CSV.
func Export(ctx context.Context, q db.Querier, f Filter, text string, w io.Writer) error {
	out := sheet.NewWriter(w)
	if err := out.Row("time", "action", "person", "actor", "service", "home", "address", "detail"); err != nil {
		return err
	}
	if err := Each(ctx, q, f, text, func(e Entry) error {
		return out.Row(e.At.Format(time.RFC3339), string(e.Action), e.Person, e.Actor, e.Service, e.Home, e.Address, e.Detail)
	}); err != nil {
		return err
	}
	return out.Close()
}
