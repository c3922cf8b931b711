package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/squintstream/squintstream/internal/admin/command"
	"github.com/squintstream/squintstream/internal/render"
)

// say prints a line on standard error, in which users' text stays text.
func (out streams) say(format string, args ...any) {
	_, _ = fmt.Fprintln(out.stderr, render.Text(fmt.Sprintf(format, args...)))
}

// await tells what became of a request, and fails if any stream refused it.
// Commands that still wait, or whose answers cannot be read, are no failure:
// they were sent, and scripts send them while the operator is down.
func (f requestFlags) await(ctx context.Context, out streams, sent *command.Sent) error {
	var failures []error
	if sent.LeftOut.Count > 0 {
		nameRefusals(out, "Left out", sent.LeftOut)
		failures = append(failures, fmt.Errorf("left out %s that would refuse", render.Count(sent.LeftOut.Count, "stream")))
	}
	if sent.Messages == 0 {
		return errors.Join(failures...)
	}

	answers := sent.Await(ctx, f.Wait)
	nameRefusals(out, "Refused", answers.Refused)
	if answers.Waiting > 0 {
		out.say("%s", f.describeWaiting(answers))
	} else {
		out.say("The operator has answered %s.", render.Count(sent.Messages, "command"))
	}
	if answers.Unchecked != nil {
		out.say("Could not check whether it refused any: %v.", answers.Unchecked)
	}
	if answers.Waiting > 0 || answers.Unchecked != nil || answers.Refused.Count > len(answers.Refused.Named) {
		out.say("Each refusal is a dead letter, which `squint tail --dead-letters --exit --app-id %s` prints.", f.AppID)
	}

	if answers.Refused.Count > 0 {
		failures = append(failures, fmt.Errorf("the operator refused %d of %s", answers.Refused.Count, render.Count(sent.Messages, "command")))
	}
	if ctx.Err() != nil {
		failures = append(failures, errInterrupted)
	}
	return errors.Join(failures...)
}

func (f requestFlags) describeWaiting(answers command.Answers) string {
	commands := render.Count(answers.Waiting, "command")
	switch {
	case f.Wait == 0:
		return fmt.Sprintf("Left %s waiting in %s.", commands, f.Input)
	case answers.Stopped:
		return fmt.Sprintf("No operator is running, which leaves %s waiting in %s until one starts.", commands, f.Input)
	case answers.Unknown != nil:
		return fmt.Sprintf("No answer came for up to %s, still waiting in %s. Could not check on the operator: %v.", commands, f.Input, answers.Unknown)
	}
	return fmt.Sprintf("No answer came within --wait %v for up to %s, still waiting in %s. The operator has up to %s to go on the partitions %v. "+
		"If it has no backlog, its log says why they are parked.",
		f.Wait, commands, f.Input, render.Count(answers.Backlog, "message"), answers.Partitions)
}

func nameRefusals(out streams, verb string, refusals command.Refusals) {
	unnamed := maps.Clone(refusals.ByReason)
	for _, refusal := range refusals.Named {
		out.say("%s: stream %q: %s: %s", verb, refusal.Stream, refusal.Reason, refusal.Detail)
		unnamed[refusal.Reason]--
	}
	var rest []string
	for _, reason := range slices.Sorted(maps.Keys(unnamed)) {
		if unnamed[reason] > 0 {
			rest = append(rest, fmt.Sprintf("%d more with %s", unnamed[reason], reason))
		}
	}
	if len(rest) > 0 {
		out.say("%s: %s", verb, strings.Join(rest, ", "))
	}
}
