package standing

import (
	"slices"
	"time"

	"github.com/squintstream/squintstream/internal/stream/scorecard"
	"github.com/squintstream/squintstream/operator/squint"
)

// Draft is a book being changed by one message. Get one from [Book.Draft], make the
// changes, call [Draft.Settle], read the answers, and then call [Draft.Finish]. To
// refuse the message, simply drop the draft.
type Draft struct {
	Book
	Settings squint.Settings
	// Changed says that the book differs from the one that the draft began with.
	Changed bool
	// Work is about how many numbers have been handled. The caller limits it, and so
	// the time and the memory that a message can take.
	Work   int
	Counts Counts
	Tally  *scorecard.Tally
	// Now is when the message was sent, in Unix milliseconds, or 0.
	Now int64

	before *Book
	// ownsLearning says that the Learner and the Card are the draft's own copies.
	ownsLearning bool
	// due has the rounds whose blends may have to be issued again.
	due []int64
	// lapsed has the open rounds that expired or were forgotten.
	lapsed map[int64]bool
	// lastHeard is where in Models the last model to be heard was.
	lastHeard int
	// fresh is a buffer for a row's new forecasts.
	fresh []freshForecast
}

type freshForecast struct {
	place  int // in its row
	column int // in its round, or -1 while that lacks the model
}

// Counts are what a message did besides its main work.
type Counts struct {
	// Outdated counts forecasts that lost to a later one which had arrived first.
	Outdated int
	// Expired counts the open rounds that went for want of room, and Forgotten those
	// that fell below the closed rounds that the stream remembers.
	Expired, Forgotten int
	// SetAside counts the forecasts that the guard left out of rounds that closed.
	SetAside int
}

// Draft begins the next book, for a message that was sent at now.
func (b *Book) Draft(now int64) *Draft {
	d := &Draft{Book: *b, Settings: b.Learner.Settings(), before: b, Now: now, Tally: new(scorecard.Tally)}
	d.Models, d.Closed = slices.Clone(b.Models), slices.Clone(b.Closed)
	d.Open = append(make([]Round, 0, len(b.Open)+1), b.Open...) // A night opens one more.
	return d
}

// Finish returns the new book.
func (d *Draft) Finish() *Book {
	d.issueDue()
	for i := range d.Open {
		d.Open[i].marks = marks{}
	}
	book := d.Book
	return &book
}

// Status says whether a round can take rows.
type Status uint8

const (
	// Accepting is a round that is open, or that the stream has not heard of.
	Accepting Status = iota
	// Closed is a round that has had its actual.
	Closed
	// Forgotten is a round below those that the stream remembers.
	Forgotten
)

// Status returns a round's, with its actual if it is Closed.
func (b *Book) Status(number int64) (status Status, actual float64) {
	if b.forgot(number) {
		return Forgotten, 0
	}
	if at, found := b.findClosed(number); found {
		return Closed, b.Closed[at].Actual
	}
	return Accepting, 0
}

// Forecasts are some models' values for one round and quantile.
type Forecasts struct {
	Round    int64
	Time     time.Time // the round's, or zero
	Quantile float64
	// Models names the Values, each once. NaN is no forecast.
	Models []string
	Values []float64
	Origin Origin
	// ShadowLead takes the place of the origin's lead for a shadow, since the rounds
	// that only shadows forecast do not count towards the others' leads.
	ShadowLead int64
}

// IsShadow reports whether a model is only scored.
func (d *Draft) IsShadow(model string) bool { return among(d.Settings.Shadow, model) }

func among(sorted []string, name string) bool {
	_, found := slices.BinarySearch(sorted, name)
	return found
}

// Enter takes forecasts for a round that is Accepting, of which at least one is not
// NaN. The round's blends are issued later, by Close or Settle.
func (d *Draft) Enter(f *Forecasts) {
	round := d.openRound(f.Round)
	d.fresh = d.fresh[:0]
	for i, model := range f.Models {
		switch {
		case !given(f.Values[i]):
		case d.IsShadow(model):
			d.enterShadow(round, f, i)
		default:
			round.marks.answered = true
			if column, found := round.column(model); !found {
				d.fresh = append(d.fresh, freshForecast{i, -1})
			} else if d.isNew(round, column, f, i) {
				d.fresh = append(d.fresh, freshForecast{i, column})
			}
		}
	}
	d.Work += len(f.Models)
	if len(d.fresh) > 0 {
		d.enterFresh(round, f)
	}
}

