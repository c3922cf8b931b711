package report

import (
	"math"
	"slices"

	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/replay"
)

const (
	colours  = 10  // .c0 to .c9 in page.css
	grey     = -1  // the colour of the other experts
	maxDrawn = 100 // experts in a series' charts
)

// A series is a replayed one, arranged for the page.
type series struct {
	*replay.Series
	Part               *replay.Part
	Label              string
	Scored             *replay.Scores
	FinalRegret, Bound float64
	ByWeight           []expert // all of them, from the heaviest down
	Drawn              []expert // from the bottom of the stack up
}

type expert struct {
	replay.Expert
	Index  int // in the series' Experts
	Weight float64
	Colour int
}

// newSeries takes the names of all the file's experts.
func newSeries(part *replay.Part, s *replay.Series, samples []replay.Sample, names []string) series {
	listed := series{Series: s, Part: part, Label: part.Label(s, shownName(s.Name)), Scored: &s.Scores}
	listed.FinalRegret, listed.Bound = s.Regret()
	weights := s.Weights()
	experts := make([]expert, len(weights))
	for i, e := range s.Experts {
		experts[i] = expert{Expert: e, Index: i, Weight: weights[i], Colour: grey}
	}

	// With few enough names in the file, each has one colour in every stream.
	few := len(names) <= colours
	for rank, i := range render.Heaviest(prominence(s, samples))[:min(len(experts), maxDrawn)] {
		if few {
			experts[i].Colour = slices.Index(names, experts[i].Name)
		} else if rank < colours {
			experts[i].Colour = rank
		}
		listed.Drawn = append(listed.Drawn, experts[i])
	}
	if few {
		slices.SortFunc(listed.Drawn, func(a, b expert) int { return a.Colour - b.Colour })
	}
	for _, i := range render.Heaviest(weights) {
		listed.ByWeight = append(listed.ByWeight, experts[i])
	}
	return listed
}

// prominence ranks experts for a place in the charts: the best one first, and
// then by their mean and final weights.
func prominence(s *replay.Series, samples []replay.Sample) []float64 {
	ranks := slices.Clone(s.Weights())
	for _, sample := range samples {
		for i, weight := range sample.Weights {
			ranks[i] += weight / float64(len(samples))
		}
	}
	best := s.Best().Name
	for i, e := range s.Experts {
		if e.Name == best {
			ranks[i] = math.Inf(1)
		}
	}
	return ranks
}

// Coloured returns the experts that the legend names.
func (s series) Coloured() []expert { return s.Drawn[:min(len(s.Drawn), colours)] }

// Uncoloured counts the others.
func (s series) Uncoloured() int { return max(len(s.Experts)-colours, 0) }
