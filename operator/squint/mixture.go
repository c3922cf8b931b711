package squint

// A mixture describes the awake experts' values. Their weighted mean is
// low+above. The two are kept apart, so that equal values differ from the mean
// by exactly zero, and a large common offset costs no precision.
type mixture struct {
	low, high, above float64
	mass             float64 // their weight together
}

// The methods compare by hand, since min and max are slower for looking out for NaN.

// confine undoes a rounding error that has put the mean above every value.
func (m *mixture) confine() {
	if spread := m.high - m.low; m.above > spread {
		m.above = spread
	}
}

func (m *mixture) mean() float64 {
	if mean := m.low + m.above; mean < m.high {
		return mean
	}
	return m.high
}

// widest returns the largest gap between the mean and a value.
func (m *mixture) widest() float64 {
	if below := m.high - m.low - m.above; below > m.above {
		return below
	}
	return m.above
}

// largest returns the size of the largest value.
func (m *mixture) largest() float64 {
	if -m.low > m.high {
		return -m.low
	}
	return m.high
}
