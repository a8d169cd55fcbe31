package logout

import (
	"cmp"
	"embed"
	"errors"
	"net/http"
	"slices"

	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

//go:embed *.html
var templates embed.FS

var (
	questionPage = web.NewPage[form](templates, "question.html")
	reportPage   = web.NewPage[reportView](templates, "report.html")
)

type form struct{ Action, CSRF string }

func (v *visit) form() form { return form{Path + "/" + v.id, v.Site.Browser(v.w, v.r).CSRF(v.id)} }

func (v *visit) ask() error { return questionPage.Render(v.w, v.Site, http.StatusOK, v.form()) }

type reportView struct {
	form
	Unconfirmed, Confirmed []line
	// Next is the home that is yet to be visited, and Staying one that offers no logout.
	Next, Staying []line
	Askers        []line
	// Remains and Doubt are about a login that the request names, and that is not this browser's.
	Remains, Doubt bool
	More           bool
}

type line struct {
	Name   entity.Localized
	Untold bool

	party string
}

// report lists each party once, as unconfirmed if any of its logins is, and names the next one besides.
func (v *visit) report(all []*participant, more bool) error {
	other, err := v.elsewhere()
	if err = errors.Join(err, v.forget(v.r.Context(), all)); err != nil {
		return err
	}
	view := reportView{More: more, Remains: other == Declined, Doubt: other == Partial}
	if more {
		view.form = v.form()
	}
	var listed []string
	for _, group := range []struct {
		lines *[]line
		has   func(*participant) bool
	}{
		{&view.Unconfirmed, func(p *participant) bool { return p.failed() && p.way == nil }},
		{&view.Next, func(p *participant) bool { return p.way != nil }},
		{&view.Staying, func(p *participant) bool { return p.state == untold }},
		{&view.Askers, func(p *participant) bool { return p.state == asker }},
		{&view.Confirmed, func(p *participant) bool { return p.state == out }},
	} {
		for _, p := range all {
			party := key(p.Channel, p.Party, "")
			again := group.lines == &view.Next && !slices.ContainsFunc(view.Next, func(l line) bool { return l.party == p.Party })
			if group.has(p) && (again || !slices.Contains(listed, party)) {
				listed, *group.lines = append(listed, party), append(*group.lines, line{v.name(p), p.state == untold && !p.offers, p.Party})
			}
		}
		slices.SortFunc(*group.lines, func(a, b line) int {
			return cmp.Or(cmp.Compare(a.Name.Value, b.Name.Value), cmp.Compare(a.party, b.party))
		})
	}
	return reportPage.Render(v.w, v.Site, http.StatusOK, view)
}

func (v *visit) name(p *participant) (name entity.Localized) {
	if adapter := v.adapter(p.Channel); adapter != nil {
		name = adapter.Name(v.r.Context(), p.Party).In(web.Languages(v.r)...)
	}
	name.Value = cmp.Or(name.Value, p.Party)
	return name
}
