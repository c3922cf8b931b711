package kafka

import (
	"context"
	"time"
)

// SettledEnd returns a partition's last stable offset, once that has reached
// what is written now. Kafka answers a commit before its markers are in the
// logs, so a reader that did not wait could miss what is already committed.
//
// A transaction may hang, so the wait ends at the deadline, with settled false.
// It is for readers, who have no transactional id; a writer that must not go on
// past its own transaction needs [Transactor.AwaitSettled].
func (c *Client) SettledEnd(ctx context.Context, p Partition, deadline time.Time) (stable int64, settled bool, err error) {
	written, err := c.Offset(ctx, p, End)
	if err != nil {
		return 0, false, err
	}
	for {
		stable, err := c.Offset(ctx, p, Stable)
		if err != nil {
			return 0, false, err
		}
		if stable >= written || time.Now().After(deadline) {
			return stable, stable >= written, nil
		}
		Sleep(ctx, 20*time.Millisecond)
	}
}
