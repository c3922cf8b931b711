package replay

import (
	"cmp"
	"io"
	"math"
	"slices"

	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/internal/render"
)

// Without returns the file as it would be if one expert had always slept.
func Without(file File, expert string) File { return fileWithout{file, expert} }

type fileWithout struct {
	File
	expert string
}

func (f fileWithout) Read() (table.Record, error) {
	record, err := f.File.Read()
	if i := slices.Index(record.Experts, f.expert); err == nil && i >= 0 {
		record.Values = slices.Clone(record.Values)
		record.Values[i] = math.NaN()
	}
	return record, err
}

// Omission says how the mixture's figures change when an expert is left out.
type Omission struct {
	expert string
	// ratios are the geometric means of the figure without the expert over that with it, by part.
	ratios []float64
	// unblended counts the forecasts or rounds that only this expert had.
	unblended int64
}

// Omission compares the result with that of a replay [Without] an expert.
func (r *Result) Omission(expert string, without *Result) Omission {
	o := Omission{expert: expert}
	for _, p := range r.Parts {
		rest := map[string]*Group{}
		for _, other := range without.Parts {
			for _, s := range other.Streams {
				if other.Quantiles == p.Quantiles {
					rest[s.Name] = s
				}
			}
		}
		var ratio geometricMean
		for _, s := range p.Streams {
			o.unblended += s.Rounds
			if other := rest[s.Name]; other != nil && other.Rounds > 0 {
				o.unblended -= other.Rounds
				ratio.add(p.Figure(&other.Scores, other.Mixture), p.Figure(&s.Scores, s.Mixture))
			}
		}
		o.ratios = append(o.ratios, ratio.value())
	}
	return o
}

// WriteOmissions lists the experts, from the one that would be missed most.
func (r *Result) WriteOmissions(w io.Writer, omissions []Omission) error {
	slices.SortStableFunc(omissions, func(a, b Omission) int { return cmp.Compare(b.ratios[0], a.ratios[0]) })
	titles := []string{"without"}
	for _, p := range r.Parts {
		titles = append(titles, "the blend's "+p.Measure()+" would be")
	}
	var rows [][]string
	for _, o := range omissions {
		row := []string{render.Clip(o.expert, nameWidth)}
		for _, ratio := range o.ratios {
			row = append(row, gap(ratio, 1).Text)
		}
		if o.unblended > 0 {
			row = append(row, "and "+render.Count(o.unblended, "blend")+" would be missing")
		}
		rows = append(rows, row)
	}
	var s summary
	s.table(append(titles, ""), rows)
	s.printf("\nEvery stream counts equally. Two similar models can each seem needless, so switch off one at a time.\n")
	_, err := s.text.WriteTo(w)
	return err
}
