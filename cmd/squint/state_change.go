package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/admin/command"
	"github.com/squintstream/squintstream/internal/admin/snapshot"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/stream/step"
)

// requestFlags say whose streams a command is sent to. The operator does the
// work, as for any other message.
type requestFlags struct {
	AppID string        `name:"app-id" default:"squint" help:"The application whose streams these are."`
	Input string        `default:"losses" help:"Its input topic."`
	Wait  time.Duration `default:"30s" help:"How long to wait for a running operator's answers. 0 does not wait."`

	kafkaFlags `embed:""`
}

func (f requestFlags) withSnapshot(ctx context.Context, use func(*kafka.Client, *snapshot.Snapshot) error) error {
	if f.Wait < 0 {
		return errors.New("--wait must be 0 or more, such as 30s")
	}
	client, err := f.dial(ctx)
	if err != nil {
		return err
	}
	defer client.Close()
	committed, err := snapshot.FromKafka(ctx, client, f.AppID)
	if err != nil {
		return err
	}
	defer committed.Close()
	return use(client, committed)
}

type streamChoice struct {
	Keys []string `arg:"" optional:"" name:"key" sep:"none" help:"The streams."`
	All  bool     `env:"-" help:"Every stream."`

	requestFlags `embed:""`
}

// ask sends the same headers to the chosen streams, and reports what came of it.
func (c streamChoice) ask(ctx context.Context, out streams, what string, alters bool, headers []step.Header) error {
	if c.All == (len(c.Keys) > 0) {
		return errors.New("name the streams, or else give --all")
	}
	return c.withSnapshot(ctx, func(client *kafka.Client, committed *snapshot.Snapshot) (err error) {
		request := command.Request{Input: c.Input, Headers: func(*codec.State) []step.Header { return headers }}
		if !c.All {
			if request.Which, err = committed.Named(c.Keys); err != nil {
				return err
			}
		}
		sent, err := command.Send(ctx, client, committed, request)
		if err != nil {
			return err
		}
		report := fmt.Sprintf("Asked %s to %s.", render.Count(sent.Messages, "stream"), what)
		if alters {
			report += fmt.Sprintf(" As of the last commit, that changes %d.", sent.Changing)
		}
		out.say("%s", report)
		if sent.Forgetting > 0 {
			out.say("The new prior throws away all learning in %s. The weights start again from it, though the count of rounds goes on.", render.Count(sent.Forgetting, "stream"))
		}
		return c.await(ctx, out, sent)
	})
}

type stateChangeCmd struct {
	streamChoice `embed:""`
	learnerFlags `embed:""`
}

// Help follows the command's summary under --help.
func (*stateChangeCmd) Help() string {
	return "Another --prior throws away all that a stream has learned: its weights start again from that prior. " +
		"Another --algorithm, --loss or --loss-range starts a new learner from the current weights. The other settings change in place."
}

func (c *stateChangeCmd) Run(ctx context.Context, out streams, line *kong.Context) error {
	// Only what was typed counts. In an operator's pod the environment has all
	// its settings, and changing one by accident can start a learner afresh.
	given := c.given()
	maps.DeleteFunc(given, func(name, _ string) bool {
		return !slices.ContainsFunc(line.Path, func(p *kong.Path) bool { return p.Flag != nil && p.Flag.Name == name })
	})
	if len(given) == 0 {
		return errors.New("give the settings to change as flags, such as --algorithm adaptive; variables do not count here")
	}
	if _, err := c.settings(); err != nil {
		return err
	}
	headers, what := step.Commands{Change: true}.Headers(), "change to"
	for _, name := range slices.Sorted(maps.Keys(given)) {
		headers = append(headers, step.Header{Key: codec.HeaderPrefix + name, Value: []byte(given[name])})
		what += fmt.Sprintf(" --%s %s", name, given[name])
	}
	return c.ask(ctx, out, what, true, headers)
}

type stateRenameCmd struct {
	Old          string `arg:"" help:"The model's name until now."`
	New          string `arg:"" help:"Its new name. A model that already has it is retired."`
	streamChoice `embed:""`
}

func (c *stateRenameCmd) Run(ctx context.Context, out streams) error {
	headers := step.Commands{Rename: map[string]string{c.Old: c.New}}.Headers()
	return c.ask(ctx, out, fmt.Sprintf("rename %q to %q", c.Old, c.New), true, headers)
}

type statePublishCmd struct {
	streamChoice `embed:""`
}

func (c *statePublishCmd) Run(ctx context.Context, out streams) error {
	return c.ask(ctx, out, "publish their weights", false, step.Commands{Publish: true}.Headers())
}

type statePruneCmd struct {
	Idle   string        `required:"" env:"-" placeholder:"AGE" help:"How long a stream must have been unchanged, such as 90d or 36h."`
	Delete bool          `env:"-" help:"Delete the streams that are listed, except any that wakes meanwhile."`
	Format render.Format `default:"table" enum:"table,jsonl" help:"One of ${enum}."`

	requestFlags `embed:""`
}

func (c *statePruneCmd) Run(ctx context.Context, out streams) error {
	age, err := parseAge(c.Idle)
	if err != nil {
		return err
	}
	since := time.Now().Add(-age)
	idle := func(e snapshot.Entry) bool { return !e.Changed.IsZero() && e.Changed.Before(since) }
	return c.withSnapshot(ctx, func(client *kafka.Client, committed *snapshot.Snapshot) error {
		listed, err := listStreams(out.stdout, c.Format, committed, idle)
		if err != nil {
			return err
		}
		if listed.streams == 0 {
			_, _ = fmt.Fprintf(out.stderr, "Found 0 streams unchanged for %s.\n", c.Idle)
			return nil
		}
		if !c.Delete {
			_, _ = fmt.Fprintf(out.stderr, "Found %s unchanged for %s. Nothing is deleted without --delete.\n", render.Count(listed.streams, "stream"), c.Idle)
			return nil
		}
		sent, err := command.Send(ctx, client, committed, command.Request{Input: c.Input, Which: idle, Headers: func(state *codec.State) []step.Header {
			return step.Commands{DeleteIf: step.Fingerprint(state)}.Headers()
		}})
		if err != nil {
			return err
		}
		out.say("Asked to delete %s. One that has woken stays, with the dead letter stream_changed.", render.Count(sent.Messages, "stream"))
		return c.await(ctx, out, sent)
	})
}

// parseAge reads a duration, or a number of days.
func parseAge(text string) (time.Duration, error) {
	const day = 24 * time.Hour
	age, err := time.ParseDuration(text)
	if number, inDays := strings.CutSuffix(text, "d"); inDays {
		var days uint64
		days, err = strconv.ParseUint(number, 10, 64)
		age = time.Duration(min(days, uint64(math.MaxInt64/day))) * day
	}
	if err != nil || age <= 0 {
		return 0, fmt.Errorf("--idle %q is no age; give whole days, such as 90d, or a time such as 36h", text)
	}
	return age, nil
}
