package squint

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

const (
	minMass = 1e-12
	maxMass = 1e12
)

// mass returns the mass with which an expert joins.
func (s Settings) mass(name string) float64 {
	if mass, given := s.Prior[name]; given {
		return mass
	}
	return 1
}

func (s Settings) masses(names []string) []float64 {
	masses := make([]float64, len(names))
	for i, name := range names {
		masses[i] = s.mass(name)
	}
	return masses
}

func validateMass(name string, mass float64) error {
	if mass >= minMass && mass <= maxMass {
		return nil
	}
	return fmt.Errorf("prior gives %.60q the mass %v: masses run from 1e-12 to 1e12", name, mass)
}

// parsePrior reads NAME=MASS items between commas. A bare name runs to its
// item's last '=', so only commas and outer spaces call for a quoted one.
func parsePrior(text string) (map[string]float64, error) {
	var prior map[string]float64
	for text != "" {
		name, mass, rest, ok := cutPriorItem(text)
		if !ok {
			return nil, fmt.Errorf(`prior is not understood at %.60q: give NAME=MASS items, such as a=2,b=1, with "double quotes" around a name that holds a comma`, text)
		}
		if _, seen := prior[name]; seen {
			return nil, fmt.Errorf("prior names %.60q twice: give each model one mass", name)
		}
		if err := validateMass(name, mass); err != nil {
			return nil, err
		}
		if prior == nil {
			prior = map[string]float64{}
		}
		prior[name], text = mass, strings.TrimSpace(rest)
	}
	return prior, nil
}

func cutPriorItem(text string) (name string, mass float64, rest string, ok bool) {
	quoted := ""
	if text[0] == '"' {
		var err error
		if quoted, err = strconv.QuotedPrefix(text); err != nil {
			return "", 0, "", false
		}
	}
	item, rest, _ := strings.Cut(text[len(quoted):], ",")
	equals := strings.LastIndexByte(item, '=')
	if equals < 0 {
		return "", 0, "", false
	}
	// Anything between the closing quote and '=' makes Unquote fail.
	name = quoted + strings.TrimSpace(item[:equals])
	if name == "" {
		return "", 0, "", false
	}
	if quoted != "" {
		var err error
		if name, err = strconv.Unquote(name); err != nil {
			return "", 0, "", false
		}
	}
	mass, ok = parseNumber(item[equals+1:])
	return name, mass, rest, ok
}

// formatPrior sorts by name and leaves out the default mass.
func formatPrior(prior map[string]float64) string {
	var items []string
	for _, name := range sortedNames(prior) {
		mass := prior[name]
		if mass == 1 {
			continue
		}
		quoted := strconv.Quote(name)
		if name == "" || name != strings.TrimSpace(name) || strings.Contains(name, ",") || quoted[1:len(quoted)-1] != name {
			name = quoted
		}
		items = append(items, name+"="+formatNumber(mass))
	}
	return strings.Join(items, ",")
}

func sortedNames(prior map[string]float64) []string {
	if len(prior) == 0 {
		return nil // spares the iterator's allocations
	}
	return slices.Sorted(maps.Keys(prior))
}
