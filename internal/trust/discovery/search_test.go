package discovery

import (
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

func sample() *Directory {
	home := func(id, domain string, names ...string) Home {
		h := Home{ID: id, Domains: []string{domain}}
		for _, name := range names {
			h.Name = append(h.Name, entity.Localized{Value: name})
		}
		return h
	}
	homes := []Home{
		home("brookes", "brookes.example", "Oxbridge Brookes University"),
		home("oxbridge", "ox.example", "University of Oxbridge"),
		home("press", "press.ox.example", "University of Oxbridge Press"),
		home("munich", "tum.example", "Technical University of Munich", "Technische Universität München"),
		home("lodz", "lodz.example", "Uniwersytet Łódzki"),
		home("hagen", "hagen.example", "Fernuniversität Hagen"),
		home("tokyo", "tokyo.example", "国立東京大学"),
		home("kings", "kcl.example", "King’s College"),
		home("hidden", "hidden.example", "Oxbridge Test"),
		home("expired", "expired.example", "Oxbridge Polytechnic"),
	}
	homes[7].Keywords, homes[8].Hidden, homes[9].ValidUntil = entity.English("strand+campus"), true, testkit.Epoch
	return NewDirectory(homes)
}

func ids(homes []*Home) string {
	var all []string
	for _, h := range homes {
		all = append(all, h.ID)
	}
	return strings.Join(all, " ")
}

func TestSearch(t *testing.T) {
	d := sample()
	for query, want := range map[string]string{
		"University of Oxbridge": "oxbridge press",
		"oxbridge univ":          "oxbridge brookes press",
		"MUNCHEN":                "munich",
		"muenchen":               "munich",
		"lodzki":                 "lodz",
		"Oxbirdge press":         "press",
		"universitat hagen":      "hagen",
		"東京":                     "tokyo",
		"kings":                  "kings",
		"strand":                 "kings",
		"tum":                    "munich",
		"ox.example":             "oxbridge press brookes",
		"Ann@CS.ox.example":      "oxbridge",
		"ann@press.ox.example":   "press",
		"hidden.example":         "",
		"polytechnic":            "",
		"zzzz":                   "",
		"%*(":                    "",
	} {
		if got, _ := d.Search(query, Filter{Now: testkit.Epoch}, 5); ids(got) != want {
			t.Errorf("%q: got %q, want %q", query, ids(got), want)
		}
	}
}

func TestAHiddenHomeIsThereForThoseWhoAskForIt(t *testing.T) {
	d, all := sample(), Filter{Now: testkit.Epoch}
	testkit.Equal(t, ids(d.List(Filter{Only: []string{"hidden", "lodz", "expired"}, Now: testkit.Epoch}, 9)), "lodz hidden")
	testkit.Equal(t, d.Home("hidden", all) != nil, true)
	testkit.Equal(t, d.Home("expired", all), nil)
	testkit.Equal(t, len(d.List(all, 99)), 8)
}
