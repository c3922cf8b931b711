// Command forecast scores each algorithm on the histories in SQUINT_TEST_DATA,
// beside the plain average, the median and MLpol. docs/accuracy.md holds the
// results, and credits the data.
//
// # The files
//
// A set with one horizon at a time is a wide CSV file, NAME.csv. It has the
// columns stream and actual, a column for each model and, if it has quantiles,
// the columns round and quantile. Two sets are read as they were published.
//
//	prices-de        24 streams, one for each hour, of 728 days and 8 models
//	prices-np        the same for Nord Pool, without its two ensembles, from
//	                 Forecasts_NP_DNN_LEAR_ensembles.csv as published
//	french-load      398 days and 65 models
//	polls            1,001 days of 5 pollsters, against FiveThirtyEight's estimate
//	groundwater      5 wells, simulated by 17 teams
//	innsbruck        2,749 minimum temperatures, and 11 members of a weather ensemble
//	retail           20 streams of 20 weeks and 8 models, from nixtla-cv.csv as published
//	covid-medians    53 places, 1 and 3 weeks ahead, from 19 teams that come and go
//	covid-quantiles  the same for 10 places, at 23 quantiles
//
// A rolling set is two files in the folder rolling. NAME.parquet has the columns
// stream, round, issued, horizon and quantile, and one for each model.
// NAME.actuals.parquet has the actuals. The sets look this many rounds ahead:
// daily 14, covid 4, intraday 12, m4-hourly 24, m4-weekly 13, aus-retail 12 and
// car-parts 6.
//
// # The method
//
// A score covers all rounds, from the first. A model with no forecast in a round
// is left out of it, by every method.
//
// A COVID forecast for h weeks ahead is issued before the actuals of the h − 1
// rounds before it, and retail issues four weeks at once. In the other CSV files,
// each actual is known before the stream's next forecast.
//
// MLpol's weights are in proportion to max(R,0) / (Σr² + the largest r² so far),
// on the loss's gradient.
package main

import (
	"fmt"
	"log"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/squintstream/squintstream/test/bench/internal/rig"
)

var (
	plainAverage = fixed(average).as("Average")
	rival        = baseline("MLpol", newMLPol)
	hub          = fixed(func(l lane) float64 { return l.hub }).as("the hub's blend")
	variant      = ours("variant", "")
	adaptive     = ours("adaptive", "algorithm=adaptive")
	debiased     = ours("adaptive, debias", "algorithm=adaptive debias=on")
	unguarded    = ours("guard off", "algorithm=adaptive guard=off")

	methods = []method{plainAverage, fixed(median).as("Median"), rival, ours("original", "algorithm=original"), variant, adaptive, debiased}
)

func main() {
	log.SetFlags(0)
	folder := os.Getenv("SQUINT_TEST_DATA")
	if folder == "" {
		log.Fatal("set SQUINT_TEST_DATA to the folder with the files that docs/accuracy.md lists")
	}
	var sets []*set
	for _, source := range sources {
		s, err := source.read(folder)
		if err != nil {
			log.Fatal(err)
		}
		sets = append(sets, s)
	}

	if err := printRolling(folder); err != nil {
		log.Fatal(err)
	}
	printPooled("Pooled over streams", sets, methods)
	printRatios("Over MLpol's", sets, slices.DeleteFunc(slices.Clone(methods), func(m method) bool { return m.name == rival.name }), rival)
	quantiles := *sets[len(sets)-1]
	quantiles.name, quantiles.besideHub = "where it has a blend", true
	printRatios("Over the hub's", []*set{&quantiles}, methods, hub)
	printRatios("Over adaptive's", sets, []method{unguarded, debiased, ours("discount 0.99", "algorithm=adaptive discount=0.99")}, adaptive)
	printRatios("Over variant's", sets, []method{ours("guard on", "guard=on"), ours("debias on", "debias=on"), ours("variant, discount 0.99", "discount=0.99")}, variant)
	printPooled("Made up", madeUpSets(), []method{rival, variant, adaptive, unguarded, debiased})
}

var scores = map[[2]string]score{}

func scoreOf(s *set, m method) score {
	key := [2]string{s.name, m.name}
	if _, done := scores[key]; !done {
		result, err := s.score(m)
		if err != nil {
			log.Fatal(err)
		}
		scores[key] = result
	}
	return scores[key]
}

func newTable(title string, methods []method) *rig.Table {
	for _, m := range methods {
		title += "|" + m.name
	}
	return rig.NewTable(title)
}

func printPooled(title string, sets []*set, methods []method) {
	table := newTable(title, methods)
	for _, s := range sets {
		row := []string{s.name}
		for _, m := range methods {
			x := scoreOf(s, m).pooled
			row = append(row, strconv.FormatFloat(x, 'f', max(3-int(math.Floor(math.Log10(x))), 0), 64)) // four digits
		}
		table.Add("%s", strings.Join(row, "|"))
	}
	table.Print()
}

// printRatios gives geometric means over the streams, and how many streams won.
func printRatios(title string, sets []*set, methods []method, base method) {
	table, ratios := newTable(title, methods), make([][]float64, len(methods))
	for _, s := range sets {
		row := s.name
		for i, m := range methods {
			ratio, wins := scoreOf(s, m).over(scoreOf(s, base))
			ratios[i] = append(ratios[i], ratio)
			row += fmt.Sprintf("|%.3f (%d/%d)", ratio, wins, len(s.streams))
		}
		table.Add("%s", row)
	}
	if len(sets) > 1 {
		row := "All sets"
		for _, column := range ratios {
			row += fmt.Sprintf("|%.3f", geometricMean(column))
		}
		table.Add("%s", row)
	}
	table.Print()
}
