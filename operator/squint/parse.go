package squint

import (
	"fmt"
	"strconv"
	"strings"
)

func parseAlgorithm(text string) (Algorithm, error) {
	for a, name := range algorithmNames {
		if strings.EqualFold(text, name) {
			return Algorithm(a), nil
		}
	}
	return 0, fmt.Errorf("algorithm %.60q is unknown: choose variant, original, adaptive or rolling", text)
}

func parseSwitch(name, text string) (Switch, error) {
	switch strings.ToLower(text) {
	case "on":
		return On, nil
	case "off":
		return Off, nil
	}
	return 0, fmt.Errorf("%s %.60q is not understood: choose on or off", name, text)
}

func formatSwitch(on bool) string {
	if on {
		return "on"
	}
	return "off"
}

// A count is a setting that 0 turns off.
type count struct {
	name, zero string
	most       int
}

var (
	openRounds  = count{"open-rounds", "a stream that is not live", maxOpenRounds}
	retireAfter = count{"retire-after", "never", maxRetireAfter}
)

func (c count) parse(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil {
		return 0, fmt.Errorf("%s %.60q is not understood: give a whole number from 0 to %d", c.name, text, c.most)
	}
	return n, c.validate(n)
}

func (c count) validate(n int) error {
	if n >= 0 && n <= c.most {
		return nil
	}
	return fmt.Errorf("%s %d is out of range: it runs from 0, for %s, to %d", c.name, n, c.zero, c.most)
}

func parseDiscount(text string) (float64, error) {
	discount, ok := parseNumber(text)
	if !ok {
		return 0, fmt.Errorf("discount %.60q is not a number: give one such as 0.99, or 1 to forget nothing", text)
	}
	return discount, validateDiscount(discount)
}

func validateDiscount(discount float64) error {
	if discount > 0 && discount <= 1 {
		return nil
	}
	return fmt.Errorf("discount %v is out of range: it must be above 0 and at most 1, which forgets nothing", discount)
}

func parseNumber(text string) (float64, bool) {
	x, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	return x, err == nil
}

func formatNumber(x float64) string {
	return strconv.FormatFloat(x, 'g', -1, 64)
}
