package history

import (
	"math"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/files/table"
	"github.com/squintstream/squintstream/internal/stream"
)

// A run is a stream's rows of forecasts since its last actual, in a table that does
// not say when they were made. They count as one issue while their rounds rise.
type run struct{ round, lead int64 }

// addLead gives a rolling stream's forecasts their lead and their stamp. With those,
// the rows mean the same however they are divided among messages.
func (r *Reader) addLead(record *table.Record) {
	if !math.IsNaN(record.Actual) {
		delete(r.runs, record.Stream)
		return
	}
	if !table.HasValue(record.Values) {
		return
	}
	switch {
	case r.shape.HasIssued: // dateIssues has set the lead.
		record.Row.Issued = codec.Stamp{At: record.Issued, Unit: codec.StampMicros}
		if r.shape.IssuedInRounds {
			record.Row.Issued.Unit = codec.StampRound
		}
	case record.Lane.HasHorizon:
		record.Lead = record.Lane.Horizon
	case r.options.Delay != nil:
		record.Lead = int64(*r.options.Delay) + 1
	case r.Piped():
		return // A pipe may run for ever without an actual, so its messages are its issues.
	default:
		record.Lead = r.continueRun(record)
	}
	record.HasLead = true
}

func (r *Reader) continueRun(record *table.Record) (lead int64) {
	round, _ := stream.RoundOf(&record.Row)
	last, running := r.runs[record.Stream]
	switch {
	case !running || round < last.round:
		lead = 1
	case round == last.round:
		lead = last.lead
	default:
		lead = last.lead + 1
	}
	if r.runs == nil {
		r.runs = map[string]run{}
	}
	r.runs[record.Stream] = run{round, lead}
	return lead
}
