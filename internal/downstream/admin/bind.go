package admin

import (
	"net/url"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// instant is a time, or a day that stands for its beginning in UTC.
type instant string

func (i instant) time() (time.Time, error) {
	for _, layout := range []string{time.DateOnly, time.RFC3339} {
		if t, err := time.Parse(layout, string(i)); i == "" || err == nil && t.Year() >= 2000 {
			return t, nil
		}
	}
	return time.Time{}, refusal.Invalid("%.40q is neither a day such as 2031-01-31 nor an RFC 3339 time, from the year 2000 on.", string(i))
}

// bind fills an input from a query or a form, by its JSON names. A list has an item on each line.
// It gives the parameters that it has no place for.
func bind[In any](values url.Values) (in In, unknown []string, err error) {
	target, known := reflect.ValueOf(&in).Elem(), make(map[string]bool)
	for _, field := range reflect.VisibleFields(target.Type()) {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		text, into := values.Get(name), target.FieldByIndex(field.Index)
		if known[name] = true; name == "" || text == "" {
			continue
		}
		switch into.Kind() {
		case reflect.Bool:
			into.SetBool(text == "true")
		case reflect.Int:
			n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 32)
			if into.SetInt(n); err != nil {
				return in, nil, refusal.Invalid("%s must be a whole number.", name)
			}
		case reflect.Slice:
			lines := strings.FieldsFunc(text, func(r rune) bool { return r == '\n' || r == '\r' })
			into.Set(reflect.ValueOf(lines))
		default:
			into.SetString(strings.TrimSpace(text))
		}
	}
	for name := range values {
		if !known[name] {
			unknown = append(unknown, name)
		}
	}
	return in, unknown, nil
}
