package squint

import (
	"fmt"
	"strconv"
	"strings"
)

// Algorithm says how the learner sets its weights.
type Algorithm uint8

const (
	// Variant is Luo's variant, in which all experts share one variance.
	Variant Algorithm = iota
	// Original is Koolen and van Erven's Squint, with a variance per expert.
	Original
	// Adaptive is the variant with one more expert to follow: a blend of faster
	// Squints with several memories.
	Adaptive
	// Rolling is for forecasts that are made again as their round comes nearer. Its
	// learner is a [RollingLearner]. A [Learner] can only hold such settings.
	Rolling
)

var algorithmNames = [...]string{Variant: "variant", Original: "original", Adaptive: "adaptive", Rolling: "rolling"}

// String returns "variant", "original", "adaptive" or "rolling".
func (a Algorithm) String() string {
	if int(a) < len(algorithmNames) {
		return algorithmNames[a]
	}
	return fmt.Sprintf("Algorithm(%d)", uint8(a))
}

// Switch is a setting whose default, the zero value, depends on the others.
type Switch uint8

// The choices besides the default.
const (
	On Switch = iota + 1
	Off
)

const (
	maxOpenRounds  = 10_000
	maxRetireAfter = 1_000_000_000
)

// Settings hold until [Learner.Change]. The zero value is the default: the
// variant, on losses from 0 to 1, with equal priors and no discount.
type Settings struct {
	Algorithm Algorithm
	// Range is ignored under Forecasts, where the scale is always automatic.
	Range Range
	// Discount, in (0,1], multiplies the past after every round. 0 means 1.
	Discount float64
	// Prior holds experts' masses, from 1e-12 to 1e12. Any other expert has 1.
	Prior map[string]float64
	// Forecasts says that a round's values are forecasts of its Actual.
	Forecasts bool
	// Loss scores forecasts. It has no effect without Forecasts.
	Loss Loss
	// Guard sets wild forecasts aside. By default it is on under Adaptive and Rolling.
	// It has no effect without Forecasts.
	Guard Switch
	// Debias learns an offset for the error that all forecasts share. It has no
	// effect without Forecasts.
	Debias bool
	// OpenRounds, up to 10,000, is how many rounds a live stream keeps for their
	// actuals. Above 0, the learner accepts [Round.Issued]. Under Rolling, 0 means 1,000.
	OpenRounds int
	// RetireAfter, unless it is 0, retires an expert that was asleep or set aside
	// in so many played rounds in a row.
	RetireAfter int
	// Intervals, only under Rolling, are percentages such as 80 and 95. Their ends are
	// estimated from past errors, where no expert forecasts those quantiles.
	Intervals []float64
	// Shadow, only under Rolling, names the experts that are scored and never blended.
	Shadow []string
}

// Live reports whether forecasts come before their actuals.
func (s Settings) Live() bool { return s.OpenRounds > 0 || s.Algorithm == Rolling }

// Guarded reports whether the guard is in effect.
func (s Settings) Guarded() bool { return s.Forecasts && s.guardIsOn() }

func (s Settings) guardIsOn() bool { return s.Guard == On || s.Guard == 0 && s.guardsByDefault() }

func (s Settings) guardsByDefault() bool { return s.Algorithm == Adaptive || s.Algorithm == Rolling }

// Debiased reports whether an offset is learned.
func (s Settings) Debiased() bool { return s.Forecasts && s.Debias }

// AtQuantile returns the settings for forecasts of the quantile tau, which are
// scored by its pinball loss.
func (s Settings) AtQuantile(tau float64) Settings {
	s.Forecasts, s.Loss = true, Loss{pinball, tau}
	return s
}

// SettingNames returns the names that [Settings.Set] and [Settings.Get] know.
func SettingNames() []string {
	return []string{"algorithm", "loss-range", "discount", "prior", "loss", "guard", "debias", "open-rounds", "retire-after", "intervals", "shadow"}
}

