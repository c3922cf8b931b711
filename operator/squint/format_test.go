package squint

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"testing"
)

// This state is written out from the layout in format.go, like the next. They
// never change: every later version must read them.
const secondFormat = "" +
	"02 11 7e 00 000000000000f03f 00 02 0161 0162 07 09 " + // the panel and T
	"0000000000000040 000000000000e03f 000000000000f03f 0000000000000000 " + // B, E, S and the retired mass
	"000000000000f83f 0000000000000000 000000000000d03f " + // V
	"000000000000e03f 000000000000f0bf 0000000000000840 00000000000000c0 " + // R and G
	"000000000000d03f 0000000000001640 " + // the accounts
	"0000000000003040 00000000000020c0 0000000000007040 0000000000006040 " + // the members
	"00000000000010c0 0000000000000040 0000000000005040 0000000000004040 " +
	"0000000000002040 00000000000030c0 0000000000004040 0000000000007040 " +
	"0000000000000000 000000000000f03f 0000000000000040 0000000000001040 " +
	"000000000000e83f " + // the scout's R
	"0000000000000040 000000000000f83f 000000000000f03f 000000000000e03f " + // the members' scales
	"000000000000c03f " + // the selector
	"0000000000001040 00000000000010c0 0000000000002040 0000000000000000 " +
	"0000000000003040 0000000000004040 0000000000005040 0000000000002040 " +
	"0000000000002440 0000000000002040 0000000000002840 " + "02 02 00 017a " + // the guard
	"0000000000002240 000000000000e03f 000000000000f0bf 0000000000000040 " + // the offset
	"0000000000000840 " + // its selector
	"00000000000020c0 0000000000001040 0000000000000040 0000000000000000 " +
	"0000000000005040 0000000000003040 0000000000004040 0000000000000000 "

func TestFormatVersion2(t *testing.T) {
	data := fromHex(t, secondFormat)
	l := unmarshal(t, data)
	clear(data)
	if s := l.Settings(); s.Algorithm != Adaptive || !s.Guarded() || !s.Debiased() || s.OpenRounds != 7 || l.Rounds() != 9 ||
		!slices.Equal(l.SetAside(), []string{"b", "z"}) || !slices.Equal(l.Weights(), []float64{1, 0}) {
		t.Errorf("the settings are %+v, with %v set aside and the weights %v", s, l.SetAside(), l.Weights())
	}
	// The expected numbers are the oracle's.
	blend, weights := mustBlend(t, l, roundOf("a b z", 9, 11, 1e3))
	leader, regret, bound := l.Regret()
	if !near(weights[0], 0.6272436612149538, 1e-12, 0) || weights[2] != -1 || !near(blend.Offset, -0.047659330889133815, 1e-12, 0) ||
		leader != "b" || regret != 3.5 || !near(bound, 87.75793163625336, 1e-10, 0) {
		t.Errorf("the blend is %v with %v, and %s leads with %v under %v", blend, weights, leader, regret, bound)
	}
	if got := marshal(t, l); !bytes.Equal(got, fromHex(t, secondFormat)) || string(appendPanel(nil, l.Settings(), l.Experts(), l.panel.masses())) != l.panel.encoded {
		t.Errorf("the state is written back as %x", got)
	}
}

// This one has the sections that the other lacks: a and b have the masses 3 and 1,
// and b has slept for 4 of the 5 rounds that retire it.
const retiringFormat = "" +
	"02 32 8003 00 0000000000000000 000000000000f03f 000000000000f03f 00 02 0161 0162 05 " +
	"0000000000000840 000000000000f03f 09 " +
	"000000000000f03f 0000000000000000 0000000000000000 0000000000000000 " +
	"0000000000000000 0000000000000000 0000000000000000 " +
	"0000000000000000 0000000000000000 0000000000000000 0000000000000000 " + // R and G
	"0000000000000000 0000000000001040"

