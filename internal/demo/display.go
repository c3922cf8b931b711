package demo

import (
	"fmt"
	"math"
	"strings"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/render"
)

// The least terminal that holds the animation.
const (
	Columns = 76
	Lines   = 20
)

const (
	daysPerFrame = 15
	frames       = days / daysPerFrame
)

// A display shows the answers as they arrive from the operator's topics.
type display struct {
	Options
	feed     [][]codec.Row
	issued   [][days]float64   // by stream and day: the last blend
	received [][]codec.Weights // by stream, one for each frame
	shown    int               // frames that every stream has had
	height   int               // of the frame on the screen
}

func newDisplay(options Options) *display {
	return &display{
		Options: options, feed: feed(),
		issued: make([][days]float64, len(simulated)), received: make([][]codec.Weights, len(simulated)),
	}
}

func (d *display) printf(format string, args ...any) error {
	_, err := fmt.Fprintf(d.Out, format, args...)
	return err
}

func (d *display) addBlend(stream int, b codec.Blend) {
	if b.Round >= 1 && b.Round <= days {
		d.issued[stream][b.Round-1] = b.Forecast
	}
}

// addWeights moves on a frame when all streams have caught up.
func (d *display) addWeights(stream int, w codec.Weights) error {
	if w.Round%daysPerFrame != 0 || w.Round < 1 || w.Round > days {
		return nil
	}
	d.received[stream] = append(d.received[stream], w)
	for _, r := range d.received {
		if len(r) == d.shown {
			return nil
		}
	}
	d.shown++
	if d.Animate {
		return d.printf("%s", d.frame(w.Round))
	}
	return d.printf("%s", d.lines(w.Round))
}

// conclude scores the blends that came from the blends topic.
func (d *display) conclude() error {
	var blend, average float64
	for i, rows := range d.feed {
		for day, row := range rows {
			var mean float64
			for _, value := range row.Values {
				mean += value / float64(len(row.Values))
			}
			miss, plainMiss := d.issued[i][day]-row.Actual, mean-row.Actual
			blend, average = blend+miss*miss, average+plainMiss*plainMiss
		}
	}
	rmse := func(sum float64) string { return render.Number(math.Sqrt(sum / float64(days*len(d.feed)))) }
	return d.printf("The blends had an RMSE of %s, where the plain average had %s.\n", rmse(blend), rmse(average))
}

// lines is the plain form: a table that gains a few rows every 180 days.
func (d *display) lines(day int64) string {
	if day%180 != 0 {
		return ""
	}
	var text strings.Builder
	row := func(day any, stream, story string, cells []string) {
		fmt.Fprintf(&text, "%3v  %-12s  %-16s", day, stream, story)
		for i, cell := range cells {
			fmt.Fprintf(&text, "  %*s", max(len(forecasters[i]), len("100.0%")), cell)
		}
		text.WriteByte('\n')
	}
	if day == 180 {
		row("DAY", "STREAM", "BEHAVES AS", forecasters)
	}
	for i, s := range simulated {
		var cells []string
		for _, weight := range d.received[i][d.shown-1].Weights {
			cells = append(cells, render.Percent(weight))
		}
		row(day, s.name, s.regime(day).story, cells)
	}
	return text.String() + "\n"
}

// frame is the animated form: each forecaster's weight so far as a line of
// bars, drawn over the frame before.
func (d *display) frame(day int64) string {
	const bold, faint = "1", "2"
	bars, colours := []rune("▁▂▃▄▅▆▇█"), []string{"34", "33", "35", "36"}
	lines := []string{d.paint(faint, fmt.Sprintf("Weights, day %d of %d", day, days))}
	for i, s := range simulated {
		title := fmt.Sprintf("%s%-*s", d.paint(bold, fmt.Sprintf("%-16s", s.name)), changeDay/daysPerFrame, s.before.story)
		if day > changeDay {
			title += "│ " + s.after.story
		}
		lines = append(lines, title)
		history := d.received[i][:d.shown]
		for expert, name := range history[0].Experts {
			var line []rune
			for _, round := range history {
				line = append(line, bars[min(int(round.Weights[expert]*float64(len(bars))), len(bars)-1)])
			}
			lines = append(lines, fmt.Sprintf("  %-14s%s %6s", name,
				d.paint(colours[expert], fmt.Sprintf("%-*s", frames, string(line))),
				render.Percent(history[d.shown-1].Weights[expert])))
		}
		last := history[d.shown-1]
		lines = append(lines, d.paint(faint, fmt.Sprintf("  blend %.2f, then actual %.2f", last.Forecast, d.feed[i][day-1].Actual)))
	}
	const clearRest = "\x1b[K\n"
	text := strings.Join(lines, clearRest) + clearRest
	if d.height > 0 {
		text = fmt.Sprintf("\r\x1b[%dA", d.height) + text
	}
	d.height = len(lines)
	return text
}

func (d *display) paint(style, text string) string {
	if !d.Colour {
		return text
	}
	return "\x1b[" + style + "m" + text + "\x1b[0m"
}