// Set changes one setting, given as text:
//
//	algorithm     variant, original, adaptive or rolling
//	loss-range    LO:HI or auto
//	discount      a number in (0,1]
//	prior         a=2,b=1, with double quotes around a name that holds a comma
//	loss          squared, absolute, percentage or pinball:TAU
//	guard         on or off
//	debias        on or off
//	open-rounds   a whole number from 0 to 10000
//	retire-after  a whole number of rounds, or 0 for never
//	intervals     percentages, such as 80,95, or none
//	shadow        names between commas, quoted as in a prior, or none
//
// On an error nothing changes. The Prior map is replaced, never edited.
func (s *Settings) Set(name, value string) error {
	next, text := *s, strings.TrimSpace(value)
	var err error
	switch name {
	case "algorithm":
		next.Algorithm, err = parseAlgorithm(text)
	case "loss-range":
		next.Range, err = parseRange(text)
	case "discount":
		next.Discount, err = parseDiscount(text)
	case "prior":
		next.Prior, err = parsePrior(text)
	case "loss":
		next.Loss, err = parseLoss(text)
	case "guard":
		next.Guard, err = parseSwitch(name, text)
	case "debias":
		var debias Switch
		debias, err = parseSwitch(name, text)
		next.Debias = debias == On
	case "open-rounds":
		next.OpenRounds, err = openRounds.parse(text)
	case "retire-after":
		next.RetireAfter, err = retireAfter.parse(text)
	case "intervals":
		next.Intervals, err = parseIntervals(text)
	case "shadow":
		next.Shadow, err = parseShadow(text)
	default:
		err = fmt.Errorf("there is no setting %.60q: the settings are %s", name, strings.Join(SettingNames(), ", "))
	}
	if err == nil {
		*s = next
	}
	return err
}

// Get returns a setting as [Settings.Set] takes it, or "" for an unknown name.
// Settings that mean the same give the same text.
func (s Settings) Get(name string) string {
	s = s.canonical()
	switch name {
	case "algorithm":
		return s.Algorithm.String()
	case "loss-range":
		return s.Range.String()
	case "discount":
		return formatNumber(s.Discount)
	case "prior":
		return formatPrior(s.Prior)
	case "loss":
		return s.Loss.String()
	case "guard":
		return formatSwitch(s.guardIsOn())
	case "debias":
		return formatSwitch(s.Debias)
	case "open-rounds":
		return strconv.Itoa(s.OpenRounds)
	case "retire-after":
		return strconv.Itoa(s.RetireAfter)
	case "intervals":
		return formatIntervals(sortedSet(s.Intervals))
	case "shadow":
		return formatShadow(sortedSet(s.Shadow))
	}
	return ""
}

// Validate reports the first setting that [New] would refuse.
func (s Settings) Validate() error {
	s = s.canonical()
	if s.Algorithm > Rolling {
		return fmt.Errorf("algorithm %d is unknown: choose variant, original, adaptive or rolling", s.Algorithm)
	}
	if s.Guard > Off {
		return fmt.Errorf("guard %d is unknown: choose on or off", s.Guard)
	}
	if err := retireAfter.validate(s.RetireAfter); err != nil {
		return err
	}
	if err := openRounds.validate(s.OpenRounds); err != nil {
		return err
	}
	if err := s.validateRolling(); err != nil {
		return err
	}
	if err := s.Range.validate(); err != nil {
		return err
	}
	if err := validateDiscount(s.Discount); err != nil {
		return err
	}
	for name, mass := range s.Prior {
		if err := validateMass(name, mass); err != nil {
			return err
		}
	}
	return s.Loss.validate()
}

// Score returns one expert's own loss in the user's units: the value itself
// or, under Forecasts, the loss of that forecast of actual.
func (s Settings) Score(value, actual float64) float64 {
	if !s.Forecasts {
		return value
	}
	return s.Loss.of(value-actual, actual)
}

// canonical spells out the defaults.
func (s Settings) canonical() Settings {
	s.Range.Auto = s.Range.Auto || s.Forecasts
	s.Range = s.Range.canonical()
	if s.Discount == 0 {
		s.Discount = 1
	}
	if s.Algorithm == Rolling && s.OpenRounds == 0 {
		s.OpenRounds = RollingOpenRounds
	}
	return s
}

// inEffect also turns off what a stream of losses has no use for, so that it is
// stored as if it had never been asked for. A guard that agrees with its default
// is left to that, so that it follows a change of algorithm.
func (s Settings) inEffect() Settings {
	if !s.Forecasts {
		s.Guard, s.Debias = Off, false
	}
	if s.guardIsOn() == s.guardsByDefault() {
		s.Guard = 0
	}
	s.Intervals, s.Shadow = sortedSet(s.Intervals), sortedSet(s.Shadow)
	return s.canonical()
}
