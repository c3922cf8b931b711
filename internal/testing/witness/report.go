package witness

import (
	"errors"
	"fmt"
)

// Report is what a comparison found.
type Report struct {
	// Messages counts the committed input, and Rounds the rounds that it plays.
	Messages, Rounds int
	// These count the answers that it calls for. A message may have several kinds.
	Weights, Blends, Deletions, DeadLetters int
	// These show what the input exercises: rounds that expired, actuals that had
	// no forecasts, and forecasts that the guard left out.
	Expired, Unmatched, SetAside int
	// Rolling counts the messages that changed a rolling stream.
	Rolling int
	// Commands counts those that were carried out, by their header.
	Commands map[string]int

	Lost       []Answer // are missing
	Doubled    []Answer // came again
	Different  []Answer // have another partition, key, value or header
	Reordered  []Answer // came after the answer to a later input
	Unexpected []Answer // answer nothing, or input that calls for no such answer
}

// Answer names a record by its topic and its squint.source header.
type Answer struct{ Topic, Source string }

func (r Report) String() string {
	return fmt.Sprintf("%d messages of %d rounds, to be answered by %d weights, %d blends, %d tombstones and %d dead letters: %d lost, %d doubled, %d different, %d reordered, %d unexpected",
		r.Messages, r.Rounds, r.Weights, r.Blends, r.Deletions, r.DeadLetters, len(r.Lost), len(r.Doubled), len(r.Different), len(r.Reordered), len(r.Unexpected))
}

// Err is nil if the answers are exactly those of an undisturbed run. A run
// with no input proves nothing, so that is an error too.
func (r Report) Err() error {
	if r.Messages == 0 {
		return errors.New("there is no input to check")
	}
	var examples error
	for _, damage := range []struct {
		name    string
		answers []Answer
	}{{"lost", r.Lost}, {"doubled", r.Doubled}, {"different", r.Different}, {"reordered", r.Reordered}, {"unexpected", r.Unexpected}} {
		if len(damage.answers) > 0 {
			examples = errors.Join(examples, fmt.Errorf("first %s: %v", damage.name, damage.answers[:min(3, len(damage.answers))]))
		}
	}
	if examples == nil {
		return nil
	}
	return fmt.Errorf("%s\n%w", r, examples)
}
