package standing

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"github.com/squintstream/squintstream/internal/stream/scorecard"
	"github.com/squintstream/squintstream/internal/wire/packed"
	"github.com/squintstream/squintstream/operator/squint"
)

var errDamaged = errors.New("its book of standing forecasts is not valid")

// A decoder reads the layout in binary.go, and checks all that the rest of the
// package relies on.
type decoder struct {
	packed.Reader
	names   []string
	shadows []string // as the settings name them
	last    steps

	// The rounds take their slices from these, so that a book needs few allocations.
	origins arena[Origin]
	sheets  arena[squint.Sheet]
	lines   arena[squint.Line]
	numbers arena[float64]
	// These are the last round's, which the next one shares if it has the same.
	models, waiting nameList
	seats           []int // a buffer
}

// A nameList has some models both by seat and by name.
type nameList struct {
	seats []int
	names []string
}

// set makes it the list of these seats, and reports whether it was another.
func (l *nameList) set(seats []int, all []string) (changed bool) {
	if slices.Equal(seats, l.seats) {
		return false
	}
	l.seats, l.names = append(l.seats[:0], seats...), make([]string, len(seats))
	for i, seat := range seats {
		l.names[i] = all[seat]
	}
	return true
}

// An arena hands out slices of a few large blocks.
type arena[T any] struct {
	free []T
}

// take returns n zero values. If it needs a new block, that has room for so many more.
func (a *arena[T]) take(n, more int) []T {
	if n > len(a.free) {
		a.free = make([]T, n+more)
	}
	taken := a.free[:n:n]
	a.free = a.free[n:]
	return taken
}

// Decode reads a stored book, and keeps no reference to data.
func Decode(data []byte) (*Book, error) {
	in := decoder{Reader: packed.NewReader(data)}
	b := &Book{Learner: new(squint.RollingLearner)}
	length := in.Take(4)
	if in.Failed() {
		return nil, errDamaged
	}
	if err := b.Learner.UnmarshalBinary(in.Take(int(binary.LittleEndian.Uint32(length)))); err != nil {
		return nil, err
	}
	in.shadows = b.Learner.Settings().Shadow
	in.readModels(b)
	b.clock = in.Number()
	b.Floor, b.HasFloor = in.Option()
	in.readClosed(b)

	b.Open = make([]Round, in.Items(8))
	for i := range b.Open {
		round := &b.Open[i]
		in.readRound(round, b.clock, len(b.Open)-i)
		status, _ := b.Status(round.Number)
		in.Require(status == Accepting && (i == 0 || round.Number > b.Open[i-1].Number))
	}
	in.readCard(&b.Card)
	if !in.Done() {
		return nil, errDamaged
	}
	return b, nil
}

func (in *decoder) readModels(b *Book) {
	in.names = in.Names()
	b.Models = make([]Model, len(in.names))
	for i, name := range in.names {
		b.Models[i] = Model{Name: name, Heard: in.Number(), Silent: in.Number(), SetAside: in.flag()}
	}
	in.Require(rising(in.names))
	for _, name := range b.Learner.Experts() {
		_, found := b.findModel(name)
		in.Require(found)
	}
}

func (in *decoder) readClosed(b *Book) {
	b.Closed = make([]ClosedRound, in.Below(RememberedRounds+1))
	for i := range b.Closed {
		number := in.step(&in.last.closed)
		b.Closed[i] = ClosedRound{number, in.Float()}
		in.Require(!b.forgot(number) && (i == 0 || number > b.Closed[i-1].Number))
	}
	b.recent = make([][]modelLead, in.Below(recentRounds+1))
	for i := range b.recent {
		b.recent[i] = make([]modelLead, in.Items(2))
		for j := range b.recent[i] {
			b.recent[i][j] = modelLead{in.model(), in.Number()}
		}
	}
}

// readRound takes how many rounds are left, to size its blocks by. The record's own
// length limits those, whatever a damaged one claims.
func (in *decoder) readRound(r *Round, clock int64, left int) {
	r.Number = in.step(&in.last.open)
	r.hasTime = in.flag()
	if r.hasTime {
		r.micros = in.step(&in.last.time)
	}
	r.Opened = in.step(&in.last.opened)
	r.heard = clock - in.Number()

	width := in.Items(3)
	r.Origins = in.origins.take(width, min(width*left, len(in.Rest())/3))
	in.seats = in.seats[:0]
	for column := range width {
		in.seats = append(in.seats, in.Below(len(in.names)))
		r.Origins[column] = in.origin()
	}
	if !in.Failed() && in.models.set(in.seats, in.names) {
		in.Require(rising(in.models.names) && !slices.ContainsFunc(in.models.names, in.isShadow))
	}
	r.Models = in.models.names

	r.Sheets = in.sheets.take(in.Items(3), 2*left)
	for i := range r.Sheets {
		in.readSheet(&r.Sheets[i], width, i == len(r.Sheets)-1, left)
		in.Require(i == 0 || squint.Band(r.Sheets[i].Lead) < squint.Band(r.Sheets[i-1].Lead))
	}
	in.Require(r.Blended() == (width > 0) && (!r.Blended() || r.Current().Lead == r.lead()))

	in.seats = in.seats[:0]
	for range in.Items(1) {
		in.seats = append(in.seats, in.Below(len(in.names)))
	}
	if !in.Failed() && len(in.seats) > 0 {
		in.waiting.set(in.seats, in.names)
		r.Waiting = in.waiting.names
	}
	in.readShadows(r)
}

