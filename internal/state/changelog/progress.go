package changelog

import "github.com/squintstream/squintstream/internal/kafka"

// LastCheckpoint returns the last checkpoint on a page of the changelog, or the
// zero value if it has none. It tells how far the input has been answered.
func LastCheckpoint(page *kafka.Page) (last Checkpoint, err error) {
	err = page.Each(func(r *kafka.Record) (err error) {
		if string(r.Key) == checkpointKey {
			last, err = parseCheckpoint(r.Value)
		}
		return err
	})
	return last, err
}
