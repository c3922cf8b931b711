package render

import (
	"encoding/base64"
	"io"
	"strconv"

	"github.com/squintstream/squintstream/internal/wire/jsontext"
)

// A DeadLetter is a message that the operator rejected, and why.
type DeadLetter struct {
	Key, Value             []byte
	Source, Reason, Detail string
	Truncated              bool
}

// DeadLetters prints rejected messages.
type DeadLetters struct{ *printer }

// NewDeadLetters returns a printer of dead letters. Call Flush to see them.
func NewDeadLetters(w io.Writer, format Format) *DeadLetters {
	return &DeadLetters{newPrinter(w, format,
		[]string{"stream", "source", "reason", "detail", "bytes", "truncated"},
		[]Column{{Title: "STREAM", Width: 12}, {Title: "SOURCE", Width: 8}, {Title: "REASON", Width: 12}, {Title: "DETAIL"}})}
}

// Write prints one dead letter. Only JSON Lines carry the message itself.
func (p *DeadLetters) Write(d DeadLetter) error {
	switch p.format {
	case JSONL:
		return p.line(appendDeadLetter(p.out.AvailableBuffer(), d))
	case CSV:
		return p.record(Cell(string(d.Key)), Cell(d.Source), Cell(d.Reason), Cell(d.Detail),
			strconv.Itoa(len(d.Value)), strconv.FormatBool(d.Truncated))
	default:
		return p.row(Clip(string(d.Key), 64), d.Source, d.Reason, d.Detail)
	}
}

func appendDeadLetter(dst []byte, d DeadLetter) []byte {
	dst = jsontext.AppendString(append(dst, `{"stream":`...), string(d.Key))
	dst = jsontext.AppendString(append(dst, `,"source":`...), d.Source)
	dst = jsontext.AppendString(append(dst, `,"reason":`...), d.Reason)
	dst = jsontext.AppendString(append(dst, `,"detail":`...), d.Detail)
	dst = strconv.AppendBool(append(dst, `,"truncated":`...), d.Truncated)
	if d.Value == nil {
		return append(dst, `,"value":null}`...)
	}
	dst = base64.StdEncoding.AppendEncode(append(dst, `,"value":"`...), d.Value)
	return append(dst, `"}`...)
}
