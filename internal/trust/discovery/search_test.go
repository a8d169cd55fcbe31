package discovery

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/source"
	"github.com/fedhub/fedhub/internal/trust/trusttest"
)

func sample(t *testing.T) *Directory {
	t.Helper()
	home := func(id, domain, name string, more ...string) string {
		return testkit.Replace(t, trusttest.IdP(t, id, name, domain), "</mdui:UIInfo>", strings.Join(more, "")+"</mdui:UIInfo>")
	}
	c := trusttest.Catalog(t, "homes", strings.Join([]string{
		home("brookes", "brookes.example", "Oxbridge Brookes University"),
		home("oxbridge", "ox.example", "University of Oxbridge"),
		home("press", "press.ox.example", "University of Oxbridge Press"),
		home("munich", "tum.example", "Technical University of Munich", `<mdui:DisplayName xml:lang="de">Technische Universität München</mdui:DisplayName>`),
		home("lodz", "lodz.example", "Uniwersytet Łódzki"),
		home("hagen", "hagen.example", "Fernuniversität Hagen"),
		home("tokyo", "tokyo.example", "国立東京大学"),
		home("kings", "kcl.example", "King’s College", `<mdui:Keywords xml:lang="en">strand+campus</mdui:Keywords>`),
		trusttest.With(home("hidden", "hidden.example", "Oxbridge Test"), entity.Category, entity.HideFromDiscovery),
		trusttest.Until(home("expired", "expired.example", "Oxbridge Polytechnic"), testkit.Epoch),
		testkit.Replace(t, home("garbled", "g.example", "Oxbridge Academy"), trusttest.Key(t, "entity"), trusttest.KeyOf([]byte("garbled"))),
		testkit.Replace(t, home("role", "r.example", "Oxbridge School"), " protocol", ` validUntil="2030-01-01T12:00:00Z" protocol`),
		testkit.IdP("keyless", "Oxbridge Seminary"),
	}, ""))
	return NewDirectory(c.Snapshot(testkit.Epoch).Entries, "")
}

func ids(homes []*Home) string {
	var all []string
	for _, h := range homes {
		all = append(all, h.ID)
	}
	return strings.Join(all, " ")
}

func TestSearch(t *testing.T) {
	d := sample(t)
	for query, want := range map[string]string{
		"University of Oxbridge":     "oxbridge press brookes",
		"oxbridge univ":              "oxbridge press brookes",
		"Oxbridge":                   "oxbridge press brookes",
		"the university of oxbridge": "oxbridge press brookes",
		"Ann Lee <ann@ox.example>":   "oxbridge press brookes",
		"https://www.ox.example/":    "oxbridge",
		"MUNCHEN":                    "munich",
		"muenchen":                   "munich",
		"lodzki":                     "lodz",
		"Oxbirdge press":             "press",
		"universitat hagen":          "hagen",
		"東京":                         "tokyo",
		"kings":                      "kings",
		"strand":                     "kings",
		"tum":                        "munich",
		"ox.example":                 "oxbridge press brookes",
		"Ann@CS.ox.example":          "oxbridge",
		"ann@press.ox.example":       "press",
		"hidden.example":             "",
		"polytechnic":                "",
		"zzzz":                       "",
		"%*(":                        "",
	} {
		if got, _ := d.Search(query, Filter{}, 5); ids(got) != want {
			t.Errorf("%q: got %q, want %q", query, ids(got), want)
		}
	}
}

func TestAHiddenHomeIsThereForThoseWhoAskForIt(t *testing.T) {
	d, all := sample(t), Filter{}
	testkit.Equal(t, ids(d.List(Filter{Only: []string{"hidden", "lodz", "expired"}}, 9)), "lodz hidden")
	testkit.Equal(t, d.Home("hidden", all) != nil, true)
	testkit.Equal(t, d.Home("expired", all), nil)
	testkit.Equal(t, len(d.List(all, 99)), 8)
}

func TestCorpusHomesAreFoundByNameAndByDomain(t *testing.T) {
	c := &catalog.Catalog{Sources: []*catalog.Source{{Provider: &source.Local{Path: testkit.Corpus(t, "entities")[0], Spool: new(feed.Spool)}}}}
	testkit.Check(t, c.Refresh(t.Context(), time.Time{}))
	d := NewDirectory(c.Snapshot(time.Time{}).Entries, "")
	for query, domain := range map[string]string{
		"leeds": "leeds.ac.uk", "tokyo": "u-tokyo.ac.jp", "glasgow": "gla.ac.uk", "MIT": "mit.edu", "manchester": "manchester.ac.uk", "edinburgh": "ed.ac.uk",
		"oxford": "ox.ac.uk", "oxf": "ox.ac.uk", "cambridge": "cam.ac.uk", "warwick": "warwick.ac.uk", "the ohio state university": "osu.edu", "cern": "cern.ch",
		"technische universitaet muenchen": "tum.de",
	} {
		if best, _ := d.Search(query, Filter{}, 3); len(best) == 0 || !slices.Contains(best[0].Domains, domain) {
			t.Errorf("%q gives %s", query, ids(best))
		}
	}
	for kind, query := range map[string]func(*Home) string{
		"name": func(h *Home) string { return h.Name.In().Value },
		"domain": func(h *Home) string {
			if len(h.Domains) == 0 {
				return ""
			}
			return h.Domains[0]
		},
	} {
		var asked, found int
		for _, h := range d.List(Filter{}, math.MaxInt) {
			if query(h) == "" {
				continue
			}
			asked++
			if best, _ := d.Search(query(h), Filter{}, 3); slices.Contains(best, h) {
				found++
			} else {
				t.Logf("%q gives %s", query(h), ids(best))
			}
		}
		if t.Logf("by %s: %d of %d in the first three", kind, found, asked); asked < 1000 || 100*found < 99*asked {
			t.Fail()
		}
	}
}
