package backup

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"time"

	"github.com/squintstream/squintstream/internal/admin/snapshot"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
	"github.com/squintstream/squintstream/internal/state/changelog"
)

// KeepPartitions is the partitioner that leaves each stream where it was.
const KeepPartitions = "keep"

// Target is the application that an import starts.
type Target struct {
	Names       topics.Names
	Plan        topics.Plan
	Partitioner string // a kafka.NewPartitioner name, or KeepPartitions
	Split       SplitRule
	Carry       Carry
	Offsets     Offsets       // unless Carry names a topic
	Timeout     time.Duration // for the one transaction that holds the import
}

// Imported is what an import wrote.
type Imported struct {
	Checkpoints []changelog.Checkpoint
	Carried     int64 // messages
}

// Import writes an export to the target's changelog, which must be empty. It
// is one transaction, so after an error nothing was imported.
func Import(ctx context.Context, client *kafka.Client, export *Reader, to Target, log *slog.Logger) (none Imported, err error) {
	if err := errors.Join(to.Names.Check(), to.Plan.Check()); err != nil {
		return none, err
	}
	if to.Split == KeepHome && to.Partitioner == KeepPartitions {
		return none, errors.New("--split home needs to know the producers' partitioner; name it in --partitioner")
	}
	if err := checkNoMembers(ctx, client, to.Names.App); err != nil {
		return none, err
	}
	i := &importer{client: client, to: to, log: log, splits: splits{rule: to.Split, kept: map[string]part{}, others: map[string][]snapshot.Entry{}}}
	if i.layout, err = topics.Ensure(ctx, client, to.Names, to.Plan, log); err != nil {
		return none, err
	}
	// This also aborts an earlier import that was killed.
	if err := i.claim(ctx); err != nil {
		return none, err
	}
	if err := i.begin(ctx, export.header); err != nil {
		return none, err
	}
	if err := i.write(ctx, export); err != nil {
		i.abandon(ctx)
		return none, fmt.Errorf("nothing was imported: %w", err)
	}
	return i.Imported, i.transactor.Commit(ctx)
}

func checkNoMembers(ctx context.Context, client *kafka.Client, app string) error {
	members, err := client.Members(ctx, app)
	if err == nil && members > 0 {
		err = fmt.Errorf("application %s is running, and an import never overwrites state; import into a new --app-id", app)
	}
	return err
}

// flushBytes bounds what an import holds in memory.
const flushBytes = 8 << 20

type importer struct {
	Imported
	client     *kafka.Client
	log        *slog.Logger
	transactor *kafka.Transactor
	to         Target
	layout     topics.Layout
	placement  kafka.Partitioner // nil to keep partitions
	splits     splits
	backlog    *backlog // nil unless it is to be carried

	states   sink // the changelog
	messages sink // the new input
	buffered int
}

// sink is a topic that the import must have to itself.
type sink struct {
	outboxes []*kafka.Outbox
	ends     []int64 // where the partitions end if it does
}

func (i *importer) claim(ctx context.Context) (err error) {
	i.transactor, err = i.client.Claim(ctx, i.to.Names.App+"-import", i.to.Timeout)
	return err
}

// begin settles where streams go and where the input resumes, and makes sure
// that the changelog holds nothing committed.
func (i *importer) begin(ctx context.Context, export header) error {
	input, log := i.layout.Input, i.layout.Changelog
	if log.Partitions != input.Partitions {
		return fmt.Errorf("%s has %d partitions, and %s has %d; import into a new --app-id", log.Name, log.Partitions, input.Name, input.Partitions)
	}
	if err := i.place(int32(len(export.Checkpoints))); err != nil {
		return err
	}
	for index := range log.Partitions {
		end, err := i.client.Offset(ctx, log.Partition(index), kafka.Stable)
		if err != nil {
			return err
		}
		err = i.client.ReadCommitted(ctx, log.Partition(index), func(*kafka.Record) error {
			return fmt.Errorf("%s already holds state, and an import never overwrites it; import into a new --app-id", log.Name)
		})
		if err != nil {
			return err
		}
		i.states.outboxes = append(i.states.outboxes, log.Outbox(index, kafka.Snappy))
		i.states.ends = append(i.states.ends, end)
	}
	offsets, err := i.resume(ctx, export)
	for _, offset := range offsets {
		i.Checkpoints = append(i.Checkpoints, changelog.NewCheckpoint(i.layout, offset))
	}
	return err
}

func (i *importer) place(exported int32) (err error) {
	input := i.layout.Input
	if i.to.Partitioner == KeepPartitions {
		if exported != input.Partitions {
			return fmt.Errorf("--partitioner keep needs the export's %d partitions, and %s has %d; name the producers' partitioner", exported, input.Name, input.Partitions)
		}
		return nil
	}
	if i.placement, err = kafka.NewPartitioner(i.to.Partitioner, input.Partitions); err == nil {
		i.splits.formerHome, err = kafka.NewPartitioner(i.to.Partitioner, exported)
	}
	return err
}