// roundWork stands for the memory that an open round takes, however little it holds.
const roundWork = 200

// openRound returns an open round, which it adds if need be.
func (d *Draft) openRound(number int64) *Round {
	at, found := d.findOpen(number)
	if !found {
		d.Work += roundWork + len(d.Open) - at
		d.Open = slices.Insert(d.Open, at, Round{Number: number})
	}
	return &d.Open[at]
}

// isNew reports whether the i-th of the forecasts changes what stands in its column. One
// that only repeats it with a later stamp is not new, but its stamp is kept.
func (d *Draft) isNew(round *Round, column int, f *Forecasts, i int) bool {
	stands := round.Origins[column]
	if stands.outdates(f.Origin) {
		d.Counts.Outdated++
		return false
	}
	if stands.Lead != f.Origin.Lead || round.value(column, f.Quantile) != f.Values[i] {
		return true
	}
	if f.Origin.outdates(stands) {
		d.Work += round.own()
		round.Origins[column], d.Changed = f.Origin, true
	}
	return false
}

// enterFresh makes the forecasts in d.fresh those that stand.
func (d *Draft) enterFresh(round *Round, f *Forecasts) {
	d.Work += round.own()
	if round.marks.due && round.Blended() && squint.Band(f.Origin.Lead) < squint.Band(round.Current().Lead) {
		d.issue(round) // A sheet is frozen with the blends of its last forecasts.
	}
	if !round.Blended() {
		round.Opened = d.Now
	}
	if !round.hasTime && !f.Time.IsZero() {
		round.micros, round.hasTime = f.Time.UnixMicro(), true
	}

	var newcomers []string
	for _, fresh := range d.fresh {
		model := f.Models[fresh.place]
		d.hear(model)
		d.Tally.Model(model).Forecasts++
		if fresh.column < 0 {
			newcomers = append(newcomers, model)
		}
	}
	if newcomers != nil {
		models := slices.Concat(round.Models, newcomers)
		slices.Sort(models)
		d.Work += round.setModels(models, sameName)
		for i, fresh := range d.fresh {
			d.fresh[i].column, _ = round.column(f.Models[fresh.place])
		}
	}
	for _, fresh := range d.fresh {
		round.Origins[fresh.column] = f.Origin
	}
	d.Work += round.followLead()

	values := round.values(f.Quantile)
	for _, fresh := range d.fresh {
		values[fresh.column] = f.Values[fresh.place]
	}
	d.Work += len(values) + len(round.Current().Lines)
	d.clock = d.before.clock + 1
	round.heard = d.clock
	d.markDue(round)
}

// hear notes that a model has sent something new, and adds it if it is new itself.
func (d *Draft) hear(name string) {
	// A job's rows all name one model, so that is tried first.
	seat, found := d.lastHeard, true
	if seat >= len(d.Models) || d.Models[seat].Name != name {
		seat, found = d.findModel(name)
	}
	if !found {
		d.Work += len(d.Models) - seat
		d.Models = slices.Insert(d.Models, seat, Model{Name: name})
	}
	d.lastHeard = seat
	d.Models[seat].Heard, d.Models[seat].Silent = d.Now, 0
	d.Changed = true
}

// markDue has an owned round's blends issued again, and published.
func (d *Draft) markDue(round *Round) {
	if !round.marks.due {
		d.due = append(d.due, round.Number)
	}
	round.marks.due, round.marks.answered, d.Changed = true, true, true
}

// issueDue issues the blends that are due. Weights move only when a round closes, so
// putting this off until then gives what each row would have got at once.
func (d *Draft) issueDue() {
	for _, number := range d.due {
		if at, found := d.findOpen(number); found && d.Open[at].marks.due {
			d.issue(&d.Open[at])
		}
	}
	d.due = d.due[:0]
}

func (d *Draft) issue(round *Round) {
	round.marks.due, round.marks.reissued = false, true
	if round.Blended() {
		d.Learner.Blend(round.Models, round.Current())
		d.Work += round.cells()
	}
}

// ownLearning must come before any change to the Learner or the Card.
func (d *Draft) ownLearning() {
	if !d.ownsLearning {
		d.Learner, d.Card, d.ownsLearning = d.Learner.Clone(), d.Card.Clone(), true
	}
	d.Changed = true
}
