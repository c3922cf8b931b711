package codec

import (
	"errors"
	"slices"
	"strconv"
	"sync"

	"github.com/apache/arrow/go/v17/arrow"

	"github.com/squintstream/squintstream/internal/wire/arrowsafe"
)

// The output messages' version, in their schema's metadata.
const (
	formatKey     = "squint.format"
	weightsFormat = 1
)

// ErrNewerFormat marks a state record or an output message that a later version
// of squintstream wrote.
var ErrNewerFormat = errors.New("written by a newer version of squintstream")

// The columns that an answer can have, be it of weights or of blends.
const (
	outRound = iota
	outTime
	outExperts
	outWeights
	outLoss
	outForecast
	outRegret
	outBound
	outHorizon
	outQuantile
	outOffset
	outSetAside
	outMedian
	outWaiting
	outCount
)

var outFields = [outCount]arrow.Field{
	outRound:    {Name: "round", Type: arrow.PrimitiveTypes.Int64},
	outTime:     {Name: "time", Type: timeType, Nullable: true},
	outExperts:  {Name: "experts", Type: textListType},
	outWeights:  {Name: "weights", Type: floatListType},
	outLoss:     {Name: "loss", Type: arrow.PrimitiveTypes.Float64, Nullable: true},
	outForecast: {Name: "forecast", Type: arrow.PrimitiveTypes.Float64, Nullable: true},
	outRegret:   {Name: "regret", Type: arrow.PrimitiveTypes.Float64, Nullable: true},
	outBound:    {Name: "bound", Type: arrow.PrimitiveTypes.Float64, Nullable: true},
	outHorizon:  {Name: "horizon", Type: arrow.PrimitiveTypes.Int64, Nullable: true},
	outQuantile: {Name: "quantile", Type: arrow.PrimitiveTypes.Float64, Nullable: true},
	outOffset:   {Name: "offset", Type: arrow.PrimitiveTypes.Float64, Nullable: true},
	outSetAside: {Name: "set_aside", Type: textListType},
	outMedian:   {Name: "median", Type: arrow.PrimitiveTypes.Float64, Nullable: true},
	outWaiting:  {Name: "waiting", Type: textListType},
}

// A layout says which columns an answer has. The zero value is the weights of a
// stream that uses no setting which adds one.
type layout uint8

const (
	ofBlends layout = 1 << iota
	withLanes
	withOffset
	withSetAside
	ofRolling // adds the median to weights, and waiting to blends
	layoutCount
)

func (w *Weights) layout() (l layout) {
	if w.Live {
		l |= withLanes
	}
	if w.HasOffset {
		l |= withOffset
	}
	if w.SetAside != nil {
		l |= withSetAside
	}
	if w.HasMedian {
		l |= ofRolling
	}
	return l
}

// columns lists the layout's columns in their order.
func (l layout) columns() []int {
	columns := []int{outRound, outTime, outExperts, outWeights, outLoss, outForecast, outRegret, outBound}
	switch {
	case l&ofBlends != 0:
		columns = []int{outRound, outTime, outHorizon, outQuantile, outForecast, outExperts, outWeights}
	case l&withLanes != 0:
		columns = append(columns, outHorizon, outQuantile)
	}
	if l&withOffset != 0 {
		columns = append(columns, outOffset)
	}
	if l&withSetAside != 0 {
		columns = append(columns, outSetAside)
	}
	switch l & (ofRolling | ofBlends) {
	case ofRolling:
		columns = append(columns, outMedian)
	case ofRolling | ofBlends:
		columns = append(columns, outWaiting)
	}
	return columns
}

func (l layout) schema() *arrow.Schema {
	var fields []arrow.Field
	for _, column := range l.columns() {
		fields = append(fields, outFields[column])
	}
	return arrow.NewSchema(fields, new(arrow.MetadataFrom(map[string]string{formatKey: strconv.Itoa(weightsFormat)})))
}

// A form is what writing one layout takes.
type form struct {
	template         *arrowsafe.Template
	columns, scalars []int
}

var forms = func() (forms [layoutCount]func() *form) {
	for l := range layoutCount {
		forms[l] = sync.OnceValue(func() *form {
			isList := func(column int) bool { return outFields[column].Type.ID() == arrow.LIST }
			return &form{arrowsafe.NewTemplate(l.schema()), l.columns(), slices.DeleteFunc(l.columns(), isList)}
		})
	}
	return forms
}()

// A blend is written and read as a row of weights that has fewer columns, with
// its Waiting beside it.
type answerRow struct {
	Weights
	waiting []string
}

func (b *Blend) row() Weights {
	return Weights{
		Round: b.Round, Time: b.Time, Lane: b.Lane, Forecast: b.Forecast, Experts: b.Experts, Weights: b.Weights,
		Offset: b.Offset, HasOffset: b.HasOffset, SetAside: b.SetAside,
	}
}

func (w *answerRow) blend() Blend {
	return Blend{
		Round: w.Round, Time: w.Time, Lane: w.Lane, Forecast: w.Forecast, Experts: w.Experts, Weights: w.Weights.Weights,
		Offset: w.Offset, HasOffset: w.HasOffset, SetAside: w.SetAside, Waiting: w.waiting,
	}
}
