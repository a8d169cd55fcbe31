package convert

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// Layout is a way to write dates, such as "dd.mm.yyyy" or "yyyy-mm-ddThh:mm:ssZ". As in
// spreadsheets, letter case does not count, and mm after hh is the minute. Times are in UTC.
type Layout struct {
	goLayout string
	fields   string // a letter for each of year, month, day, hour, minute (n) and second
}

var layoutPart = regexp.MustCompile(`(?s)y+|m+|d+|h+|s+|.`)

// UnmarshalText implements encoding.TextUnmarshaler.
func (l *Layout) UnmarshalText(text []byte) error {
	pieces := map[string]string{"yyyy": "2006", "mm": "01", "m": "1", "dd": "02", "d": "2", "hh": "15", "nn": "04", "ss": "05"}
	*l = Layout{}
	for _, part := range layoutPart.FindAllString(strings.ToLower(string(text)), -1) {
		if part == "mm" && strings.HasSuffix(l.fields, "h") {
			part = "nn"
		}
		switch piece := pieces[part]; {
		case piece != "" && !strings.Contains(l.fields, part[:1]):
			l.goLayout, l.fields = l.goLayout+piece, l.fields+part[:1]
		case strings.ContainsAny(part, "-./:, tz"):
			l.goLayout += strings.ToUpper(part)
		default:
			return fmt.Errorf("%q is not a layout such as dd.mm.yyyy; its parts are yyyy, mm, m, dd, d, hh and ss, once each", text)
		}
	}
	if l.fields == "" {
		return fmt.Errorf("%q is not a layout such as dd.mm.yyyy", text)
	}
	return nil
}

func (d *Date) compile(at yamlfile.Place) change {
	at.NotEmptied("read")
	for i, layout := range d.Read {
		lacking := strings.ContainsFunc(d.Write.fields, func(field rune) bool {
			return strings.ContainsRune("ymd", field) && !strings.ContainsRune(layout.fields, field)
		})
		at.In("read").Item(i).Refuse(lacking, "this lacks a year, month or day that write needs")
	}
	return func(text string) ([]string, bool) {
		for _, layout := range d.Read {
			if t, err := time.Parse(layout.goLayout, text); err == nil {
				return []string{t.Format(d.Write.goLayout)}, true
			}
		}
		return nil, false
	}
}
