package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime/debug"
	"strconv"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

// copyCommand, as the first argument, makes this program the limit: the least
// that any exactly-once application must do.
const copyCommand = "copy"

func startLimit(ctx context.Context, r *rig.Rig, app *rig.Runner) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	if err := app.Start(exec.Command(self, copyCommand, r.Addr, app.ID, app.Input.Topic, app.Output, strconv.Itoa(*copiers))); err != nil {
		return err
	}
	return createStreams(ctx, app)
}

// copyTopic runs until it fails. It has several clients, so that the cores
// have work while one of them waits for its commit.
func copyTopic(args []string) error {
	broker, group, input, output := args[0], args[1], args[2], args[3]
	clients, err := strconv.Atoi(args[4])
	if err != nil {
		return err
	}
	debug.SetGCPercent(400) // only its speed is compared
	running, ctx := errgroup.WithContext(context.Background())
	for i := range clients {
		session, err := kgo.NewGroupTransactSession(
			kgo.SeedBrokers(broker),
			kgo.TransactionalID(fmt.Sprintf("%s-%d", group, i)),
			kgo.ConsumerGroup(group),
			kgo.ConsumeTopics(input),
			kgo.FetchIsolationLevel(kgo.ReadCommitted()),
			kgo.DefaultProduceTopic(output),
			kgo.RecordPartitioner(kgo.ManualPartitioner()),
			kgo.ProducerBatchCompression(kgo.SnappyCompression()),
			kgo.ProducerLinger(commitInterval), // a full batch or a commit cuts it short
			kgo.MaxBufferedRecords(100_000),
		)
		if err != nil {
			return err
		}
		running.Go(func() error {
			for {
				if err := copyTransaction(ctx, session); err != nil {
					return err
				}
			}
		})
	}
	return running.Wait()
}

func copyTransaction(ctx context.Context, session *kgo.GroupTransactSession) error {
	if err := session.Begin(); err != nil {
		return err
	}
	sent := kgo.AbortingFirstErrPromise(session.Client())
	interval, cancel := context.WithTimeout(ctx, commitInterval)
	defer cancel()
	for interval.Err() == nil {
		fetches := session.PollFetches(interval)
		if err := fetches.Err(); err != nil && interval.Err() == nil {
			return err
		}
		for record := range fetches.RecordsAll() {
			source := strconv.AppendInt(make([]byte, 0, 16), int64(record.Partition), 10)
			source = strconv.AppendInt(append(source, ':'), record.Offset, 10)
			record.Topic, record.Timestamp = "", time.Time{}
			record.Headers = []kgo.RecordHeader{{Key: codec.HeaderSource, Value: source}}
			session.Produce(ctx, record, sent.Promise())
		}
	}
	if err := session.Client().Flush(ctx); err != nil {
		return err
	}
	if err := sent.Err(); err != nil {
		return err
	}
	_, err := session.End(ctx, kgo.TryCommit) // after an abort it reads the messages again
	return err
}
