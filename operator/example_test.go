package operator_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/kafka/embedded"
	"github.com/squintstream/squintstream/operator"
	"github.com/squintstream/squintstream/operator/client"
)

// An operator, a producer and a consumer in one process.
func Example() {
	broker, err := embedded.Start(0) // in your program, Kafka
	check(err)
	defer broker.Close()
	cluster := client.Cluster{Brokers: []string{broker.Addr()}}
	dir, err := os.MkdirTemp("", "squint")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	useIt := func() {
		defer stop()
		producer, err := client.NewProducer(ctx, cluster, client.ProducerOptions{})
		check(err)
		defer producer.Close()
		round := codec.Row{Round: 1, HasRound: true, Experts: []string{"arima", "naive"}, Values: []float64{0.1, 0.9}}
		check(producer.Send(ctx, client.Message{Stream: "paris", Input: codec.Input{Rows: []codec.Row{round}}}))

		check(client.Follow(ctx, cluster, client.FollowOptions{FromBeginning: true}, func(update client.Update) error {
			fmt.Printf("%s %s %.2f\n", update.Stream, update.Rounds[0].Experts, update.Rounds[0].Weights)
			stop()
			return nil
		}))
	}
	check(operator.Run(ctx, operator.Config{
		Cluster:  cluster,
		StateDir: dir,
		Logger:   slog.New(slog.DiscardHandler),
		Ready:    func() { go useIt() },
	}))
	// Output: paris [arima naive] [0.55 0.45]
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
