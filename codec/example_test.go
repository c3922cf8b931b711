package codec_test

import (
	"fmt"
	"log"
	"math"

	"github.com/squintstream/squintstream/codec"
)

// A producer writes an input message, and can check it as the operator would.
func Example() {
	value, err := codec.AppendInput(nil, codec.Input{Rows: []codec.Row{{
		Round: 1, HasRound: true,
		Experts: []string{"arima", "prophet", "naive"},
		Values:  []float64{0.2, 0.4, math.NaN()}, // naive is asleep
	}}})
	if err != nil {
		log.Fatal(err)
	}

	var decoder codec.Decoder
	in, err := decoder.Input("store-17", value)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(in.Rows[0].Round, in.Rows[0].Experts, in.Rows[0].Values)

	_, err = decoder.Input("store-17", []byte("0.2,0.4"))
	fmt.Println(err)
	// Output:
	// 1 [arima prophet naive] [0.2 0.4 NaN]
	// bad_arrow: the value is not Arrow IPC: it starts with "0.2,0.4"; send one whole Arrow IPC stream or file as the value, or JSON
}

func ExampleDecodeWeights() {
	// A value from the output topic.
	value := new(codec.Encoder).AppendWeights(nil, []codec.Weights{
		{Round: 8, Experts: []string{"arima", "prophet"}, Weights: []float64{0.75, 0.25}},
	})

	rows, err := codec.DecodeWeights(value)
	if err != nil {
		log.Fatal(err)
	}
	latest := rows[len(rows)-1]
	for i, expert := range latest.Experts {
		fmt.Println(expert, latest.Weights[i])
	}
	// Output:
	// arima 0.75
	// prophet 0.25
}
