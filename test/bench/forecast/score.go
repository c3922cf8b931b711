package main

import (
	"fmt"
	"math"
)

// judge returns the loss of a forecast that is too high by miss, and its slope.
func (s *set) judge(l lane, miss float64) (loss, slope float64) {
	switch {
	case l.quantile > 0 && miss > 0:
		slope = 1 - l.quantile
	case l.quantile > 0:
		slope = -l.quantile
	case s.loss == "squared":
		return miss * miss, 2 * miss
	case miss != 0:
		slope = math.Copysign(1, miss)
	}
	return slope * miss, slope
}

// A score is the RMSE under the squared loss, and otherwise the mean loss.
type score struct {
	pooled   float64
	byStream []float64
}

// score counts every round and lane, so a method cannot gain by passing one up.
func (s *set) score(m method) (score, error) {
	mean := func(sum, n float64) float64 {
		if s.loss == "squared" {
			return math.Sqrt(sum / n)
		}
		return sum / n
	}
	var out score
	var allSum, allCount float64
	for _, stream := range s.streams {
		issued, err := m.issue(s, stream)
		if err != nil {
			return out, err
		}
		var sum, count float64
		for i, r := range stream.rounds {
			if len(issued[i]) != len(r.lanes) {
				return out, fmt.Errorf("%s, stream %s: %s issued %d of the %d forecasts of round %d", s.name, stream.name, m.name, len(issued[i]), len(r.lanes), i)
			}
			for k, l := range r.lanes {
				if s.besideHub && math.IsNaN(l.hub) {
					continue
				}
				loss, _ := s.judge(l, issued[i][k]-r.actual)
				sum, count = sum+loss, count+1
			}
		}
		out.byStream = append(out.byStream, mean(sum, count))
		allSum, allCount = allSum+sum, allCount+count
	}
	out.pooled = mean(allSum, allCount)
	return out, nil
}

// over returns the geometric mean over the streams of one score over another,
// and in how many it is the lower.
func (s score) over(other score) (ratio float64, wins int) {
	ratios := make([]float64, len(s.byStream))
	for i, own := range s.byStream {
		if ratios[i] = own / other.byStream[i]; ratios[i] < 1 {
			wins++
		}
	}
	return geometricMean(ratios), wins
}

func geometricMean(xs []float64) float64 {
	sum := 0.0
	for _, x := range xs {
		sum += math.Log(x)
	}
	return math.Exp(sum / float64(len(xs)))
}
