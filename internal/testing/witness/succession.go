package witness

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kgo"
)

// CheckSuccession judges applications that took over from one another, by what
// was sent rather than by what their inputs hold. Each stream's answers, those
// of one application after those of the last, must be what a single undisturbed
// operator gives for these records in this order.
func CheckSuccession(ctx context.Context, sent []*kgo.Record, apps ...App) error {
	if len(sent) == 0 {
		return errors.New("there is no input to check")
	}
	type thread struct {
		on     kind
		stream string
	}
	want, got := map[thread][][sha256.Size]byte{}, map[thread][][sha256.Size]byte{}
	note := func(into map[thread][][sha256.Size]byte, on kind, key, value []byte) {
		at := thread{on, string(key)}
		into[at] = append(into[at], digest(&kgo.Record{Value: value}))
	}
	model := newModel(apps[0])
	model.answer = func(in *kgo.Record, on kind, value []byte, _ []kgo.RecordHeader) { note(want, on, in.Key, value) }
	for _, record := range sent {
		unplaced := *record
		unplaced.Partition = 0
		model.apply(&unplaced)
	}
	for _, app := range apps {
		for on, topic := range app.topics() {
			if err := app.Read(ctx, topic, func(record *kgo.Record) { note(got, on, record.Key, record.Value) }); err != nil {
				return err
			}
		}
	}
	for at, answers := range got {
		if want[at] == nil {
			return fmt.Errorf("stream %q has %d unexpected %s", at.stream, len(answers), at.on)
		}
	}
	for at, answers := range want {
		if !slices.Equal(got[at], answers) {
			return fmt.Errorf("the %d %s of stream %q are not the %d of an undisturbed run", len(got[at]), at.on, at.stream, len(answers))
		}
	}
	return nil
}
