package history

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/squintstream/squintstream/internal/table"
)

func records(t *testing.T, r *Reader) (all []table.Record) {
	t.Helper()
	for {
		record, err := r.Read()
		if err == io.EOF {
			return all
		} else if err != nil {
			t.Fatal(err)
		}
		record.Values = slices.Clone(record.Values)
		all = append(all, record)
	}
}

// show leaves out the stream if it is "s", and the year of a date in 2024.
func show(r table.Record) string {
	var parts []string
	add := func(has bool, values ...any) {
		if has {
			parts = append(parts, fmt.Sprint(values...))
		}
	}
	add(r.Stream != "s", r.Stream)
	add(r.HasRound, "#", r.Round)
	add(!r.Time.IsZero(), strings.TrimPrefix(r.Time.Format(time.DateOnly), "2024-"))
	add(r.Lane.HasHorizon, "h", r.Lane.Horizon)
	add(r.Lane.Quantile > 0, "q", r.Lane.Quantile)
	add(!math.IsNaN(r.Actual), "y=", r.Actual)
	for i, v := range r.Values {
		add(!math.IsNaN(v), r.Experts[i], "=", v)
	}
	return strings.Join(parts, " ")
}
