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
	for _, word := range split(strings.Join(texts, " ")) {
		t.Exec(`INSERT INTO search_words (kind, word, owner) VALUES ($1, $2, $3)`, x, []byte(word), owner)
	}
}

// Match adds that the row whose ID is in a column has a word that begins with each one typed.
func (x Index) Match(where *db.Where, column, typed string) {
	all := split(typed)
	if len(all) == 0 && typed != "" {
		where.And("FALSE")
	}
	// One word leads and the others are looked up for its rows, so the one with the fewest should. Length is a guess at that.
	slices.SortStableFunc(all, func(a, b string) int { return len(b) - len(a) })
	for i, word := range all {
		condition := column + ` IN (SELECT owner FROM search_words WHERE kind = ? AND word >= ? AND word < ?)`
		if i > 0 {
			condition = `EXISTS (SELECT 1 FROM search_words WHERE owner = ` + column + ` AND kind = ? AND word >= ? AND word < ?)`
		}
		where.And(condition, x, []byte(word), []byte(word+"\xff"))
	}
}
