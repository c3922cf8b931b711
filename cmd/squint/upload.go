package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/internal/render"
	"github.com/squintstream/squintstream/internal/stream"
	"github.com/squintstream/squintstream/operator/client"
	"github.com/squintstream/squintstream/operator/squint"
)

const (
	// batchBytes of whole messages make a request worth its round trip.
	batchBytes = 4 << 20
	// heldBytes bounds the rows that wait for their messages to fill.
	heldBytes = 32 << 20

	// From a pipe, a whole message waits wholeLinger for company, and one that
	// is not full waits partLinger for more rows.
	wholeLinger = 20 * time.Millisecond
	partLinger  = 500 * time.Millisecond

	// sendGrace is how long the rows already read may take after an interrupt.
	sendGrace = 10 * time.Second
)

// An upload groups a file's rows into messages, and those into batches. Each
// stream's rows keep their order.
type upload struct {
	command  sendCmd
	file     *tableFile
	kind     codec.Input // without rows
	settings map[string]string
	send     func(context.Context, ...client.Message) error

	open                  map[string][]codec.Row    // by stream, the rows of a message that is not full
	unblended             map[string]map[int64]bool // by live stream, the rounds that those rows have forecasts for
	whole                 []client.Message
	openBytes, wholeBytes int

	sent             map[string]bool // by stream; false while its first message waits
	rows, messages   int             // sent
	lastLine         int             // read
	unnumbered, wild bool            // a row had no round; a loss was outside 0:1
}

func newUpload(c sendCmd, file *tableFile, send func(context.Context, ...client.Message) error) *upload {
	u := &upload{
		command: c, file: file, kind: codec.Input{Forecasts: file.Forecasts(), Live: file.OpenRounds() > 0}, settings: c.Learner.given(), send: send,
		open: map[string][]codec.Row{}, unblended: map[string]map[int64]bool{}, sent: map[string]bool{},
	}
	// Actuals alone are for streams that exist, whatever their setting is.
	isDefault := file.Rolling() && file.OpenRounds() == squint.RollingOpenRounds
	if u.kind.Live && c.Learner.OpenRounds == "" && file.HasForecasts() && !isDefault {
		u.settings["open-rounds"] = strconv.Itoa(file.OpenRounds())
		file.progress.say(fmt.Sprintf("The streams are live, with %d open rounds. If they exist with another number, pass it as --open-rounds.", file.OpenRounds()))
	}
	if u.kind.Live && !file.Rolling() && file.HasForecasts() && !file.HasActuals() && !file.HasHorizons() {
		file.progress.say("These forecasts have no horizons, so they get none of the weights that a history with cutoffs or horizons has taught. " +
			"To learn from both, send both with --algorithm rolling.")
	}
	return u
}

// run sends every row up to the file's end, a bad line or an interrupt, so that
// what was sent is always the start of the file.
func (u *upload) run(ctx context.Context) error {
	sending, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(sendGrace, stop) })()

	readErr, sendErr := u.relay(ctx, sending)
	if sendErr == nil {
		sendErr = u.flush(sending, true)
	}
	u.file.progress.hide()
	u.report(sendErr == nil && readErr != io.EOF)
	switch {
	case sendErr != nil && u.unnumbered:
		return fmt.Errorf("%w; more rows may have arrived, and would count twice if sent again: see squint state show, or delete the streams first", sendErr)
	case sendErr != nil:
		return fmt.Errorf("%w; more rows may have arrived, but they are numbered, so it is safe to send the file again", sendErr)
	case readErr != io.EOF:
		return readErr
	case u.rows == 0:
		return fmt.Errorf("%s has no rows", u.file.Name())
	}
	return nil
}

// relay passes rows on until reading or sending stops.
func (u *upload) relay(ctx, sending context.Context) (readErr, sendErr error) {
	// Reading has a goroutine to itself, since a pipe can block it for ever.
	records := make(chan table.Record, 256)
	var end error // set before records is closed
	reading, stop := context.WithCancel(sending)
	defer func() {
		if stop(); !u.file.Piped() { // a file is not closed under its reader
			for range records {
			}
		}
	}()
	go func() {
		defer close(records)
		for end = reading.Err(); end == nil; end = reading.Err() {
			var record table.Record
			if record, end = u.file.Read(); end != nil {
				return
			}
			record.Values = slices.Clone(record.Values)
			select {
			case records <- record:
			case <-reading.Done():
			}
		}
	}()

	var wholeDue, partDue <-chan time.Time
	for sendErr == nil {
		select {
		case <-ctx.Done():
			return errInterrupted, nil
		case <-wholeDue:
			wholeDue, sendErr = nil, u.flush(sending, false)
		case <-partDue:
			partDue, sendErr = nil, u.flush(sending, true)
		case record, more := <-records:
			if !more {
				return end, nil
			}
			if u.add(record); u.openBytes >= heldBytes || u.wholeBytes >= batchBytes {
				sendErr = u.flush(sending, u.openBytes >= heldBytes)
			}
			if u.file.Piped() && wholeDue == nil && len(u.whole) > 0 {
				wholeDue = time.After(wholeLinger)
			}
			if u.file.Piped() && partDue == nil && len(u.open) > 0 {
				partDue = time.After(partLinger)
			}
		}
	}
	return nil, sendErr
}

