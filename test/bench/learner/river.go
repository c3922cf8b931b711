package main

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"

	"github.com/squintstream/squintstream/internal/testing/testkit"
)

//go:embed ewa.py
var riverScript string

// timeRiver returns EWARegressor's nanoseconds per expert and round in the
// opening of each game.
func timeRiver(games []game) ([]float64, error) {
	python, err := testkit.Tool("python")
	if err != nil {
		return nil, err
	}
	losses := make([][][]float64, len(games))
	for i, g := range games {
		for block := range g.opening(riverLosses).blocks {
			for _, round := range block {
				losses[i] = append(losses[i], slices.Clone(round))
			}
		}
	}
	cmd := exec.Command(python, "-c", riverScript)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(must(json.Marshal(losses))), os.Stderr
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("timing River: %w", err)
	}
	var costs []float64
	err = json.Unmarshal(output, &costs)
	return costs, err
}
