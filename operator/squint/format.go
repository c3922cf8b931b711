package squint

import (
	"encoding/binary"

	"github.com/squintstream/squintstream/internal/wire/packed"
)

// The stored state. What was once released is read for ever. Package packed says
// what a count, a float and a name are.
//
//	byte    version: 3 if rolling, 1 if no flag above 4 is set, otherwise 2
//	count   length in bytes of the panel, which is:
//	  count   flags: 1 original, 2 forecasts, 4 automatic scale, 8 adaptive,
//	          16 guard, 32 debias, 64 live, 128 retiring, 256 masses, 512 rolling
//	  byte    loss: 0 squared, 1 absolute, 2 percentage, 3 pinball
//	  float   τ, only for pinball
//	  float   LO and HI, only without automatic scale
//	  float   discount
//	  count   prior masses, then a name and a float for each, sorted by name
//	  count   experts, then a name for each, in join order
//	  count   open rounds, if live
//	  count   rounds asleep that retire an expert, if retiring
//	  count   intervals, then a float for each, if rolling
//	  count   shadows, then a name for each, if rolling
//	  float   each expert's mass, if masses: some differ from the prior's
//	count   rounds, T
//	float   scale B, excess E, slack S, retired mass
//	float   V's base and offset, and its last increment; zeros for original
//	float   R for each expert, then G for each
//	float   V for each, if original
//	float   the account for each, if live or debias
//	float   R for each and V for each, of each member in turn, if adaptive
//	float   rounds asleep for each, if retiring
//	if adaptive:
//	  float   the scout's R, the members' scales, and the selector
//	if guard:
//	  float   the last actual, or NaN, and the low and high end of their range
//	  count   experts set aside, then each one's position plus 1 as a count, or
//	          0 and the name of one that has not joined
//	if debias:
//	  float   its rounds, the mean error, two trackers, and their selector, whose
//	          fourth R is not 0 if an actual has been below 0
//
// A selector is its scale, then four R and four V. A fast Squint's R and V are
// stored times its rate and its square. A new feature takes the next flag, and
// adds sections that exist only with it.
//
// V is base+offset. The split and the last increment only make the solver
// continue bit for bit. The weights follow from R and V. There is no checksum:
// that is the job of the record around this one.
const latestFormat = 3

// features are the stored flags.
type features uint64

const (
	originalFlag features = 1 << iota
	forecastsFlag
	autoFlag
	adaptiveFlag
	guardFlag
	debiasFlag
	liveFlag
	retiringFlag
	massesFlag // the only one that is not a setting
	rollingFlag

	firstFormatFlags = originalFlag | forecastsFlag | autoFlag
	accountFlags     = debiasFlag | liveFlag
)

// has reports whether any of the flags is set.
func (f features) has(flags features) bool { return f&flags != 0 }

func (f features) format() byte {
	switch {
	case f.has(rollingFlag):
		return 3
	case f.has(^firstFormatFlags):
		return 2
	}
	return 1
}

func (s Settings) features() features {
	flag := func(f features, set bool) features {
		if set {
			return f
		}
		return 0
	}
	return flag(originalFlag, s.Algorithm == Original) | flag(forecastsFlag, s.Forecasts) |
		flag(autoFlag, s.Range.Auto || s.Forecasts) | flag(adaptiveFlag, s.Algorithm == Adaptive) |
		flag(guardFlag, s.Guarded()) | flag(debiasFlag, s.Debiased()) | flag(liveFlag, s.OpenRounds > 0) |
		flag(retiringFlag, s.RetireAfter > 0) | flag(rollingFlag, s.Algorithm == Rolling)
}

func panelFeatures(s Settings, names []string, masses []float64) features {
	for i, name := range names {
		if masses[i] != s.mass(name) {
			return s.features() | massesFlag
		}
	}
	return s.features()
}

