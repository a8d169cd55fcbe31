package access

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // the binary must know the zones wherever it runs

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
)

func (c *condition) byClock(test func(now time.Time) bool) call {
	c.timed = true
	return func(facts *Facts) ref.Val { return types.Bool(test(facts.Now)) }
}

func before(c *condition, args []string) (call, error) {
	t, err := parseInstant(args[0])
	return c.byClock(t.After), err
}

func after(c *condition, args []string) (call, error) {
	t, err := parseInstant(args[0])
	return c.byClock(func(now time.Time) bool { return !now.Before(t) }), err
}

func parseInstant(text string) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%q is neither a date nor an RFC 3339 time", text)
}

var (
	weekdays = []string{"sun", "mon", "tue", "wed", "thu", "fri", "sat"}
	hours    = regexp.MustCompile(`(?:^| )([01]?\d|2[0-3]):([0-5]\d) ?- ?([01]?\d|2[0-4]):([0-5]\d)$`)
)

const minutesInDay = 24 * 60

// during takes days, hours or both. Hours that pass midnight belong to the day on which they begin.
func during(c *condition, args []string) (call, error) {
	zone, err := time.LoadLocation(args[1])
	if err != nil || args[1] == "" || args[1] == "Local" {
		return nil, fmt.Errorf("%q is not a time zone", args[1])
	}
	text, from, until := strings.ToLower(strings.TrimSpace(args[0])), 0, minutesInDay
	if text == "" {
		return nil, errors.New("give days, hours or both")
	}
	if found := hours.FindStringSubmatch(text); found != nil {
		number := func(i int) int {
			n, _ := strconv.Atoi(found[i]) // the pattern has checked it
			return n
		}
		text, from, until = strings.TrimSuffix(text, found[0]), 60*number(1)+number(2), 60*number(3)+number(4)
	}
	days, ok := parseDays(text)
	if !ok || from == until || until > minutesInDay {
		return nil, fmt.Errorf("%q is not days, hours or both", args[0])
	}
	return c.byClock(func(now time.Time) bool {
		now = now.In(zone)
		day, minute := int(now.Weekday()), 60*now.Hour()+now.Minute()
		if from < until {
			return days[day] && from <= minute && minute < until
		}
		return days[day] && from <= minute || days[(day+6)%7] && minute < until
	}), nil
}

func parseDays(text string) (days [7]bool, ok bool) {
	if text == "" {
		text = "sun-sat"
	}
	for span := range strings.SplitSeq(strings.ReplaceAll(text, " ", ""), ",") {
		first, last, isRange := strings.Cut(span, "-")
		if !isRange {
			last = first
		}
		day, end := slices.Index(weekdays, first), slices.Index(weekdays, last)
		if day < 0 || end < 0 {
			return days, false
		}
		for days[end] = true; day != end; day = (day + 1) % 7 {
			days[day] = true
		}
	}
	return days, true
}
