package list

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// DateOrder says how to read a date such as 03/04/2030.
type DateOrder string

// The orders. With none, only dates that can mean one day are accepted.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
)

// Cards hold a year in two digits, which EMV reads as 1950 to 2049; closed
// systems go on to 2099.
const (
	firstYear = 1950
	lastYear  = 2099
)

var timeOfDay = regexp.MustCompile(`(?i)[ T]\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([AP]M|Z|[+-]\d\d:?\d\d)?$`)

func parseDate(cell string, order DateOrder) (string, error) {
	if day, err := time.Parse(time.DateOnly, cell); err == nil {
		return checkYear(cell, day)
	}
	text := timeOfDay.ReplaceAllString(strings.TrimPrefix(cell, "'"), "")
	parts := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune("-./,", r) || unicode.IsSpace(r) })
	var readings []time.Time
	for _, layout := range layouts(text, parts, order) {
		if day, ok := readDate(parts, layout); ok && (len(readings) == 0 || !day.Equal(readings[0])) {
			readings = append(readings, day)
		}
	}
	switch {
	case len(readings) == 1:
		return checkYear(cell, readings[0])
	case len(readings) > 1:
		return "", fmt.Errorf("%s is ambiguous: it could be %s or %s. Write it as year-month-day, or choose the date order (--date-order)",
			quote(cell), readings[0].Format("2 January 2006"), readings[1].Format("2 January 2006"))
	case len(text) == 5 && isDigits(text):
		return "", fmt.Errorf("%s looks like a spreadsheet's day count: format the column as a date and save the list again", quote(cell))
	}
	return "", fmt.Errorf("%s is not a date: write it as 2029-11-30, 30.11.2029 or 11/29", quote(cell))
}

// layouts lists the ways to read the parts, as orders of y, m and d.
func layouts(text string, parts []string, order DateOrder) []string {
	switch {
	case len(parts) == 1 && len(text) == 8:
		return []string{"compact"}
	case len(parts) == 2 && len(parts[0]) == 4:
		return []string{"ym"}
	case len(parts) == 2:
		// "29-Nov" is not read: it is what a spreadsheet makes of 11/29, as a
		// day of the year in which it was typed.
		return []string{"my"}
	case len(parts) != 3:
		return nil
	case len(parts[0]) == 4:
		return []string{"ymd"}
	case !isDigits(parts[0]):
		return []string{"mdy"}
	case !isDigits(parts[1]):
		return []string{"dmy"}
	case order != "":
		return []string{string(order)}
	case strings.Contains(text, "."):
		return []string{"dmy"}
	case len(parts[2]) == 2:
		return []string{"dmy", "mdy", "ymd"}
	}
	return []string{"dmy", "mdy"}
}

func readDate(parts []string, layout string) (time.Time, bool) {
	if layout == "compact" {
		day, err := time.Parse("20060102", parts[0])
		return day, err == nil
	}
	year, month, day := -1, 0, 0
	for i, part := range parts {
		n, err := strconv.Atoi(part)
		switch {
		case layout[i] == 'm' && err != nil:
			month = monthNumber(part)
		case !isDigits(part) || n == 0 && layout[i] != 'y':
			return time.Time{}, false
		case layout[i] == 'm':
			month = n
		case layout[i] == 'd':
			day = n
		case len(part) == 2:
			year = 2000 + n
		case len(part) == 4:
			year = n
		}
	}
	monthEnd := time.Date(year, time.Month(month+1), 0, 0, 0, 0, 0, time.UTC)
	if year < 0 || month < 1 || month > 12 || day > monthEnd.Day() {
		return time.Time{}, false
	}
	if day == 0 {
		return monthEnd, true
	}
	return monthEnd.AddDate(0, 0, day-monthEnd.Day()), true
}

func monthNumber(name string) int {
	for month := time.January; month <= time.December; month++ {
		if len(name) >= 3 && strings.HasPrefix(strings.ToLower(month.String()), strings.ToLower(name)) {
			return int(month)
		}
	}
	return 0
}

func checkYear(cell string, day time.Time) (string, error) {
	if day.Year() < firstYear || day.Year() > lastYear {
		return "", fmt.Errorf("%s is not in the years %d to %d", quote(cell), firstYear, lastYear)
	}
	return day.Format(time.DateOnly), nil
}
