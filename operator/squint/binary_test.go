package squint

import (
	"bytes"
	"encoding/hex"
	"math"
	"slices"
	"strings"
	"testing"
)

// These states are written out from the layout in format.go. They never change:
// every later version must read them. The expected numbers are the oracle's.
var storedStates = []struct {
	hex      string
	settings string
	weight   float64 // the first expert's
	regret   float64
	bound    float64
}{
	{
		hex: "01 20" + "00 00 000000000000f0bf 0000000000000840 000000000000f03f 00 02 0161 0162" +
			"c801" + "0000000000001040 0000000000000000 0000000000000000 0000000000000000" +
			"0000000000001040 0000000000000000 000000000000d03f" +
			"000000000000f83f 00000000000000c0" + "0000000000001840 00000000000020c0",
		settings: "variant|-1:3|1||squared|off|off|0|0||",
		weight:   0.6739130476105855,
		regret:   6,
		bound:    100.1036921047847,
	},
	{
		hex: "01 22" + "07 03 000000000000e83f 000000000000e03f 01 0162 0000000000000840 02 0161 0162" +
			"07" + "0000000000000040 000000000000e03f 0000000000001440 000000000000f03f" +
			"0000000000000000 0000000000000000 0000000000000000" +
			"000000000000e0bf 000000000000d03f" + "000000000000f0bf 000000000000e03f" + "000000000000e03f 000000000000f03f",
		settings: "original|auto|0.5|b=3|pinball:0.75|off|off|0|0||",
		weight:   0.2245384574258097,
		regret:   0.5,
		bound:    42.380987821828874,
	},
}

func storedState(t testing.TB, i int) []byte { return fromHex(t, storedStates[i].hex) }

func fromHex(t testing.TB, text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestFormatVersion1(t *testing.T) {
	for i, want := range storedStates {
		data := storedState(t, i)
		l := unmarshal(t, data)
		clear(data) // the learner must have kept none of it

		var settings []string
		for _, name := range SettingNames() {
			settings = append(settings, l.Settings().Get(name))
		}
		if got := strings.Join(settings, "|"); got != want.settings || !slices.Equal(l.Experts(), []string{"a", "b"}) {
			t.Errorf("state %d has the settings %s and the models %q", i, got, l.Experts())
		}
		_, regret, bound := l.Regret()
		if regret != want.regret || !near(bound, want.bound, 1e-10, 0) || !near(l.Weights()[0], want.weight, 1e-12, 0) {
			t.Errorf("state %d has the weights %v, and the regret %v under %v", i, l.Weights(), regret, bound)
		}
		if got, _ := l.AppendBinary([]byte{9}); !bytes.Equal(got[1:], storedState(t, i)) || got[0] != 9 {
			t.Errorf("state %d is written back as %x", i, got)
		}
		if got := appendPanel(nil, l.Settings(), l.Experts(), l.panel.masses()); string(got) != l.panel.encoded {
			t.Errorf("state %d's panel is written afresh as %x", i, got)
		}
	}
}

func TestDamagedStatesAreRefused(t *testing.T) {
	good := storedState(t, 0)
	edited := func(edit func(*Learner)) []byte {
		l := unmarshal(t, good)
		edit(l)
		return marshal(t, l)
	}
	damaged := map[string][]byte{
		"a later version":    append([]byte{3}, good[1:]...),
		"the wrong version":  append([]byte{2}, good[1:]...),
		"a later flag":       slices.Concat(good[:2], []byte{8}, good[3:]),
		"an unknown flag":    slices.Concat(good[:2], []byte{0x80}, good[3:]),
		"an unknown loss":    slices.Concat(good[:3], []byte{4}, good[4:]),
		"a name twice":       bytes.Replace(good, []byte("\x01b"), []byte("\x01a"), 1),
		"a byte too many":    append(slices.Clone(good), 0),
		"a NaN":              edited(func(l *Learner) { l.column(regretColumn)[1] = math.NaN() }),
		"negative variance":  edited(func(l *Learner) { l.variance.base = -1 }),
		"another scale":      edited(func(l *Learner) { l.scale = 1 }),
		"an impossible lead": edited(func(l *Learner) { l.column(scaledColumn)[0] = 2000 }),
	}
	checkRefused(t, good, damaged)
}

// checkRefused also tries the good state cut short.
func checkRefused(t *testing.T, good []byte, damaged map[string][]byte) {
	for n := range good {
		damaged["cut to "+formatNumber(float64(n))] = good[:n]
	}
	l := unmarshal(t, good)
	for name, data := range damaged {
		if err := l.UnmarshalBinary(data); err == nil || !bytes.Equal(marshal(t, l), good) {
			t.Fatalf("%s: the error is %v", name, err)
		}
	}
}

func TestAnOffsetBeyondReachIsSettled(t *testing.T) {
	l := unmarshal(t, storedState(t, 0))
	l.variance.base, l.variance.offset = 3.25, 0.75
	if got := unmarshal(t, marshal(t, l)).Weights(); !slices.Equal(got, l.Weights()) {
		t.Errorf("the weights are %v, want %v", got, l.Weights())
	}
}

// Whatever is accepted must be safe to play on.
func FuzzUnmarshalBinary(f *testing.F) {
	for i := range storedStates {
		f.Add(storedState(f, i))
	}
	f.Add(fromHex(f, secondFormat))
	f.Add(fromHex(f, retiringFormat))
	for seed := range uint64(30) {
		g := newWildGame(seed)
		l := mustNew(f, g.settings)
		for range 3 * seed {
			_, _ = l.Update(g.next(l)) // a refusal is part of the game
		}
		f.Add(marshal(f, l))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var l Learner
		if l.UnmarshalBinary(data) != nil {
			return
		}
		if again := unmarshal(t, marshal(t, &l)); !slices.Equal(again.Weights(), l.Weights()) {
			t.Fatalf("the weights %v come back as %v", l.Weights(), again.Weights())
		}
		r := l.Settings().Range
		if r.Auto {
			r.Hi = 1
		}
		for number := range 4 {
			checkWeights(t, &l)
			if _, regret, bound := l.Regret(); len(l.Experts()) > 0 && !finite(regret, bound) {
				t.Fatalf("the regret is %v under %v", regret, bound)
			}
			round := Round{Experts: l.Experts(), Actual: 2}
			for i := range round.Experts {
				round.Values = append(round.Values, []float64{r.Lo, r.Hi, asleep}[(i+number)%3])
			}
			blend, _ := mustBlend(t, &l, round)
			if outcome := mustUpdate(t, &l, round); outcome.Played && !finite(outcome.Loss, blend.Forecast, l.Offset()) {
				t.Fatalf("the round gives %v after %v, and the offset %v", outcome, blend, l.Offset())
			}
		}
	})
}
