package db

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/platform/secret"
)

// All runs a query. columns gives the places in a T that a row is scanned into.
func All[T any](ctx context.Context, q Querier, columns func(*T) []any, query string, args ...any) ([]T, error) {
	rows, err := q.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	all := []T{}
	for rows.Next() {
		var one T
		if err := rows.Scan(columns(&one)...); err != nil {
			return nil, err
		}
		all = append(all, one)
	}
	return all, rows.Err()
}

// Single is the columns of a query that has one.
func Single[T any](value *T) []any { return []any{value} }

// Where gathers the conditions of a query, and their arguments.
type Where struct {
	conditions []string
	Args       []any
}

// And adds a condition, in which each ? stands for the next of args.
func (w *Where) And(condition string, args ...any) {
	for _, arg := range args {
		w.Args = append(w.Args, arg)
		condition = strings.Replace(condition, "?", "$"+strconv.Itoa(len(w.Args)), 1)
	}
	w.conditions = append(w.conditions, condition)
}

// Contains adds that an expression has a text in it, in any case of ASCII letters. An empty text adds nothing.
func (w *Where) Contains(expression, text string) {
	if text != "" {
		w.And("lower("+expression+`) LIKE lower(?) ESCAPE '\'`, "%"+likeEscaper.Replace(text)+"%")
	}
}

var likeEscaper = strings.NewReplacer(`\`, `\\`, "%", `\%`, "_", `\_`)

func (w *Where) String() string {
	return " WHERE " + cmp.Or(strings.Join(w.conditions, " AND "), "TRUE") + " "
}

// The sizes of a page.
const (
	usualPage = 50
	MaxPage   = 500
)

// Search asks for one page of a list. Pages follow a key, not a count, so the last costs no more than the first.
type Search struct {
	Text  string `json:"q,omitempty" jsonschema:"what to search for"`
	After string `json:"after,omitempty" jsonschema:"the next of the page before"`
	Limit int    `json:"limit,omitempty" jsonschema:"50 unless given, and at most 500"`
}

func (s Search) size() int {
	if s.Limit < 1 {
		return usualPage
	}
	return min(s.Limit, MaxPage)
}

// Page is a part of a list.
type Page[T any] struct {
	Items []T    `json:"items"`
	Next  string `json:"next,omitempty" jsonschema:"present if there is more"`
}

// Paged runs an ordered query for one page. key gives what the next page comes after.
func Paged[T any](ctx context.Context, q Querier, s Search, columns func(*T) []any, key func(T) string, query string, args ...any) (page Page[T], err error) {
	all, err := All(ctx, q, columns, fmt.Sprintf("%s LIMIT %d", query, s.size()+1), args...)
	return Cut(all, s, key), err
}

// Cut gives the first page of a list.
func Cut[T any](all []T, s Search, key func(T) string) Page[T] {
	if len(all) <= s.size() {
		return Page[T]{Items: all}
	}
	return Page[T]{all[:s.size()], key(all[s.size()-1])}
}

// OrderedID makes a key that begins with a time, and so orders rows.
func OrderedID(at time.Time) string { return TimeKey(at) + secret.NewID()[:12] }

// TimeKey comes before every [OrderedID] of a time, and after those of earlier ones.
func TimeKey(at time.Time) string {
	if at.After(time.Unix(0, math.MaxInt64)) {
		at = time.Unix(0, math.MaxInt64)
	}
	if at.Unix() < 0 {
		at = time.Unix(0, 0)
	}
	return fmt.Sprintf("%016x", at.UnixNano())
}
