package backup

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/squintstream/squintstream/internal/admin/snapshot"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/state/changelog"
)

// originHeader, on a carried message, is the TOPIC:PARTITION:OFFSET that it
// was copied from. It lacks the prefix of the headers that the operator reads.
const originHeader = "squint-origin"

// Carry asks an import to copy what the exported application left unanswered
// to the new one's input. The two inputs may be the same topic.
type Carry struct {
	From     string // the exported application's input; empty for no copy
	SkipGaps bool   // accept that some of it has expired
}

// backlog is the input that an export has not learned from. Copying it is right
// only while nobody adds to it and nobody else answers it.
type backlog struct {
	client *kafka.Client
	log    *slog.Logger
	app    string // that was exported
	input  kafka.Topic
	// exported has fewer checkpoints than input has partitions, if some were added.
	exported []changelog.Checkpoint
	starts   []int64
	ends     []int64
}

// findBacklog marks where the backlog starts and ends on each partition.
func findBacklog(ctx context.Context, client *kafka.Client, of header, carry Carry, log *slog.Logger) (b *backlog, err error) {
	b = &backlog{client: client, log: log, app: of.App, exported: of.Checkpoints}
	if b.input, err = client.Topic(ctx, carry.From); err != nil {
		return nil, fmt.Errorf("--carry: %w", err)
	}
	if !snapshot.LearnedFrom(b.exported, b.input) {
		return nil, fmt.Errorf("--carry needs the input that the export was taken from, and %s is not that; name that topic or, if it is gone, use --offsets", b.input.Name)
	}
	if b.ends, err = quietEnds(ctx, client, b.input); err != nil {
		return nil, err
	}
	for index := range b.input.Partitions {
		start, err := client.Offset(ctx, b.input.Partition(index), kafka.Start)
		if err != nil {
			return nil, err
		}
		next := b.next(index)
		if next < start {
			gap := fmt.Sprintf("offsets %d to %d of %s expired before they were read", next, start-1, b.input.Partition(index))
			if !carry.SkipGaps {
				return nil, errors.New(gap + "; add --on-gap skip to accept the loss")
			}
			log.Warn(gap)
		}
		b.starts = append(b.starts, max(start, next))
	}
	return b, b.checkUnanswered(ctx)
}

// next returns the first offset of a partition that the export lacks.
func (b *backlog) next(partition int32) int64 {
	if int(partition) < len(b.exported) {
		return b.exported[partition].Next
	}
	return 0
}

// quietEnds returns where a topic's partitions end, if no transaction is open there.
func quietEnds(ctx context.Context, client *kafka.Client, topic kafka.Topic) ([]int64, error) {
	ends := make([]int64, topic.Partitions)
	for index := range topic.Partitions {
		stable, err := client.Offset(ctx, topic.Partition(index), kafka.Stable)
		if err != nil {
			return nil, err
		}
		if ends[index], err = client.Offset(ctx, topic.Partition(index), kafka.End); err != nil {
			return nil, err
		}
		if stable != ends[index] {
			return nil, stillWritten(topic.Partition(index))
		}
	}
	return ends, nil
}

func stillWritten(p kafka.Partition) error {
	return fmt.Errorf("a producer is still writing to %s; stop the producers, and import again", p)
}

// checkUnanswered makes sure that the exported application has not answered
// any of the backlog, and will not. It may be running if partitions were
// added, since it then stays parked for good.
func (b *backlog) checkUnanswered(ctx context.Context) error {
	if len(b.exported) == int(b.input.Partitions) {
		members, err := b.client.Members(ctx, b.app)
		if err != nil {
			return err
		}
		if members > 0 {
			return fmt.Errorf("application %s is running, and would answer the carried messages too; stop it, and export again", b.app)
		}
	}
	for index := range b.input.Partitions {
		offset, err := b.client.GroupOffset(ctx, b.app, b.input.Partition(index))
		if err != nil {
			return err
		}
		if offset.Note == changelog.OwnNote && offset.Offset > b.starts[index] {
			return fmt.Errorf("application %s has answered %s up to offset %d, and the export is at %d; export again", b.app, b.input.Partition(index), offset.Offset, b.next(index))
		}
	}
	return nil
}