func TestStoredMassesAndSleep(t *testing.T) {
	good := fromHex(t, retiringFormat)
	l := unmarshal(t, good)
	if !bytes.Equal(marshal(t, l), good) || l.Settings().RetireAfter != 5 || !allNear(l.Weights(), []float64{0.75, 0.25}, 1e-14, 0) {
		t.Errorf("the settings are %+v, and the weights %v", l.Settings(), l.Weights())
	}
	if mustUpdate(t, l, roundOf("a", 0)); !slices.Equal(l.Experts(), []string{"a"}) {
		t.Errorf("the models are %v", l.Experts())
	}
	const three, four = "0000000000000840", "0000000000001040"
	replaced := func(old, replacement string) []byte {
		return fromHex(t, strings.Replace(retiringFormat, old, replacement, 1))
	}
	checkRefused(t, good, map[string][]byte{
		"never retiring":     replaced("0162 05", "0162 00"),
		"no mass":            replaced(three, "0000000000000000"),
		"the prior's masses": replaced(three, "000000000000f03f"),
		"a negative sleep":   replaced(four, "00000000000010c0"),
	})
}

func TestDamagedSectionsAreRefused(t *testing.T) {
	good := fromHex(t, secondFormat)
	edited := func(edit func(*Learner)) []byte {
		l := unmarshal(t, good)
		edit(l)
		data, _ := l.MarshalBinary()
		return data
	}
	replaced := func(old, replacement string) []byte {
		return fromHex(t, strings.Replace(secondFormat, old, replacement, 1))
	}
	checkRefused(t, good, map[string][]byte{
		"the first version":       replaced("02 11", "01 11"),
		"an unknown flag":         replaced("11 7e", "12 fe7f"),
		"two algorithms":          replaced("11 7e", "11 7f"),
		"a guard on losses":       replaced("11 7e", "11 7c"),
		"no open rounds":          replaced("0162 07", "0162 00"),
		"an unknown place":        replaced("02 02 00 017a", "02 03 00 017a"),
		"one set aside twice":     replaced("02 02 00 017a", "02 02 02"),
		"a stranger who joined":   replaced("02 02 00 017a", "01 00 0162"),
		"everybody set aside":     replaced("02 02 00 017a", "02 01 02"),
		"a byte too many":         append(slices.Clone(good), 0),
		"too long a stranger":     edited(func(l *Learner) { l.extras.guard.aside = []string{strings.Repeat("z", maxStrangerBytes)} }),
		"a NaN account":           edited(func(l *Learner) { l.column(accountColumn)[1] = math.NaN() }),
		"an impossible scout":     edited(func(l *Learner) { *l.scoutRegret() = 2000 }),
		"a member's variance":     edited(func(l *Learner) { l.member(3).variances[1] = -1 }),
		"a member's scale":        edited(func(l *Learner) { l.extras.scout.scales[2] = math.Inf(1) }),
		"the selector's regret":   edited(func(l *Learner) { l.extras.scout.selector.scaled[3] = math.NaN() }),
		"an actual out of range":  edited(func(l *Learner) { l.extras.guard.last = 13 }),
		"more rounds than played": edited(func(l *Learner) { l.extras.debias.rounds = 10 }),
		"a runaway tracker":       edited(func(l *Learner) { l.extras.debias.trackers[1] = 1e200 }),
		"the offset's scale":      edited(func(l *Learner) { l.extras.debias.selector.scale = -1 }),
	})
}

func TestMaxBinarySize(t *testing.T) {
	for seed := range uint64(200) {
		g := newWildGame(seed)
		for i := range g.names {
			g.names[i] += strings.Repeat("x", pick(g.rng, 0, 126, 20_000))
		}
		blank, l := mustNew(t, g.settings), mustNew(t, g.settings)
		for range 5 {
			g.update(t, l, g.next(l))
			most := blank.MaxBinarySize(len(l.Experts()), len(strings.Join(l.Experts(), "")))
			if size := len(marshal(t, l)); l.BinarySize() > most || most > size+size/50+maxStrangerBytes+400 {
				t.Fatalf("seed %d: %d bytes are put at %d, and at most %d", seed, size, l.BinarySize(), most)
			}
		}
	}
}
