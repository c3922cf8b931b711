package rig

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/testkit"
)

// patience is how long an application may go without progress.
const patience = 2 * time.Minute

// An App reads an input as the consumer group ID, and answers each message on
// Output, or on its blends, with a squint.source header. Its own topics' names start with ID and a dash.
type App struct {
	ID, Output, StateDir string
	Input                *Input
	Process              *testkit.Process // the latest
	Binary               string           // of squint; empty for this checkout's

	rig            *Rig
	http           string
	removeStateDir func()
}

// NewApp prepares an output topic and a state folder. It starts nothing.
func (in *Input) NewApp(ctx context.Context, name string) (a *App, err error) {
	a = &App{ID: in.rig.name(name), Input: in, rig: in.rig}
	a.Output = a.ID + "-weights"
	// What the operator would create, here so that every contestant has the same.
	settings := map[string]*string{"cleanup.policy": new("compact"), "max.message.bytes": new("4194304"), "min.compaction.lag.ms": new("86400000")}
	if err := a.rig.createTopic(ctx, a.Output, in.Partitions, settings); err != nil {
		return nil, err
	}
	a.StateDir, a.removeStateDir, err = testkit.TempDir(a.ID)
	return a, err
}

// Start runs cmd as the application's process.
func (a *App) Start(cmd *exec.Cmd) (err error) {
	a.Process, err = testkit.Start(cmd)
	return err
}

// Delete kills the application and removes its topics and its state.
func (a *App) Delete(ctx context.Context) {
	if a.Process != nil {
		a.Process.Kill()
	}
	a.removeStateDir()
	a.rig.deleteTopics(ctx, func(name string) bool { return strings.HasPrefix(name, a.ID+"-") })
}

// Blends names the topic of blends.
func (a *App) Blends() string { return a.ID + "-blends" }

// NoDeadLetters returns an error if squint has refused a message, which would have been cheap.
func (a *App) NoDeadLetters(ctx context.Context) error {
	if a.http == "" {
		return nil
	}
	letters, _, err := a.rig.TopicSize(ctx, a.ID+"-dead-letters")
	if letters > 0 {
		return fmt.Errorf("%s has dead letters", a.ID)
	}
	return err
}

// Verify returns an error unless exactly the messages whose offsets are
// committed are answered, each once. The application must have stopped, or have
// nothing left to do.
func (a *App) Verify(ctx context.Context) error {
	time.Sleep(500 * time.Millisecond) // for the markers of a last commit
	offsets, err := a.committed(ctx)
	if err != nil {
		return err
	}
	return a.answers(ctx, offsets, func(int, time.Time) {})
}

// Answers reads committed answers until each of the first count messages has
// one, and tells visit when each arrived. A second answer is an error.
func (a *App) Answers(ctx context.Context, count int, visit func(message int, arrived time.Time)) error {
	ends := make([]int, a.Input.Partitions)
	for partition := range ends {
		ends[partition] = (count - partition + len(ends) - 1) / len(ends)
	}
	return a.answers(ctx, ends, visit)
}

// answers is for the messages before an offset on each partition.
func (a *App) answers(ctx context.Context, ends []int, visit func(message int, arrived time.Time)) error {
	topics := []string{a.Output}
	if a.Input.Open > 0 {
		topics = append(topics, a.Blends())
	}
	reader, err := a.rig.client(
		kgo.ConsumeTopics(topics...),
		kgo.FetchIsolationLevel(kgo.ReadCommitted()),
		kgo.FetchMaxWait(500*time.Millisecond),
	)
	if err != nil {
		return err
	}
	defer reader.Close()

	answered, count := make([]bool, slices.Max(ends)*len(ends)), 0
	for _, end := range ends {
		count += end
	}
	for missing := count; ; {
		wait := patience
		if missing == 0 {
			wait = time.Second // for a surplus to show
		}
		poll, cancel := context.WithTimeout(ctx, wait)
		fetches := reader.PollFetches(poll)
		arrived := time.Now()
		cancel()
		if err := fetches.Err(); err != nil && missing > 0 {
			return fmt.Errorf("%s left %d of %d messages unanswered: %w", a.ID, missing, count, err)
		} else if err != nil {
			return ctx.Err()
		}
		for record := range fetches.RecordsAll() {
			n := a.Input.source(record)
			if n < 0 || n/len(ends) >= ends[n%len(ends)] || answered[n] {
				return fmt.Errorf("%s wrote a second answer, or one to no message, at %d:%d", a.ID, record.Partition, record.Offset)
			}
			answered[n] = true
			missing--
			visit(n, arrived)
		}
	}
}

// source returns the number of the message that a record answers, or -1.
func (in *Input) source(answer *kgo.Record) int {
	if len(answer.Value) == 0 || len(answer.Headers) != 1 || answer.Headers[0].Key != codec.HeaderSource {
		return -1
	}
	partitionText, offsetText, _ := strings.Cut(string(answer.Headers[0].Value), ":")
	partition, badPartition := strconv.Atoi(partitionText)
	offset, badOffset := strconv.Atoi(offsetText)
	n := offset*in.Partitions + partition
	if badPartition != nil || badOffset != nil || n < 0 || string(answer.Key) != string(in.keys[n%in.Streams]) {
		return -1
	}
	return n
}
