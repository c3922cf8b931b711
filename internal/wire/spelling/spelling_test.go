package spelling

import (
	"math"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestNumbers(t *testing.T) {
	for mark, cases := range map[byte]map[string]float64{
		'.': {
			".1": 0.1, "+1E3": 1000, "1,234.5": 1234.5, "1,234": 1234, "12,34,567": 1234567, "1'234.5": 1234.5, "1 234": 1234,
			"−1.5": -1.5, "(1,200)": -1200, "1.5-": -1.5, "12.3%": 0.123, "$1,200.50": 1200.5, "-$3": -3, "１２．５": 12.5,
		},
		',': {"0,5": 0.5, "1,5E-03": 0.0015, "1.234": 1234, "1.234.567,5": 1234567.5, "1\u202f234,5 €": 1234.5, "7,5 %": 0.075},
	} {
		for text, want := range cases {
			if got, err := (&Notation{mark: mark}).Parse(text); got != want || err != nil {
				t.Errorf("%q with the mark %c is %v, %v; want %v", text, mark, got, err, want)
			}
		}
	}
	for _, text := range []string{"0x10", "1_000", "1,23,4", "1.2.3", "1 2", "--1", "(-1)", "%", "1e", "12:30", "1/2", "2024-01", "1.234,567.5", "1,234 567"} {
		if IsNumber(text) {
			t.Errorf("%q is taken for a number", text)
		}
	}
}

func TestDates(t *testing.T) {
	for want, spellings := range map[string][]string{
		"2024-01-31T00:00:00Z": {
			"2024-01-31", "2024/1/31", "2024.01.31", "20240131", "31/01/2024", "1/31/2024", "1/31/24", "31.01.24", "31-01-2024", "31-Jan-24",
			"31 JAN 2024", "January 31st, 2024", "Wednesday, 31 January 2024", "2024年1月31日", "1706659200", "1706659200000000000",
		},
		"2024-02-01T00:00:00Z": {"01.02.2024", "2024-02", "Feb 2024", "02/2024", "202402"},
		"2024-04-01T00:00:00Z": {"2024Q2"},
		"2024-01-31T14:30:00Z": {
			"2024-01-31 14:30", "2024-01-31T15:30:00+01:00", "2024-01-31 15:30:00+0100", "2024-01-31 09:30:00-05", "2024-01-31 20:00 +05:30",
			"2024-01-31 14:30:00 UTC", "1/31/2024 2:30 PM", "1/31/2024, 2:30:00\u202fpm", "Wed, 31 Jan 2024 14:30:00 GMT", "202401311430",
			"2024-01-31 14:30:00 +0000 UTC", "2024-01-31T15:30+01:00[Europe/Paris]",
		},
		"2024-01-31T00:30:00Z":     {"1/31/2024 12:30 AM"},
		"2024-01-31T14:30:00.125Z": {"2024-01-31T14:30:00.125", "31.01.2024 14:30:00,125", "1706711400.125", "1706711400125"},
	} {
		for _, text := range spellings {
			if got, err := (&Calendar{orders: dateOrders}).Parse(text); err != nil || got.Format(time.RFC3339Nano) != want {
				t.Errorf("%q is %v, %v; want %s", text, got, err, want)
			}
		}
	}
	for _, text := range []string{"2024-02-30", "13/13/2024", "2024-01-31 25:00", "2024-01-31 14:30 CST", "14:30", "Jan 24", "31/01/24", "7", "1e300", "inf"} {
		if got, err := (&Calendar{orders: dateOrders}).Parse(text); err == nil {
			t.Errorf("%q is taken for %v", text, got)
		}
	}
}

// FuzzNumber demands that what programs write is read back exactly, with either mark.
func FuzzNumber(f *testing.F) {
	f.Add(1.234)
	f.Add(-1e-320)
	f.Fuzz(func(t *testing.T, v float64) {
		for _, format := range []byte("efg") {
			for _, mark := range []byte(".,") {
				text := strings.Replace(strconv.FormatFloat(v, format, -1, 64), ".", string(mark), 1)
				if got, err := (&Notation{mark: mark}).Parse(text); !math.IsNaN(v) && (got != v || err != nil) {
					t.Fatalf("%q is %v, %v", text, got, err)
				}
			}
		}
	})
}
