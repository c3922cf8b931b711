package command

import (
	"context"
	"fmt"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka"
	"github.com/squintstream/squintstream/internal/kafka/topics"
)

// mostNamed bounds the refusals that are kept whole. A million streams may refuse
// a command, and nearly always for the same cause.
const mostNamed = 20

// Refusal is why a stream does not take a command.
type Refusal struct {
	Stream string
	codec.Rejection
}

// Refusals counts the streams that do not take a command, and names the first.
type Refusals struct {
	Count    int
	ByReason map[string]int
	// Named has the first few, and always the first for each reason.
	Named []Refusal
}

func (r *Refusals) add(stream string, why codec.Rejection) {
	if r.ByReason == nil {
		r.ByReason = map[string]int{}
	}
	r.Count++
	r.ByReason[why.Reason]++
	if r.Count <= mostNamed || r.ByReason[why.Reason] == 1 {
		r.Named = append(r.Named, Refusal{stream, why})
	}
}

// deadLetters is where the operator's refusals of a request will appear.
type deadLetters struct {
	topic  kafka.Topic
	starts []int64 // by partition, where it ended before the request was sent
	err    error   // why the topic cannot be watched, such as a missing ACL
}

// markDeadLetters must be called before anything is sent. A failure is kept for
// later, since sending commands needs no access to the dead letters.
func markDeadLetters(ctx context.Context, client *kafka.Client, app string) deadLetters {
	topic, err := client.Topic(ctx, topics.DeadLetters(app))
	if err != nil {
		return deadLetters{err: err}
	}
	starts, err := offsets(ctx, client, topic, kafka.Stable)
	return deadLetters{topic, starts, err}
}

// markerWait bounds the wait for the markers of commits that have been seen in
// the changelog to reach the dead letters too.
const markerWait = 5 * time.Second

// readRefusals finds the request's dead letters. With an error, there may be more.
func (s *Sent) readRefusals(ctx context.Context) (refused Refusals, incomplete error) {
	if s.deadLetters.err != nil {
		return refused, s.deadLetters.err
	}
	deadline := time.Now().Add(markerWait)
	for index, offset := range s.deadLetters.starts {
		p := s.deadLetters.topic.Partition(int32(index))
		end, settled, err := s.client.SettledEnd(ctx, p, deadline)
		if err != nil {
			return refused, err
		}
		if !settled {
			incomplete = fmt.Errorf("an open transaction on %s hides what follows offset %d", p, end)
		}
		for offset < end {
			page, err := s.client.Fetch(ctx, p, offset, time.Second)
			if err != nil {
				return refused, err
			}
			if page.Dry() {
				return refused, fmt.Errorf("%s gave nothing at offset %d, though it ends at %d", p, offset, end)
			}
			offset = page.Next
			err = page.Each(func(letter *kafka.Record) error {
				if s.caused(letter) {
					refused.add(string(letter.Key), codec.Rejection{Reason: letter.Header(codec.HeaderReason), Detail: letter.Header(codec.HeaderDetail)})
				}
				return nil
			})
			if err != nil {
				return refused, err
			}
		}
	}
	return refused, incomplete
}

// caused reports whether a dead letter answers one of this request's commands.
// Other producers' messages may lie among those, so offsets alone cannot tell.
func (s *Sent) caused(letter *kafka.Record) bool {
	var partition uint
	var offset int64
	_, err := fmt.Sscanf(letter.Header(codec.HeaderSource), "%d:%d", &partition, &offset)
	if err != nil || partition >= uint(len(s.partitions)) {
		return false
	}
	if p := s.partitions[partition]; offset < p.from || offset >= p.to {
		return false
	}
	if id := letter.Header(requestHeader); id != "" {
		return id == s.id
	}
	// A letter that is too large for its topic loses its headers, and keeps the
	// size of its value. A command's value is empty.
	return letter.Header(codec.HeaderTruncated) == "0" && len(letter.Key) > 0
}
