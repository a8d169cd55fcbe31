// Package words finds people and groups by the beginnings of their words, through an index.
package words

import (
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/fold"
)

// Index names the words of one kind of thing.
type Index string

const most, longest = 40, 64

func split(text string) []string {
	all := fold.Words(text)
	for i, word := range all {
		all[i] = word[:min(len(word), longest)]
	}
	all = all[:min(len(all), most)]
	slices.Sort(all)
	return slices.Compact(all)
}

// Put replaces the words of a row.
func (x Index) Put(t *txn.T, owner string, texts ...string) {
	t.Exec(`DELETE FROM search_words WHERE owner = $1 AND kind = $2`, owner, x)
	x.Add(t, owner, texts...)
}

// Add stores those of a new row.
func (x Index) Add(t *txn.T, owner string, texts ...string) {
	for _, word := range split(strings.Join(texts, " ")) {
		t.Insert(`search_words (kind, word, owner)`, x, []byte(word), owner)
	}
}

// common is how many rows are too many to sort for one page.
const common = 200

// List is a table in its usual order.
type List struct {
	// From has the table, and ID its key.
	From, ID string
	// Order is its columns, and After gives their values in the row with an ID.
	Order, After string
}

// Search gives all that follows the columns of a query for one page. Each typed word must begin
// one of a row's. If all are common, the rows come in the order of the index, so that none has to be sorted.
func (x Index) Search(t *txn.T, l List, where *db.Where, s db.Search) string {
	const inRange = `kind = ? AND word >= ? AND word < ?`
	all := split(s.Text)
	if len(all) == 0 && s.Text != "" {
		where.And("FALSE")
	}
	lead, rare := x.rarest(t, all)
	for _, word := range all {
		if word != lead {
			where.And(`EXISTS (SELECT 1 FROM search_words WHERE owner = `+l.ID+` AND `+inRange+`)`, x, []byte(word), past(word))
		}
	}
	switch {
	case rare:
		where.And(l.ID+` IN (SELECT owner FROM search_words WHERE `+inRange+`)`, x, []byte(lead), past(lead))
	case lead != "":
		where.And(`w.owner = `+l.ID+` AND w.kind = ? AND w.word < ? AND NOT EXISTS (SELECT 1 FROM search_words WHERE owner = w.owner AND kind = w.kind AND word >= ? AND word < w.word)`, x, past(lead), []byte(lead))
		from, found := txn.One(t, db.Single[[]byte], `SELECT word FROM search_words WHERE owner = $1 AND kind = $2 AND word >= $3 AND word < $4 ORDER BY word LIMIT 1`, s.After, x, []byte(lead), past(lead))
		if !found {
			from, s.After = []byte(lead), ""
		}
		where.And(`(w.word, w.owner) > (?, ?)`, from, s.After)
		return ` FROM search_words w CROSS JOIN ` + l.From + where.String() + `ORDER BY w.word, w.owner`
	}
	if s.After != "" {
		where.And(`(`+l.Order+`) > (`+l.After+`)`, s.After)
	}
	return ` FROM ` + l.From + where.String() + `ORDER BY ` + l.Order
}

func past(prefix string) []byte { return []byte(prefix + "\xff") }

// rarest gives the longest if all are common.
func (x Index) rarest(t *txn.T, all []string) (lead string, rare bool) {
	least := common
	for i, word := range slices.SortedStableFunc(slices.Values(all), func(a, b string) int { return len(b) - len(a) }) {
		n, _ := txn.One(t, db.Single[int], `SELECT count(*) FROM (SELECT 1 FROM search_words WHERE kind = $1 AND word >= $2 AND word < $3 LIMIT $4) AS some_rows`, x, []byte(word), past(word), least)
		if n < least || i == 0 {
			lead, least = word, n
		}
	}
	return lead, least < common
}