// rowBytes estimates the memory that a row takes until it is sent.
func rowBytes(row codec.Row) int { return 256 + 24*len(row.Values) }

func (u *upload) add(record table.Record) {
	u.lastLine = record.Line
	u.unnumbered = u.unnumbered || !record.HasRound && !u.kind.Live
	u.wild = u.wild || slices.ContainsFunc(record.Values, func(v float64) bool { return v < 0 || v > 1 })
	if u.file.Rolling() {
		record.Row = record.RollingRow()
		u.keepIssuesApart(record)
	}
	if u.kind.Live {
		u.keepBlends(record)
	}
	u.open[record.Stream] = append(u.open[record.Stream], record.Row)
	u.openBytes += rowBytes(record.Row)
	if u.isFull(u.open[record.Stream]) {
		u.seal(record.Stream)
	}
}

// isFull says when a message takes no more rows. Unless a flag says otherwise, each row
// has its own, except that a rolling stream's forecasts wait for the rest of their issue.
func (u *upload) isFull(rows []codec.Row) bool {
	if most := u.command.RowsPerMessage; most != nil {
		return len(rows) == *most
	}
	return !u.file.Rolling() || !math.IsNaN(rows[len(rows)-1].Actual)
}

// keepIssuesApart starts a new message where an issue ends, so that each is answered.
func (u *upload) keepIssuesApart(record table.Record) {
	rows := u.open[record.Stream]
	if len(rows) == 0 || !math.IsNaN(rows[len(rows)-1].Actual) {
		return
	}
	if !math.IsNaN(record.Actual) || record.Row.Issued != rows[len(rows)-1].Issued {
		u.seal(record.Stream)
	}
}

// keepBlends starts a new message where a row would close or expire a round that
// has forecasts in the open one, since only rounds that stay open get a blend.
func (u *upload) keepBlends(record table.Record) {
	round, _ := stream.RoundOf(&record.Row)
	rounds := u.unblended[record.Stream]
	closes := !math.IsNaN(record.Actual)
	held := len(u.open[record.Stream]) // each of these rows may open a round
	if u.file.Rolling() {
		held = len(rounds)
	}
	if rounds[round] && closes || !rounds[round] && len(rounds) > 0 && held >= u.file.OpenRounds() {
		u.seal(record.Stream)
	}
	if !closes {
		if u.unblended[record.Stream] == nil {
			u.unblended[record.Stream] = map[int64]bool{}
		}
		u.unblended[record.Stream][round] = true
	}
}

// seal makes a message of a stream's open rows.
func (u *upload) seal(stream string) {
	message := client.Message{Stream: stream, Settings: u.settings, Input: u.kind}
	message.Input.Rows = u.open[stream]
	// Only once: an expert that has values later on is to join anew, and stay.
	if _, started := u.sent[stream]; !started {
		message.Retire, u.sent[stream] = u.command.Retire, false
	}
	for _, row := range message.Input.Rows {
		u.openBytes -= rowBytes(row)
		u.wholeBytes += rowBytes(row)
	}
	delete(u.open, stream)
	delete(u.unblended, stream)
	u.whole = append(u.whole, message)
}

// flush sends the whole messages and, if all, the others too.
func (u *upload) flush(ctx context.Context, all bool) error {
	if all {
		for _, stream := range slices.Sorted(maps.Keys(u.open)) {
			u.seal(stream)
		}
	}
	if len(u.whole) == 0 {
		return nil
	}
	if err := u.send(ctx, u.whole...); err != nil {
		return err
	}
	for _, message := range u.whole {
		u.sent[message.Stream] = true
		u.rows += len(message.Input.Rows)
	}
	u.messages += len(u.whole)
	u.whole, u.wholeBytes = nil, 0
	return nil
}

// report says what was sent, and if early, where the file was left.
func (u *upload) report(early bool) {
	say := u.file.progress.say
	if u.rows == 0 {
		say("Sent nothing.")
		return
	}
	maps.DeleteFunc(u.sent, func(_ string, sent bool) bool { return !sent })
	summary := fmt.Sprintf("Sent %s of %s in %s to %s",
		render.Count(u.rows, "row"), render.Count(len(u.sent), "stream"), render.Count(u.messages, "message"), u.command.Input)
	if early && u.file.Reordered() {
		summary += ", which is not all"
	} else if early {
		summary += fmt.Sprintf(": all up to and including %s, and none after it", u.file.Where(u.lastLine))
	}
	say(summary + ".")
	if u.unnumbered {
		say("Rows without a round count again if they are sent again.")
	}
	if u.wild && !u.kind.Forecasts && u.command.Learner.LossRange == "" {
		say("Some losses are outside 0:1, the default --loss-range. If they are forecasts, name the column of actuals with --actual or, if the actuals come later, pass --open-rounds or --algorithm rolling. See whether the operator took them with: squint tail --dead-letters --from-beginning --exit")
	}
}
