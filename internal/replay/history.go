package replay

import (
	"cmp"
	"slices"
	"time"
)

// A history holds at most maxSamples rounds, and fewer, down to minSamples,
// when that keeps all histories together within sampleBudget weights and blends.
const (
	minSamples   = 32
	maxSamples   = 1024
	sampleBudget = 100_000
)

// MaxHistories is how many series, the first to play, get a history.
const MaxHistories = 1000

// A historyBudget is what all histories share.
type historyBudget struct {
	left  int // how many more series get one
	width int // the numbers in one sample of every history
}

// A Sample is a series just after one round. Its Weights and Experts follow the
// series' Experts, and are shorter if some had yet to join.
type Sample struct {
	Round            int64
	Played           int64 // rounds so far
	Time             time.Time
	Weights          []float64
	Mixture, Average float64   // cumulative loss
	Experts          []float64 // cumulative loss
	Regret, Bound    float64

	// Only if the Result has values:
	Actual float64
	Blends []Blend // by quantile
}

// A Blend is the forecast that was issued for a quantile, or for 0, a point.
type Blend struct{ Quantile, Forecast float64 }

// A history is an evenly spaced sample of a series' played rounds. When it is
// full it drops every other sample, so its size does not depend on their number.
type history struct {
	samples []Sample
	stride  int64 // rounds from one sample to the next
	values  bool
}

func (s *Series) sample() Sample {
	s.sumLanes()
	sample := Sample{
		Round: s.round, Played: s.closed, Time: s.time, Weights: s.Weights(),
		Mixture: s.Mixture.Loss, Average: s.Average.Loss, Experts: make([]float64, len(s.Experts)),
	}
	sample.Regret, sample.Bound = s.Regret()
	for i, e := range s.Experts {
		sample.Experts[i] = e.Loss
	}
	if s.history.values {
		sample.Actual = s.actual
		for _, l := range s.lanes {
			if l.round == s.round {
				sample.Blends = append(sample.Blends, Blend{l.key.Quantile, l.forecast})
			}
		}
		slices.SortFunc(sample.Blends, func(a, b Blend) int { return cmp.Compare(a.Quantile, b.Quantile) })
	}
	return sample
}

// add follows a round of s. width counts the numbers in one sample of every history.
func (h *history) add(s *Series, width int) {
	if (s.closed-1)%h.stride == 0 {
		h.samples = append(h.samples, s.sample())
		h.thin(width)
	}
}

func (h *history) thin(width int) {
	limit := min(max(sampleBudget/max(width, 1), minSamples), maxSamples)
	for len(h.samples) > limit {
		kept := make([]Sample, 0, len(h.samples)/2+1)
		for i := 0; i < len(h.samples); i += 2 {
			kept = append(kept, h.samples[i])
		}
		h.samples, h.stride = kept, 2*h.stride
	}
}

// History returns every stride-th played round from the first, and the last.
// Only the Series of a [Part] have them.
func (s *Series) History() (samples []Sample, stride int64) {
	h := s.history
	if s.closed == 0 || (s.closed-1)%h.stride == 0 {
		return h.samples, h.stride
	}
	return append(slices.Clip(h.samples), s.sample()), h.stride
}
