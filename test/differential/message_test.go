//go:build external

package differential

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
)

// A stream collects the messages that a story sends under one key.
type stream struct {
	*rand.Rand
	key      string
	number   int      // among the streams of its story, from 0
	settings []string // as NAME=VALUE; they go with the first rows, and with some later ones
	messages []*kgo.Record
}

// chance is true once in so many times.
func (s *stream) chance(oneIn int) bool { return s.IntN(oneIn) == 0 }

// send adds a message. Each header is NAME=VALUE, without squint's prefix.
func (s *stream) send(value []byte, headers ...string) *kgo.Record {
	record := &kgo.Record{Key: []byte(s.key), Value: value}
	for _, header := range headers {
		name, text, _ := strings.Cut(header, "=")
		record.Headers = append(record.Headers, kgo.RecordHeader{Key: codec.HeaderPrefix + name, Value: []byte(text)})
	}
	s.messages = append(s.messages, record)
	return record
}

func (s *stream) text(value string, headers ...string) *kgo.Record {
	return s.send([]byte(value), headers...)
}

func (s *stream) command(headers ...string) { s.send([]byte{}, headers...) }

func (s *stream) delete() { s.send(nil) }

// retry sends the last message again.
func (s *stream) retry() {
	again := *s.messages[len(s.messages)-1]
	s.messages = append(s.messages, &again)
}

// change changes settings. Later rows stop repeating the old ones.
func (s *stream) change(settings ...string) {
	s.command(append([]string{"change=on"}, settings...)...)
	s.settings = nil
}

// rows sends rows as Arrow or as JSON.
func (s *stream) rows(in codec.Input, headers ...string) {
	if len(s.messages) == 0 || s.messages[len(s.messages)-1].Value == nil || s.chance(4) {
		headers = append(headers, s.settings...)
	}
	if s.chance(2) {
		s.send(asJSON(in), headers...)
		return
	}
	value, err := codec.AppendInput(nil, in)
	if err != nil {
		panic(err)
	}
	s.send(value, headers...)
}

func asJSON(in codec.Input) []byte {
	number := func(value float64) any {
		if math.IsNaN(value) {
			return nil
		}
		return value
	}
	var objects []map[string]any
	for _, row := range in.Rows {
		object := map[string]any{}
		for i, name := range row.Experts {
			object[name] = number(row.Values[i])
		}
		if row.HasRound {
			object["round"] = row.Round
		}
		if !row.Time.IsZero() {
			object["time"] = row.Time.Format(time.RFC3339)
		}
		if in.Forecasts {
			object["actual"] = number(row.Actual)
		}
		if row.Lane.HasHorizon {
			object["horizon"] = row.Lane.Horizon
		}
		if row.Lane.Quantile != 0 {
			object["quantile"] = row.Lane.Quantile
		}
		objects = append(objects, object)
	}
	var document any = objects
	if len(objects) == 1 {
		document = objects[0]
	}
	value, err := json.Marshal(document)
	if err != nil {
		panic(err)
	}
	return value
}

// traffic returns the messages of every story's streams. It shuffles the
// streams together, and keeps the order within each.
func traffic(seed uint64) []*kgo.Record {
	var queues [][]*kgo.Record
	var turns []int // one for each message, naming its queue
	for _, story := range stories {
		for number := range story.streams {
			s := story.newStream(seed, number)
			story.tell(s)
			for range s.messages {
				turns = append(turns, len(queues))
			}
			queues = append(queues, s.messages)
		}
	}
	rand.New(rand.NewPCG(seed, 0)).Shuffle(len(turns), func(i, j int) { turns[i], turns[j] = turns[j], turns[i] })
	var messages []*kgo.Record
	for _, turn := range turns {
		messages = append(messages, queues[turn][0])
		queues[turn] = queues[turn][1:]
	}
	return messages
}
