package book

import (
	"bytes"
	"testing"
	"time"

	"github.com/squintstream/squintstream/operator/squint"
)

// The book's behaviour is tested through internal/stream/step, whose scenarios read as messages.

var settings = squint.Settings{Forecasts: true, Algorithm: squint.Adaptive, OpenRounds: 3}

func played(t testing.TB) *Book {
	var d Draft
	d.Begin(nil, settings)
	for round := range int64(5) {
		for _, key := range []Key{{}, {HasHorizon: true, Quantile: 0.1}, {HasHorizon: true, Quantile: 0.9}} {
			if _, err := d.Forecast(round, time.Unix(round, 0), key, []string{"a", "b"}, []float64{1, float64(round)}); err != nil {
				t.Fatal(err)
			}
		}
	}
	if err := d.Close(3, 2, func(Scored) {}); err != nil {
		t.Fatal(err)
	}
	return d.Finish()
}

func TestADraftLeavesItsBookAlone(t *testing.T) {
	book := played(t)
	before := book.Append(nil)
	var d Draft
	d.Begin(book, settings)
	_, err := d.Forecast(4, time.Time{}, Key{HasHorizon: true, Quantile: 0.1}, []string{"a", "c"}, []float64{7, 7})
	if err == nil {
		err = d.Close(2, 1, func(Scored) {})
	}
	d.Rename("b", "z")
	d.Retire([]string{"a"})
	if err == nil {
		err = d.Change(squint.Settings{Forecasts: true, OpenRounds: 1})
	}
	if err == nil {
		err = d.Issue()
	}
	if err != nil || !bytes.Equal(book.Append(nil), before) || bytes.Equal(d.Finish().Append(nil), before) {
		t.Errorf("the book changed, or the draft did not: %v", err)
	}
}

func TestACutBookIsRefused(t *testing.T) {
	stored := played(t).Append(nil)
	for n := range stored {
		if _, err := Decode(stored[:n]); err == nil {
			t.Fatalf("%d of %d bytes were taken for a book", n, len(stored))
		}
	}
}

func FuzzBook(f *testing.F) {
	f.Add(played(f).Append(nil))
	f.Fuzz(func(t *testing.T, stored []byte) {
		book, err := Decode(stored)
		if err != nil {
			return
		}
		written := book.Append(nil)
		if again, err := Decode(written); err != nil || !bytes.Equal(again.Append(nil), written) || len(written) > book.Size() {
			t.Fatalf("written and read again: %v; %d bytes, with a bound of %d", err, len(written), book.Size())
		}
		// Whatever decodes can be played on, or refused, without a panic.
		var d Draft
		for _, round := range book.Rounds() {
			if d.Begin(book, settings); round.Open() {
				_, _ = d.Forecast(round.Number, time.Time{}, round.Sheets[0].Key, []string{"a"}, []float64{3})
				_ = d.Close(round.Number, 1, func(Scored) {})
			}
		}
	})
}
