package sheet

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// Order says how to read a date such as 03/04/2027. With none, that is refused.
type Order string

// The orders.
const (
	DayFirst   Order = "dmy"
	MonthFirst Order = "mdy"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (o *Order) UnmarshalText(text []byte) error {
	return yamlfile.OneOf(o, text, DayFirst, MonthFirst)
}

var (
	timeOfDay = regexp.MustCompile(`(?i)[ T,]+\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?(z|utc|gmt|[a-z]{1,3}t|[-+]\d\d(:?\d\d)?)?$`)
	weekday   = regexp.MustCompile(`(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? `)
	ordinal   = regexp.MustCompile(`(?i)(\d)(st|nd|rd|th)\b( of\b)?`)
	compact   = regexp.MustCompile(`^(2\d{3})(\d\d)(\d\d)(\d{6}Z)?$`)
	serial    = regexp.MustCompile(`^\d{5}([.,]\d+)?$`)
	datePart  = regexp.MustCompile(`\d+|[A-Za-z]+`)

	errNoDate = errors.New("is not a date such as 2027-04-30")
)

// Date reads a day, and gives its beginning in UTC. Its error completes a sentence about the text.
func Date(text string, order Order) (time.Time, error) {
	if day, err := time.Parse(time.DateOnly, text); err == nil {
		return day, nil
	} else if serial.MatchString(text) {
		return time.Time{}, errors.New("is a spreadsheet’s number for a day, which depends on the program; format the column as a date")
	}
	text = timeOfDay.ReplaceAllString(strings.Join(strings.Fields(text), " "), "")
	text = compact.ReplaceAllString(ordinal.ReplaceAllString(weekday.ReplaceAllString(text, ""), "$1"), "$1-$2-$3")
	parts := datePart.FindAllString(text, 4)
	if len(parts) != 3 {
		return time.Time{}, errNoDate
	}
	a, b, c := parts[0], parts[1], parts[2]
	switch {
	case len(a) == 4 && month(a) == 0:
		return civil(a, b, c)
	case month(a) > 0:
		return civil(c, a, b)
	case month(b) > 0, order == DayFirst:
		return civil(c, b, a)
	case order == MonthFirst:
		return civil(c, a, b)
	}
	return withoutOrder(a, b, c)
}

// withoutOrder reads three numbers if they can be only one day.
func withoutOrder(a, b, c string) (time.Time, error) {
	reading := func(year, month, day string) (time.Time, bool) {
		t, err := civil(year, month, day)
		return t, err == nil
	}
	dayFirst, canDay := reading(c, b, a)
	monthFirst, canMonth := reading(c, a, b)
	_, canYear := reading(a, b, c)
	switch one := canDay != canMonth || dayFirst.Equal(monthFirst); {
	case !canDay && !canMonth:
		return time.Time{}, errNoDate
	case one && canYear && len(c) == 2:
		return time.Time{}, errors.New("is ambiguous, since its year could be first or last; write the year in full, or give the order of dates as dmy or mdy")
	case one && canDay:
		return dayFirst, nil
	case one:
		return monthFirst, nil
	}
	return time.Time{}, fmt.Errorf("is ambiguous: it could be %s or %s; write it as %s, or give the order of dates as dmy or mdy",
		dayFirst.Format("2 January"), monthFirst.Format("2 January"), dayFirst.Format(time.DateOnly))
}

// month gives 0 for what does not begin the English name of one.
func month(word string) int {
	return 1 + slices.IndexFunc([]string{"january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november", "december"},
		func(name string) bool { return len(word) >= 3 && strings.HasPrefix(name, strings.ToLower(word)) })
}

func civil(year, mon, day string) (time.Time, error) {
	if len(year) == 2 {
		year = "20" + year
	}
	if n := month(mon); n > 0 {
		mon = strconv.Itoa(n)
	}
	t, err := time.Parse("2006-1-2", year+"-"+mon+"-"+day)
	if _, e := strconv.Atoi(mon + day); err != nil && e == nil && len(year) == 4 {
		return t, fmt.Errorf("is not a date: month %s has no day %s", mon, day)
	} else if err != nil {
		return t, errNoDate
	}
	return t, nil
}
