// Command forecast scores each algorithm on the histories in SQUINT_TEST_DATA,
// beside the plain average, the median and MLpol. docs/accuracy.md says what the
// files are, and holds the results.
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
