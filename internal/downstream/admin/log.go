package admin

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/web"
)

type (
	auditQuery struct {
		db.Search
		Person  string  `json:"person,omitempty" jsonschema:"the hub's identifier"`
		Actor   string  `json:"actor,omitempty"`
		Service string  `json:"service,omitempty"`
		Address string  `json:"address,omitempty"`
		Action  string  `json:"action,omitempty" jsonschema:"such as login.granted, or login for all of that kind"`
		From    instant `json:"from,omitempty"`
		Until   instant `json:"until,omitempty" jsonschema:"the first day or time that is left out"`
	}
	usageQuery struct {
		Days    int    `json:"days,omitempty" jsonschema:"30 unless given, and at most 366"`
		Service string `json:"service,omitempty"`
	}
	usage struct {
		community.Usage
		Total int64 `json:"total"`
	}
)

func (q auditQuery) filter(c *call) (f audit.Filter, err error) {
	f = audit.Filter{Person: string(c.named(q.Person)), Actor: q.Actor, Service: q.Service, Address: q.Address, Action: q.Action}
	if f.From, err = q.From.time(); err == nil {
		f.Until, err = q.Until.time()
	}
	return f, err
}

func logOperations() []declared {
	return []declared{
		query(spec{name: "getUsage", route: "GET /usage", summary: "Count logins by day and by service", needs: operators, page: "usage"}, getUsage),
		query(spec{name: "searchAudit", route: "GET /audit", summary: "Search the audit log, the latest first", needs: operators, page: "audit"}, func(c *call, in auditQuery) (page db.Page[audit.Entry], err error) {
			f, err := in.filter(c)
			if err != nil {
				return page, err
			}
			return audit.Search(c.Ctx, c.Q, f, in.Search)
		}),
		query(spec{name: "exportAudit", route: "GET /audit.csv", summary: "Export all that a search finds", needs: operators}, func(c *call, in auditQuery) (download, error) {
			f, err := in.filter(c)
			if err == nil {
				c.Record(audit.Event{Action: "audit.exported", Detail: c.r.URL.Query().Encode()})
			}
			return download{"audit.csv", "text/csv; charset=utf-8", func(w io.Writer) error { return audit.Export(c.Ctx, c.desk.DB, f, in.Text, w) }}, err
		}),
	}
}

func getUsage(c *call, in usageQuery) (u usage, err error) {
	if in.Days < 0 || in.Days > 366 {
		return u, refusal.Invalid("The days are from 1 to 366.")
	}
	u.Usage = community.UsageOver(c.T, cmp.Or(in.Days, 30), in.Service)
	for _, day := range u.Days {
		u.Total += day.Logins
	}
	return u, nil
}

// bar is one day of the chart, which is 10 wide for each and 100 high.
type bar struct {
	X, Y, Height int64
	Title        string
}

// Peak gives the logins of the busiest day.
func (u usage) Peak() int64 {
	return slices.MaxFunc(u.Days, func(a, b community.Day) int { return cmp.Compare(a.Logins, b.Logins) }).Logins
}

// Width is the chart's.
func (u usage) Width() int { return 10 * len(u.Days) }

// Bars rounds up, so that a day with one login shows.
func (u usage) Bars() (all []bar) {
	peak := max(u.Peak(), 1)
	for i, day := range u.Days {
		height := (100*day.Logins + peak - 1) / peak
		all = append(all, bar{int64(10*i + 1), 100 - height, height, fmt.Sprintf("%s: %d", web.Date(day.Day), day.Logins)})
	}
	return all
}
