package spelling

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The values of --dates: orders of a date's parts, and units of a time
// that is written as a number.
var (
	dateOrders = []string{"dmy", "mdy", "ymd"}
	dateUnits  = map[string]time.Duration{
		"s": time.Second, "ms": time.Millisecond, "us": time.Microsecond, "ns": time.Nanosecond, "excel": 24 * time.Hour,
	}
)

var errNoDate = errors.New("is not a date; write it like 2024-01-31 or 2024-01-31 14:30:00+01:00")

// A Calendar reads the times of one column. Each date rules out the orders
// under which it would be impossible. A time without a zone is in UTC.
type Calendar struct {
	orders  []string // those still possible
	unit    string   // of numbers; "" while it is unknown
	doubted bool     // an ambiguous date was seen
}

// InDoubt reports whether a date was seen that is still ambiguous.
func (c *Calendar) InDoubt() bool { return c.doubted && len(c.orders) > 1 }

// NewCalendar takes the value of --dates.
func NewCalendar(dates string) (*Calendar, error) {
	_, isUnit := dateUnits[dates]
	switch {
	case dates == "", isUnit:
		return &Calendar{orders: dateOrders, unit: dates}, nil
	case slices.Contains(dateOrders, dates):
		return &Calendar{orders: []string{dates}}, nil
	}
	return nil, fmt.Errorf("--dates %q is unknown; use dmy, mdy, ymd, excel, s, ms, us or ns", dates)
}

// Describe says what was settled, after a comma, if anything had to be.
func (c *Calendar) Describe() string {
	switch {
	case c.unit == "excel":
		return ", a spreadsheet's serial days"
	case c.unit != "":
		return ", Unix time in " + c.unit
	case len(c.orders) == 1:
		return map[string]string{"dmy": ", day first", "mdy": ", month first", "ymd": ", year first"}[c.orders[0]]
	}
	return ""
}

// IsDate reports whether text is a date in any order.
func IsDate(text string) bool {
	if len(text) > 64 || !HasDigit(text) || IsNumber(text) {
		return false
	}
	_, err := (&Calendar{orders: dateOrders}).spelled(text)
	return err == nil || errors.Is(err, ErrAmbiguous)
}

// Parse reads a date, a time or a number that stands for one.
func (c *Calendar) Parse(text string) (time.Time, error) {
	// The fast path: what programs write.
	if len(text) >= len(time.DateOnly) && text[4] == '-' {
		for _, layout := range []string{time.DateTime, time.RFC3339, time.DateOnly} {
			if t, err := time.Parse(layout, text); err == nil {
				return t.UTC(), nil
			}
		}
	}
	if v, ok := PlainNumber(strings.Replace(text, ",", ".", 1)); ok {
		return c.counted(text, v)
	}
	return c.spelled(text)
}

// counted reads a time that is written as the number v.
func (c *Calendar) counted(text string, v float64) (time.Time, error) {
	if c.unit == "" {
		const compact = "20060102150405"
		if n := len(text); n >= 4 && n <= len(compact) && n%2 == 0 && (text[:2] == "19" || text[:2] == "20") {
			if t, err := time.Parse(compact[:n], text); err == nil {
				return t, nil
			}
		}
		// At most one unit puts a Unix time between 1973 and 2096.
		for _, unit := range []string{"s", "ms", "us", "ns"} {
			if seconds := v * dateUnits[unit].Seconds(); seconds >= 1e8 && seconds < 4e9 {
				c.unit = unit
			}
		}
	}
	unit, known := dateUnits[c.unit]
	if !known {
		return time.Time{}, errors.New("is a number and not a date: pass --dates excel for a spreadsheet's serial days, " +
			"--dates s or ms for Unix time, or name the column with --round if it counts rounds")
	}
	seconds := v * unit.Seconds()
	if c.unit == "excel" {
		const unixEpoch = 25569 // as a serial day
		seconds = math.Round((v - unixEpoch) * unit.Seconds())
	}
	if math.Abs(seconds) > 1e11 {
		return time.Time{}, fmt.Errorf("is out of range as a time in the unit %q (see --dates)", c.unit)
	}
	if n, err := strconv.ParseInt(text, 10, 64); err == nil && unit < time.Second {
		perSecond := int64(time.Second / unit)
		return time.Unix(n/perSecond, n%perSecond*int64(unit)).UTC(), nil
	}
	return time.UnixMicro(int64(math.Round(seconds * 1e6))).UTC(), nil
}

