package squint_test

import (
	"fmt"
	"log"
	"math"

	"github.com/squintstream/squintstream/operator/squint"
)

func Example() {
	learner, err := squint.New(squint.Settings{})
	if err != nil {
		log.Fatal(err)
	}
	experts := []string{"steady", "erratic", "poor"}
	for round := range 200 {
		losses := []float64{0.3, float64(round % 2), 0.8}
		if _, err := learner.Update(squint.Round{Experts: experts, Values: losses}); err != nil {
			log.Fatal(err)
		}
	}
	leader, regret, bound := learner.Regret()
	fmt.Printf("%s have %.2f\n", learner.Experts(), learner.Weights())
	fmt.Printf("regret against %s: %.1f, guaranteed at most %.1f\n", leader, regret, bound)
	// Output:
	// [steady erratic poor] have [0.99 0.01 0.00]
	// regret against steady: 6.7, guaranteed at most 26.1
}

// One forecaster is too high and the other too low. The learner finds the blend
// that beats them both.
func Example_forecasts() {
	learner, err := squint.New(squint.Settings{Forecasts: true})
	if err != nil {
		log.Fatal(err)
	}
	var outcome squint.Outcome
	for day := range 500 {
		actual := 100 + 10*math.Sin(float64(day))
		outcome, err = learner.Update(squint.Round{
			Experts: []string{"high", "low"},
			Values:  []float64{actual + 1, actual - 3},
			Actual:  actual,
		})
		if err != nil {
			log.Fatal(err)
		}
	}
	fmt.Printf("weights %.2f, squared error %.2f\n", learner.Weights(), outcome.Loss)
	// Output:
	// weights [0.75 0.25], squared error 0.00
}

// A live learner blends before the actual is known, and is scored on that blend
// later. Under Adaptive, the guard leaves out a model that has broken.
func ExampleLearner_Blend() {
	learner, err := squint.New(squint.Settings{Algorithm: squint.Adaptive, Forecasts: true, OpenRounds: 7})
	if err != nil {
		log.Fatal(err)
	}
	experts, forecasts := []string{"arima", "ets", "broken"}, []float64{98, 104, 1e6}
	weights := make([]float64, len(experts))
	blend, err := learner.Blend(experts, forecasts, weights)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("issued %.0f with %.1f\n", blend.Forecast, weights)

	outcome, err := learner.Update(squint.Round{Experts: experts, Values: forecasts, Actual: 99, Issued: blend.Forecast, HasIssued: true})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("squared error %.0f, set aside %s\n", outcome.Loss, learner.SetAside())
	// Output:
	// issued 101 with [0.5 0.5 -1.0]
	// squared error 4, set aside [broken]
}