// checkCarried makes sure that no message was left behind, got among the
// copies, or was answered meanwhile. The copies end at these offsets of input.
func (b *backlog) checkCarried(ctx context.Context, input kafka.Topic, ends []int64) error {
	err := checkEnds(ctx, b.client, input, ends)
	if err == nil && input != b.input {
		err = checkEnds(ctx, b.client, b.input, b.ends)
	}
	if err == nil {
		err = b.checkUnanswered(ctx)
	}
	return err
}

func checkEnds(ctx context.Context, client *kafka.Client, topic kafka.Topic, want []int64) error {
	for index := range topic.Partitions {
		end, err := client.Offset(ctx, topic.Partition(index), kafka.End)
		if err != nil {
			return err
		}
		if end > want[index] {
			return stillWritten(topic.Partition(index))
		}
	}
	return nil
}

// resumeIn returns where the new application starts to read: at the copies.
func (b *backlog) resumeIn(ctx context.Context, input kafka.Topic) ([]int64, error) {
	if input == b.input {
		return slices.Clone(b.ends), nil
	}
	ends, err := quietEnds(ctx, b.client, input)
	for index := range int32(len(ends)) {
		err = errors.Join(err, b.client.ReadCommitted(ctx, input.Partition(index), func(*kafka.Record) error {
			return fmt.Errorf("%s already holds messages, which would come before the carried ones; give a new --input, and start its producers after the import", input.Name)
		}))
		if err != nil {
			break
		}
	}
	return ends, err
}

// each visits the backlog's messages, those of a stream in the order in which
// they were sent.
func (b *backlog) each(ctx context.Context, formerHome kafka.Partitioner, visit func(message) error) error {
	sorted := newMerger(formerHome, flushBytes)
	defer sorted.close()
	for index := range b.input.Partitions {
		p := b.input.Partition(index)
		for offset := b.starts[index]; offset < b.ends[index]; {
			page, err := b.client.Fetch(ctx, p, offset, 5*time.Second)
			if err != nil {
				return err
			}
			if page.Dry() {
				return fmt.Errorf("%s gave no messages at offset %d, though it ends at %d; import again", p, offset, b.ends[index])
			}
			offset = page.Next
			err = page.Each(func(r *kafka.Record) error {
				if b.holds(r.Header(originHeader)) {
					return nil // an earlier import's copy
				}
				return sorted.add(index, b.labelled(p, r))
			})
			if err != nil {
				return err
			}
		}
	}
	return sorted.each(visit)
}

// holds reports whether an origin is in the backlog.
func (b *backlog) holds(origin string) bool {
	place, here := strings.CutPrefix(origin, b.input.Name+":")
	if !here {
		return false
	}
	var partition uint
	var offset int64
	_, err := fmt.Sscanf(place, "%d:%d", &partition, &offset)
	return err == nil && partition < uint(len(b.starts)) && offset >= b.starts[partition]
}

// labelled adds a record's origin. One that cannot be read loses its key, so
// that the new application answers it with a dead letter, as the old would have.
func (b *backlog) labelled(p kafka.Partition, r *kafka.Record) *kafka.Record {
	if r.Unreadable != nil {
		b.log.Warn("a message cannot be read, and will become a dead letter", "partition", p.Index, "offset", r.Offset, "error", r.Unreadable)
		r.Key, r.Headers = nil, nil
	}
	r.Headers = append(r.Headers, kafka.Header{Key: originHeader, Value: fmt.Appendf(nil, "%s:%d:%d", p.Topic.Name, p.Index, r.Offset)})
	return r
}