var (
	// clockAtEnd captures a time of day, its AM or PM, and its offset's sign, hours and minutes.
	clockAtEnd = regexp.MustCompile(`(?i)(?:t|[\s,]+)(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?)[\s\x{202f}]*([ap]m)?\s*` +
		`(?:z|utc|gmt)?(?:([+-])([01]?\d):?([0-5]\d)?)?(?: utc|\[[\w/+-]+\])?$`)
	weekday  = regexp.MustCompile(`(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]*\s+`)
	ordinal  = regexp.MustCompile(`(?i)(\d)(?:st|nd|rd|th)\b`)
	quarter  = regexp.MustCompile(`(?i)^(\d{4})[- ]?q([1-4])$`)
	dateGaps = regexp.MustCompile(`[-/.,\s年月日]+`)
)

// plainDates are the layouts that have only one reading, once the gaps
// between a date's parts are single spaces.
var plainDates = []string{
	"2006 1 2", "2 Jan 2006", "2 January 2006", "Jan 2 2006", "January 2 2006", "2006 Jan 2",
	"2 Jan 06", "Jan 2 06", "2006 1", "1 2006", "Jan 2006", "January 2006", "2006 Jan", "20060102",
}

var orderedDates = map[string][]string{
	"dmy": {"2 1 2006", "2 1 06"},
	"mdy": {"1 2 2006", "1 2 06"},
	"ymd": {"06 1 2"},
}

// spelled reads a date, with or without a time of day.
func (c *Calendar) spelled(text string) (time.Time, error) {
	if m := quarter.FindStringSubmatch(text); m != nil {
		text = fmt.Sprintf("%s-%d", m[1], 3*(m[2][0]-'1')+1)
	}
	var clock time.Duration
	if m := clockAtEnd.FindStringSubmatch(text); m != nil {
		var ok bool
		if clock, ok = sinceMidnight(m[1], m[2], m[3], m[4], m[5]); !ok {
			return time.Time{}, errNoDate
		}
		text = text[:len(text)-len(m[0])]
	}
	day, err := c.day(ordinal.ReplaceAllString(weekday.ReplaceAllString(text, ""), "$1"))
	return day.Add(clock), err
}

func (c *Calendar) day(text string) (time.Time, error) {
	parts := strings.TrimSpace(dateGaps.ReplaceAllString(text, " "))
	if t, ok := firstLayout(plainDates, parts); ok {
		return t, nil
	}
	candidates := c.orders
	if strings.Count(text, ".") >= 2 && len(candidates) > 1 {
		candidates = []string{"dmy"} // wherever dates have dots, the day comes first
	}
	var orders, hints []string
	var days []time.Time
	for _, order := range candidates {
		if t, ok := firstLayout(orderedDates[order], parts); ok {
			orders, days = append(orders, order), append(days, t)
			hints = append(hints, fmt.Sprintf("--dates %s if it is %s", order, t.Format("2 January 2006")))
		}
	}
	switch {
	case len(orders) == 0 && len(c.orders) == 1:
		return time.Time{}, fmt.Errorf("is not a date in the order %s that the column is read in (see --dates)", c.orders[0])
	case len(orders) == 0:
		return time.Time{}, errNoDate
	}
	c.orders = orders
	if len(slices.CompactFunc(days, time.Time.Equal)) > 1 {
		c.doubted = true
		return time.Time{}, fmt.Errorf("%w: pass %s", ErrAmbiguous, strings.Join(hints, ", or "))
	}
	return days[0], nil
}

// sinceMidnight is the time from midnight in UTC to a clock's reading in a zone.
func sinceMidnight(clock, half, sign, hours, minutes string) (time.Duration, bool) {
	layouts := []string{"15:04:05", "15:04"}
	if half != "" {
		layouts = []string{"3:04:05PM", "3:04PM"}
	}
	t, ok := firstLayout(layouts, clock+strings.ToUpper(half))
	offset, _ := time.ParseDuration(sign + "0" + hours + "h0" + minutes + "m")
	return t.Sub(time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC)) - offset, ok
}

func firstLayout(layouts []string, text string) (time.Time, bool) {
	for _, layout := range layouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}