func (in *decoder) readSheet(sheet *squint.Sheet, width int, current bool, roundsLeft int) {
	sheet.Lead = in.Number()
	sheet.Stretched = in.flag()
	if current {
		sheet.Offset = in.Float()
	}
	count := in.Items(lineBytes - 2)
	sheet.Lines = in.lines.take(count, min(count*roundsLeft, len(in.Rest())/(membersBytes+8)))
	for i := range sheet.Lines {
		line := &sheet.Lines[i]
		line.Quantile = in.quantile()
		line.Forecast = in.Float()
		in.Require(i == 0 || line.Quantile > sheet.Lines[i-1].Quantile)
		in.Require(!(math.Abs(line.Forecast) > maxBlend))
		line.Members[0] = math.NaN()
		if !in.flag() {
			continue
		}
		in.Floats(line.Members[:])
		if line.Blended() {
			in.Require(given(line.Forecast))
			for _, x := range line.Members {
				in.Require(math.Abs(x) <= maxBlend)
			}
		}
		line.Values = in.floats(width)
		if current {
			line.Weights = in.floats(width)
		}
	}
}

// maxBlend is far above any blend of values that the guard lets through.
const maxBlend = 1e110

func (in *decoder) readShadows(r *Round) {
	for i := range in.Items(4) {
		shadow := shadowForecast{model: in.model(), origin: in.origin()}
		shadow.values = make([]shadowValue, in.Items(9))
		for j := range shadow.values {
			shadow.values[j] = shadowValue{in.quantile(), in.Float()}
			in.Require(given(shadow.values[j].value) && (j == 0 || shadow.values[j].quantile > shadow.values[j-1].quantile))
		}
		in.Require(in.isShadow(shadow.model) && len(shadow.values) > 0 && (i == 0 || shadow.model >= r.shadows[i-1].model))
		r.shadows = append(r.shadows, shadow)
	}
}

func (in *decoder) isShadow(model string) bool { return among(in.shadows, model) }

func (in *decoder) readCard(card *scorecard.Card) {
	card.Rows = make([]scorecard.Row, in.Items(4*8))
	for i := range card.Rows {
		row := &card.Rows[i]
		rank := in.Below(2 * (squint.Band(math.MaxInt64) + 1))
		row.Band, row.Quantiles = rank/2, rank%2 == 1
		row.Rounds, row.Blend, row.Average, row.Median = in.Float(), in.Float(), in.Float(), in.Float()
		row.Models = make([]scorecard.Model, in.Items(3*8))
		for j := range row.Models {
			row.Models[j] = scorecard.Model{Name: in.model(), Rounds: in.Float(), Loss: in.Float(), Blend: in.Float()}
		}
		row.Intervals = make([]scorecard.Interval, in.Below(scorecard.MaxIntervals+1))
		for j := range row.Intervals {
			row.Intervals[j] = scorecard.Interval{Low: in.quantile(), Rounds: in.Float(), Covered: in.Float()}
		}
	}
}

func (in *decoder) origin() Origin {
	o := Origin{Lead: in.Number()}
	kind := in.Below(2 * (math.MaxUint8 + 1))
	o.Unit, o.Numbered = uint8(kind/2), kind%2 == 1
	if o.Unit != 0 {
		o.Issued = in.step(&in.last.issued)
	}
	return o
}

// floats reads so many into a block that has room for all that the record may still hold.
func (in *decoder) floats(n int) []float64 {
	in.Require(8*n <= len(in.Rest()))
	if in.Failed() {
		return nil
	}
	floats := in.numbers.take(n, len(in.Rest())/8-n)
	in.Floats(floats)
	return floats
}

func (in *decoder) model() string {
	seat := in.Below(len(in.names))
	if in.Failed() {
		return ""
	}
	return in.names[seat]
}

func (in *decoder) step(last *int64) int64 {
	*last += in.Number()
	return *last
}

func (in *decoder) flag() bool        { return in.Below(2) == 1 }
func (in *decoder) quantile() float64 { return float64(in.Below(million)) / million }

// rising reports whether the names are sorted, and all differ.
func rising(names []string) bool {
	for i := 1; i < len(names); i++ {
		if names[i] <= names[i-1] {
			return false
		}
	}
	return true
}
