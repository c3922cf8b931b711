package history

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/internal/render"
)

// A review counts, round by round, what is no error and yet must not go unsaid.
type review struct {
	repeats             int // values that came twice
	forecasts, replaced int
	revisions           int // rounds
	sizes               map[string]*size

	// Of the round in hand.
	revised bool
	models  map[codec.Lane][]string // that have a forecast
	central []cell                  // the point forecasts and medians
}

// size sums a model's forecasts, and the actuals of the same rounds, without their signs.
type size struct{ count, forecasts, actuals float64 }

func (v *review) addRow(row *entry, shape table.Shape) {
	if v.models == nil {
		v.models, v.sizes = map[codec.Lane][]string{}, map[string]*size{}
	}
	earlier := v.models[row.Lane]
	all := earlier
	for i, model := range row.Experts {
		if math.IsNaN(row.Values[i]) {
			continue
		}
		if v.forecasts++; slices.Contains(earlier, model) {
			v.replaced++
		} else if shape.HasIssued {
			all = append(all, model)
		}
		if quantile := row.Lane.Quantile; shape.Long && (quantile == 0 || quantile == 0.5) {
			v.central = append(v.central, cell{expert: model, value: row.Values[i]})
		}
	}
	v.models[row.Lane] = all
}

// endRound takes NaN for a round without an actual.
func (v *review) endRound(actual float64) {
	for _, c := range v.central {
		if math.IsNaN(actual) {
			break
		}
		if v.sizes[c.expert] == nil {
			v.sizes[c.expert] = new(size)
		}
		s := v.sizes[c.expert]
		s.count++
		s.forecasts += math.Abs(c.value)
		s.actuals += math.Abs(actual)
	}
	if v.revised {
		v.revisions++
	}
	clear(v.models)
	v.revised, v.central = false, v.central[:0]
}

func (v *review) notes(shape table.Shape) (notes []string) {
	if v.repeats > 0 {
		notes = append(notes, fmt.Sprintf("left out %s that only repeated another.", render.Count(v.repeats, "value")))
	}
	if v.replaced > 0 {
		notes = append(notes, fmt.Sprintf("%d of %d forecasts are not scored, since a later issue replaced them at the same horizon.", v.replaced, v.forecasts))
	}
	if v.revisions > 0 {
		notes = append(notes, fmt.Sprintf("the actual of %s was revised. Its first release is used, as the operator would use it.", render.Count(v.revisions, "round")))
	}
	const mostNotes, fewestRounds = 10, 3
	for _, model := range slices.Sorted(maps.Keys(v.sizes)) {
		s := v.sizes[model]
		if s.count >= fewestRounds && table.FarApart(s.forecasts, s.actuals) && len(notes) < mostNotes {
			notes = append(notes, fmt.Sprintf("no forecast of the actual, it seems: %.64q (about %.3g against %.3g); if so, pass --where %s",
				model, s.forecasts/s.count, s.actuals/s.count, words(shape.Model+"!="+model)))
		}
	}
	return notes
}
