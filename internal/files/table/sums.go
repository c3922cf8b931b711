package table

import "math"

// columnSums recognises a row of totals that has no label.
type columnSums struct {
	rows                  int
	values, sums, largest []float64
}

// add reports whether a record's values are the sums of the rows added before, within the
// rounding of an export. Two columns must also exceed all their earlier values,
// which chance and zero-one losses do not bring about.
func (s *columnSums) add(record Record) (areSums bool) {
	s.values = append(append(s.values[:0], record.Actual), record.Values...)
	for len(s.sums) < len(s.values) {
		s.sums, s.largest = append(s.sums, 0), append(s.largest, 0)
	}
	equal, larger := true, 0
	for i, v := range s.values {
		if math.IsNaN(v) {
			continue
		}
		equal = equal && math.Abs(v-s.sums[i]) <= 1e-4*math.Abs(v)
		if math.Abs(v) > s.largest[i] {
			s.largest[i] = math.Abs(v)
			larger++
		}
		s.sums[i] += v
	}
	s.rows++
	return equal && larger >= 2 && s.rows > 3
}
