package replay

import (
	"cmp"
	"slices"
)

// A Part holds the scores under one loss. A file that has both point forecasts
// and quantiles has two, since their losses cannot be added.
type Part struct {
	Quantiles bool
	// Series has those with a history: by stream, in order of first appearance, and horizon.
	Series  []*Series
	Streams []*Group
	Overall *Group

	result   *Result
	horizons []*horizon // in order; once finished, none unless there are several
	levels   levels
	leader   string // of the last series that played, for a part that has only one
	brief    bool   // some series has few rounds for its experts
}

// A horizon is the series of all streams that look equally far ahead, scored together.
type horizon struct {
	key seriesKey
	Scores
	levels levels
}

// A level is one quantile's lanes, scored together.
type level struct {
	quantile float64
	Scores
}

// levels go from the lowest quantile up.
type levels []level

func (all *levels) add(l *lane) {
	at, found := slices.BinarySearchFunc(*all, l.key.Quantile, func(l level, q float64) int { return cmp.Compare(l.quantile, q) })
	if !found {
		*all = slices.Insert(*all, at, level{quantile: l.key.Quantile})
	}
	(*all)[at].add(&l.scores)
}

// add takes a stream's finished series, if it has any, and keeps only what the findings need.
func (p *Part) add(series []*Series) {
	if len(series) == 0 {
		return
	}
	var groups []*Group
	for _, s := range series {
		groups = append(groups, &s.Group)
		if s.history != nil {
			p.Series = append(p.Series, s)
		}
		if s.Rounds > 0 {
			p.addPlayed(s)
		}
	}
	p.Streams = append(p.Streams, pool(series[0].Name, groups))
}

func (p *Part) addPlayed(s *Series) {
	p.leader = s.Leader
	const roundsToFit = 3 // for each expert
	p.brief = p.brief || s.Rounds < roundsToFit*int64(len(s.Experts))

	at, found := slices.BinarySearchFunc(p.horizons, s.key.rank(), func(h *horizon, rank int64) int { return cmp.Compare(h.key.rank(), rank) })
	if !found {
		p.horizons = slices.Insert(p.horizons, at, &horizon{key: s.key})
	}
	p.horizons[at].add(&s.Scores)
	if !p.Quantiles {
		return
	}
	for _, l := range s.lanes {
		p.horizons[at].levels.add(l)
		p.levels.add(l)
	}
}

func (p *Part) played() bool {
	return slices.ContainsFunc(p.Streams, func(g *Group) bool { return g.Rounds > 0 })
}

// dropIdle removes the streams that played no round.
func (p *Part) dropIdle() {
	p.Streams = slices.DeleteFunc(p.Streams, func(g *Group) bool { return g.Rounds == 0 })
	p.Series = slices.DeleteFunc(p.Series, func(s *Series) bool { return s.Rounds == 0 })
}

func (p *Part) finish(budget *historyBudget) {
	p.Overall = pool("", p.Streams)
	if len(p.horizons) == 1 {
		p.horizons = nil
	}
	for _, s := range p.Series { // Early series were sampled before the later ones took their share.
		s.history.thin(budget.width)
	}
}

// Label tells one of the Series from all others in the file.
func (p *Part) Label(s *Series, name string) string {
	if p.horizons != nil && s.key.hasHorizon {
		name += ", horizon " + s.key.name()
	}
	if p.Quantiles && len(p.result.Parts) > 1 {
		name += ", quantiles"
	}
	return name
}
