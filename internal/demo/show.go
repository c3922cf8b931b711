package demo

import (
	"context"
	"slices"
	"time"

	"github.com/squintstream/squintstream/operator/client"
)

// A show sends the feed, and displays the operator's committed answers.
type show struct {
	*display
	spawn    func(job func() error)
	producer *client.Producer
	blends   chan client.Blends
	weights  chan client.Update
}

func streamIndex(name string) int {
	return slices.IndexFunc(simulated, func(s series) bool { return s.name == name })
}

// follow passes on the answers to the feed, and no others: anyone on this host
// can reach the broker.
func (s *show) follow(ctx context.Context, cluster client.Cluster) {
	s.spawn(func() error {
		return client.FollowBlends(ctx, cluster, client.FollowOptions{Topic: blends, FromBeginning: true}, func(b client.Blends) error {
			return pass(ctx, s.blends, b, b.Stream == nightStream && len(b.Rows) >= daysAhead || streamIndex(b.Stream) >= 0 && len(b.Rows) == 1)
		})
	})
	s.spawn(func() error {
		return client.Follow(ctx, cluster, client.FollowOptions{Topic: output, FromBeginning: true}, func(u client.Update) error {
			isOurs := u.Stream == nightStream || u.Stream == lossStream || streamIndex(u.Stream) >= 0
			return pass(ctx, s.weights, u, isOurs && len(u.Rounds) > 0)
		})
	})
}

func pass[T any](ctx context.Context, to chan<- T, answer T, wanted bool) error {
	if wanted {
		select {
		case to <- answer:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

func (s *show) play(ctx context.Context, cluster client.Cluster) (err error) {
	if s.producer, err = client.NewProducer(ctx, cluster, client.ProducerOptions{Topic: input}); err != nil {
		return err
	}
	defer s.producer.Close()

	if err := s.playScenes(ctx); err != nil {
		return err
	}
	err = s.printf("\nNow %d days of %d streams, each day forecast once, under the adaptive algorithm.\nAfter day %d each stream changes its ways, and the weights follow.\n\n", days, len(simulated), changeDay)
	if err != nil {
		return err
	}
	all := messagesOf(s.feed)
	s.spawn(func() error {
		start, batch := time.Now().Add(s.Duration/8), len(all)/frames
		for n := range frames {
			due := start.Add(s.Duration * time.Duration(n) / frames)
			if err := s.send(ctx, due, all[n*batch:(n+1)*batch]...); err != nil {
				return err
			}
		}
		return nil
	})
	for range all { // each has one answer
		if err := s.receive(ctx); err != nil {
			return err
		}
	}
	return s.conclude()
}

func (s *show) send(ctx context.Context, due time.Time, messages ...client.Message) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(time.Until(due)):
		return s.producer.Send(ctx, messages...)
	}
}

func (s *show) receive(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case b := <-s.blends:
		s.addBlend(streamIndex(b.Stream), b.Rows[0])
		return nil
	case u := <-s.weights:
		return s.addWeights(streamIndex(u.Stream), u.Rounds[0])
	}
}
