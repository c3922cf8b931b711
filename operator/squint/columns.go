package squint

// A column holds one number for each expert, padded to whole vectors. Under
// Adaptive, the top's columns hold the scout in the place after the experts.
type column int

const (
	// These follow from the rest, so they are not stored. The first three are
	// one column, except where a guard or a scout sets them apart.
	weightColumn  column = iota // as published: 0 for an expert that was set aside
	mixtureColumn               // the weights that blend a round's values
	topColumn                   // p: the top layer's own weights
	priorColumn                 // π with the scout's mass, under Adaptive
	memberWeights               // one column for each member, side by side

	scaledColumn   = memberWeights + members // R: the regret that sets p, in units of the scale
	regretColumn   = scaledColumn + 1        // G: the learner's own regret, in the user's units
	varianceColumn = regretColumn + 1        // V_i, under Original
	accountColumn  = varianceColumn + 1      // what issued blends lost beyond the learner's own
	memberSums     = accountColumn + 1       // R and V of each member in turn
	idleColumn     = memberSums + 2*members  // rounds asleep in a row, under RetireAfter
	columnCount    = idleColumn + 1
)

// uses reports whether a column has memory of its own.
func (f features) uses(c column) bool {
	switch c {
	case weightColumn, scaledColumn, regretColumn:
		return true
	case mixtureColumn:
		return f.has(guardFlag)
	case varianceColumn:
		return f.has(originalFlag)
	case accountColumn:
		return f.has(accountFlags)
	case idleColumn:
		return f.has(retiringFlag)
	}
	return f.has(adaptiveFlag)
}

// A layout places the columns in one slice.
type layout struct {
	width, size int
	start       [columnCount]int // an unused column is the one before it
	stored      []column
}

func newLayout(f features, experts int) layout {
	if f.has(adaptiveFlag) {
		experts++
	}
	y := layout{width: padded(experts)}
	for c := range columnCount {
		if f.uses(c) {
			y.size += y.width
			if c >= scaledColumn {
				y.stored = append(y.stored, c)
			}
		}
		y.start[c] = y.size - y.width
	}
	return y
}

// column returns c with its padding.
func (l *Learner) column(c column) []float64 {
	return l.columns[l.panel.start[c]:][:l.panel.width]
}

// experts returns c without its padding.
func (l *Learner) experts(c column) []float64 {
	n := len(l.panel.names)
	return l.columns[l.panel.start[c]:][:n:n]
}

// seat gives the learner a panel and columns of zeros.
func (l *Learner) seat(p *panel) {
	l.panel, l.columns = p, make([]float64, p.size)
}
