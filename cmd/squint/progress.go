package main

import (
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/squintstream/squintstream/internal/render"
)

// progress is a bar for a file, or a count of rows for a pipe. It first shows
// once reading has taken a moment, and leaves nothing behind.
type progress struct {
	out      io.Writer
	permille atomic.Int64

	mutex  sync.Mutex // send reads in one goroutine and reports in another
	hidden bool
	rows   int64
	due    time.Time // of the next drawing
	bar    *progressbar.ProgressBar
}

func (p *progress) reach(share float64) { p.permille.Store(int64(1000 * share)) }

func (p *progress) row(endless bool) {
	const interval, fewest = 100 * time.Millisecond, 100 // so that rows typed by hand get no bar
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.rows++; p.hidden {
		return
	}
	now := time.Now()
	if now.Before(p.due) {
		return
	}
	if p.due = now.Add(interval); p.rows < fewest {
		return
	}
	if p.bar == nil {
		length := 1001 // never full, since a full bar would finish by itself
		if endless {
			length = -1
		}
		p.bar = progressbar.NewOptions(length, progressbar.OptionSetWriter(p.out), progressbar.OptionSetWidth(30),
			progressbar.OptionSetPredictTime(!endless), progressbar.OptionSetSpinnerChangeInterval(0))
	}
	p.bar.Describe(render.Count(p.rows, "row"))
	_ = p.bar.Set64(p.permille.Load())
}

// say writes a message where the bar was.
func (p *progress) say(message string) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.bar != nil {
		_ = p.bar.Clear()
	}
	_, _ = fmt.Fprintln(p.out, message)
}

// hide removes the bar for good.
func (p *progress) hide() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.bar != nil {
		_ = p.bar.Clear()
	}
	p.bar, p.hidden = nil, true
}
