package columns

import (
	"fmt"
	"slices"
)

// A rolling stream takes forecasters' frames as they are. Any other stream takes
// the same columns for experts, as its producers may expect.

// Only a rolling stream's columns have these roles.
const (
	Issued Role = "issued"
	Step   Role = "ds"    // a round if it is a small number, and otherwise a time
	Model  Role = "model" // in a long table, whose one Expert column has the values
)

// frameRoles are what Nixtla's and Prophet's names stand for.
var frameRoles = map[string]Role{"unique_id": Stream, "y": Actual, "cutoff": Issued, "ds": Step}

// A Frame says how a rolling stream's rows must be unfolded.
type Frame struct {
	// Long says that each row names its model.
	Long bool
	// Parts are by the names of the experts' columns. It is nil unless some are quantiles.
	Parts map[string]Part
}

// MeansMore reports whether a rolling stream might take a column of numbers with
// this name for anything but one model's point forecast.
func MeansMore(name string) bool {
	return frameRoles[plainName(name)] != "" || Is(name, string(Issued)) || Is(name, ModelNames...) || Owner(name) != name
}

// AssignRolling is Assign for a rolling stream's message. It fails where the columns
// have two readings, and names both.
func AssignRolling(all []Column) (Frame, error) {
	if err := assignFrameNames(all); err != nil {
		return Frame{}, err
	}
	model := slices.IndexFunc(all, func(c Column) bool {
		return c.Role == "" && Is(c.Name, ModelNames...) && c.Kind != Numbers && c.Kind != Lists
	})
	if model >= 0 {
		all[model].Role = Model
	}
	Assign(all, true)
	if model >= 0 && len(experts(all)) > 0 {
		return Frame{Long: true}, assignLong(all, all[model].Name)
	}
	if model >= 0 {
		all[model].Role = NotNumbers
	}
	return assignWide(all)
}

func assignFrameNames(all []Column) error {
	for i, c := range all {
		if c.Role == "" && Is(c.Name, string(Issued)) {
			all[i].Role = Issued
		}
	}
	for i, c := range all {
		role := frameRoles[plainName(c.Name)]
		if c.Role != "" || role == "" {
			continue
		}
		outranked := role != Step && slices.ContainsFunc(all, func(c Column) bool { return c.Role != Ignored && Is(c.Name, string(role)) })
		switch {
		case outranked && role == Actual:
			return fmt.Errorf(`%q could be the actual, or a model beside "actual"; drop one if it is the actual, or rename it if it is a model`, c.Name)
		case outranked:
			role = Ignored
		}
		all[i].Role = role
	}
	return nil
}

func experts(all []Column) (found []*Column) {
	for i := range all {
		if all[i].Role == Expert {
			found = append(found, &all[i])
		}
	}
	return found
}

func namesOf(some []*Column) (names []string) {
	for _, c := range some {
		names = append(names, c.Name)
	}
	return names
}

func assignLong(all []Column, model string) error {
	for _, c := range experts(all) {
		if Is(c.Name, OutcomeNames...) && !slices.ContainsFunc(all, func(c Column) bool { return c.Role == Actual }) {
			c.Role = Actual
		}
	}
	if values := namesOf(experts(all)); len(values) > 1 || len(values) == 1 && !Is(values[0], ValueNames...) {
		return longOrWide(model, values)
	}
	return nil
}

func longOrWide(model string, numbers []string) error {
	return fmt.Errorf(`the rows could be long, each for the model that %[1]q names, or wide, with the models %.64[2]q; `+
		`if they are long, make %[1]q text and have one column of numbers, named "forecast"; if they are wide, rename %[1]q or drop it`,
		model, numbers[:min(len(numbers), 5)])
}

func assignWide(all []Column) (frame Frame, err error) {
	numbers := experts(all)
	names := namesOf(numbers)
	numberedModel := slices.IndexFunc(names, func(name string) bool { return Is(name, ModelNames...) })
	if numberedModel >= 0 && slices.ContainsFunc(names, func(name string) bool { return Is(name, ValueNames...) }) {
		return frame, longOrWide(names[numberedModel], names)
	}
	for i, part := range Parts(names) {
		switch {
		case part.LeftOut == WhoseQuantile:
			return frame, fmt.Errorf("%.64q could be a model, or a quantile of one of the others; rename it, as in %q if it is a quantile", names[i], "MODEL-q-10")
		case part.LeftOut != "":
			numbers[i].Role = Ignored
		case part.Quantile > 0:
			if frame.Parts == nil {
				frame.Parts = map[string]Part{}
			}
			frame.Parts[names[i]] = part
		}
	}
	return frame, nil
}