// Format returns the version of the state that the learner stores. It is 3 under
// Rolling. It is 2 with Adaptive, the guard, the offset, OpenRounds or RetireAfter, or with masses that
// [Learner.Change] or [Learner.Rename] gave its experts, and otherwise 1.
func (l *Learner) Format() int { return int(l.panel.features.format()) }

func appendPanel(dst []byte, s Settings, names []string, masses []float64) []byte {
	flags := panelFeatures(s, names, masses)
	dst = append(binary.AppendUvarint(dst, uint64(flags)), byte(s.Loss.kind))
	if s.Loss.kind == pinball {
		dst = packed.AppendFloats(dst, s.Loss.quantile)
	}
	if !s.Range.Auto {
		dst = packed.AppendFloats(dst, s.Range.Lo, s.Range.Hi)
	}
	dst = packed.AppendFloats(dst, s.Discount)
	dst = binary.AppendUvarint(dst, uint64(len(s.Prior)))
	for _, name := range sortedNames(s.Prior) {
		dst = packed.AppendFloats(packed.AppendName(dst, name), s.Prior[name])
	}
	dst = binary.AppendUvarint(dst, uint64(len(names)))
	for _, name := range names {
		dst = packed.AppendName(dst, name)
	}
	if s.OpenRounds > 0 {
		dst = binary.AppendUvarint(dst, uint64(s.OpenRounds))
	}
	if s.RetireAfter > 0 {
		dst = binary.AppendUvarint(dst, uint64(s.RetireAfter))
	}
	if flags.has(rollingFlag) {
		dst = packed.AppendFloats(packed.AppendCount(dst, len(s.Intervals)), s.Intervals...)
		dst = packed.AppendCount(dst, len(s.Shadow))
		for _, name := range s.Shadow {
			dst = packed.AppendName(dst, name)
		}
	}
	if flags.has(massesFlag) {
		dst = packed.AppendFloats(dst, masses...)
	}
	return dst
}

// readPanel returns nil unless encoded is a valid panel.
func readPanel(encoded []byte) *panel {
	if p := recentPanel(encoded); p != nil {
		return p
	}
	in := packed.NewReader(encoded)
	flags := features(in.Count())
	s := Settings{Forecasts: flags.has(forecastsFlag), Range: Range{Auto: flags.has(autoFlag)}, Guard: Off, Debias: flags.has(debiasFlag)}
	switch {
	case flags.has(originalFlag):
		s.Algorithm = Original
	case flags.has(adaptiveFlag):
		s.Algorithm = Adaptive
	case flags.has(rollingFlag):
		s.Algorithm = Rolling
	}
	if flags.has(guardFlag) {
		s.Guard = On
	}
	if s.Loss.kind = lossKind(in.Byte()); s.Loss.kind == pinball {
		s.Loss.quantile = in.Float()
	}
	if !s.Range.Auto {
		s.Range.Lo, s.Range.Hi = in.Float(), in.Float()
	}
	s.Discount = in.Float()
	if n := in.Items(1); n > 0 {
		s.Prior = map[string]float64{}
		for ; n > 0 && !in.Failed(); n-- {
			expert := string(in.Name())
			s.Prior[expert] = in.Float()
		}
	}
	names := in.Names()
	if flags.has(liveFlag) {
		s.OpenRounds = int(min(in.Count(), maxOpenRounds+1))
	}
	if flags.has(retiringFlag) {
		s.RetireAfter = int(min(in.Count(), maxRetireAfter+1))
	}
	if flags.has(rollingFlag) {
		s.Intervals = make([]float64, in.Items(8))
		in.Floats(s.Intervals)
		s.Shadow = in.Names()
		in.Require(s.OpenRounds > 0)
	}
	masses := s.masses(names)
	if flags.has(massesFlag) {
		in.Floats(masses)
	}
	// Flags that are unknown, or that contradict each other, do not come back.
	if !in.Done() || panelFeatures(s, names, masses) != flags || s.Validate() != nil || !allWithin(masses, minMass, maxMass) {
		return nil
	}
	return newPanel(s.inEffect(), names, masses, string(encoded))
}