// resume returns the next offset of each of the new input's partitions.
func (i *importer) resume(ctx context.Context, export header) (offsets []int64, err error) {
	input := i.layout.Input
	if i.to.Carry.From == "" {
		return i.to.Offsets.resolve(ctx, i.client, input, export.Checkpoints)
	}
	if i.backlog, err = findBacklog(ctx, i.client, export, i.to.Carry, i.log); err != nil {
		return nil, err
	}
	if i.placement == nil && i.backlog.input.Partitions != input.Partitions {
		return nil, fmt.Errorf("--partitioner keep cannot carry the %d partitions of %s to %d; name the producers' partitioner", i.backlog.input.Partitions, i.backlog.input.Name, input.Partitions)
	}
	if offsets, err = i.backlog.resumeIn(ctx, input); err != nil {
		return nil, err
	}
	i.messages = sink{topics.InputOutboxes(ctx, i.client, input), slices.Clone(offsets)}
	return offsets, nil
}

func (i *importer) write(ctx context.Context, export *Reader) error {
	err := export.Each(func(e snapshot.Entry) error {
		if first, err := i.splits.isFirst(e); err != nil || !first {
			return err
		}
		return i.putState(ctx, e)
	})
	if err == nil {
		err = i.resolveSplits(ctx)
	}
	if err == nil {
		err = i.checkPlaces()
	}
	if err == nil && i.backlog != nil {
		err = i.backlog.each(ctx, i.splits.formerHome, func(m message) error { return i.carry(ctx, m) })
	}
	if err != nil {
		return err
	}
	for stream, kept := range i.splits.kept {
		checkpoint := &i.Checkpoints[i.home([]byte(stream), kept.partition)]
		checkpoint.Streams++
		checkpoint.OpenRounds += int64(kept.open)
	}
	for index, checkpoint := range i.Checkpoints {
		checkpoint.AddTo(i.states.outboxes[index])
		i.states.ends[index]++
	}
	if err := i.flush(ctx); err != nil {
		return err
	}
	outsider := kafka.Member{Group: i.to.Names.App, Generation: -1}
	for index, checkpoint := range i.Checkpoints {
		if err := i.transactor.SendOffset(ctx, outsider, i.layout.Input.Partition(int32(index)), checkpoint.GroupOffset()); err != nil {
			return err
		}
	}
	return i.checkAlone(ctx)
}

// checkAlone makes sure that nobody has interfered since the import began.
func (i *importer) checkAlone(ctx context.Context) error {
	for index, outbox := range i.states.outboxes {
		if outbox.End() != i.states.ends[index] {
			return fmt.Errorf("someone else wrote to %s meanwhile", outbox.Partition)
		}
	}
	if i.backlog != nil {
		if err := i.backlog.checkCarried(ctx, i.layout.Input, i.messages.ends); err != nil {
			return err
		}
	}
	return checkNoMembers(ctx, i.client, i.to.Names.App)
}

// checkPlaces refuses to move a stream away from input that is still to be read.
func (i *importer) checkPlaces() error {
	if i.to.Offsets.keyword != asExported {
		return nil
	}
	for stream, was := range i.splits.kept {
		if now := i.home([]byte(stream), was.partition); now != was.partition {
			return fmt.Errorf("stream %q arrives on partition %d, and %s would put it on %d; use --partitioner keep", stream, was.partition, i.to.Partitioner, now)
		}
	}
	return nil
}

// home returns the new partition of a key that was on another.
func (i *importer) home(key []byte, was int32) int32 {
	if i.placement == nil {
		return was
	}
	return i.placement(key)
}

// putState writes a stream's state or, if that is nil, takes it back.
func (i *importer) putState(ctx context.Context, e snapshot.Entry) error {
	m := message{key: []byte(e.Stream), value: e.State}
	if m.partition = i.home(m.key, e.Partition); !e.Changed.IsZero() {
		m.headers = []kafka.Header{{Key: snapshot.ChangedHeader, Value: strconv.AppendInt(nil, e.Changed.UnixMilli(), 10)}}
	}
	return i.put(ctx, i.states, m)
}

func (i *importer) carry(ctx context.Context, m message) error {
	i.Carried++
	m.partition = i.home(m.key, m.partition)
	return i.put(ctx, i.messages, m)
}

func (i *importer) put(ctx context.Context, to sink, m message) error {
	outbox := to.outboxes[m.partition]
	if len(m.value) > outbox.Room(m.key, m.headers...) {
		return fmt.Errorf("a record of stream %q takes %d bytes; raise max.message.bytes on %s", m.key, len(m.value), outbox.Partition.Topic.Name)
	}
	before := outbox.Bytes()
	outbox.Add(m.key, m.value, m.headers...)
	to.ends[m.partition]++
	if i.buffered += outbox.Bytes() - before; i.buffered < flushBytes {
		return nil
	}
	return i.flush(ctx)
}

func (i *importer) flush(ctx context.Context) error {
	i.buffered = 0
	outboxes := slices.Concat(i.states.outboxes, i.messages.outboxes)
	if err := i.transactor.Enlist(ctx, outboxes...); err != nil {
		return err
	}
	return i.transactor.Send(ctx, outboxes...)
}

// abandon aborts by claiming the id anew, which is safe with a write in doubt.
// If that fails too, the transaction times out.
func (i *importer) abandon(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	_ = i.claim(ctx)
}
