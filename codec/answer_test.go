package codec

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/squintstream/squintstream/internal/testing/property"
)

func drawAnswer(t *rapid.T) (rows []Weights, experts, nameBytes int) {
	kind := Weights{Live: rapid.Bool().Draw(t, "live"), HasOffset: rapid.Bool().Draw(t, "debiased")}
	guarded := rapid.Bool().Draw(t, "guarded")
	for range rapid.IntRange(1, 4).Draw(t, "rows") {
		w, f := kind, rapid.SliceOfN(anyValue, 5, 5).Draw(t, "figures")
		w.Round, w.Time, w.Experts = rapid.Int64().Draw(t, "round"), anyTime.Draw(t, "time"), anyNames.Draw(t, "names")
		w.Weights = rapid.SliceOfN(rapid.Float64Range(0, 1), len(w.Experts), len(w.Experts)).Draw(t, "weights")
		w.Loss, w.Forecast, w.Regret, w.Bound = f[0], f[1], f[2], f[3]
		if w.HasOffset {
			w.Offset = f[4]
		}
		if w.Live {
			w.Lane = rapid.SampledFrom([]Lane{{HasHorizon: true}, {Quantile: 0.025}, {Horizon: -1 << 63, HasHorizon: true, Quantile: 0.5}}).Draw(t, "lane")
		}
		if guarded {
			w.SetAside = append([]string{}, w.Experts[:rapid.IntRange(0, len(w.Experts)).Draw(t, "set aside")]...)
		}
		rows, experts, nameBytes = append(rows, w), experts+len(w.Experts), nameBytes+len(strings.Join(w.Experts, ""))
	}
	return rows, experts, nameBytes
}

func TestEveryKindOfAnswerSurvivesBothFormats(t *testing.T) {
	var used Encoder
	stream := strings.Repeat("\x01", MaxKeyBytes)
	property.Check(t, func(t *rapid.T) {
		rows, experts, nameBytes := drawAnswer(t)
		var blends []Blend
		var weightObjects, blendObjects [][]byte
		for i, w := range rows {
			blends = append(blends, (&answerRow{Weights: w}).blend())
			weightObjects, blendObjects = append(weightObjects, w.AppendJSON(nil, stream)), append(blendObjects, blends[i].AppendJSON(nil, stream))
		}
		array := func(objects [][]byte) []byte {
			text := append(append([]byte("["), bytes.Join(objects, []byte(","))...), ']')
			if !json.Valid(text) || len(text) > JSONSize(len(rows), experts, nameBytes) {
				t.Fatalf("this is not JSON, or is above its bound: %s", text)
			}
			return text
		}
		arrowWeights, arrowBlends := used.AppendWeights(nil, rows), used.AppendBlends(nil, blends)
		if size, bound := max(len(arrowWeights), len(arrowBlends)), AnswerSize(len(rows), experts, nameBytes); size > bound {
			t.Fatalf("%d bytes, with a bound of %d", size, bound)
		}

		for _, value := range [][]byte{arrowWeights, rewritten(t, arrowWeights), array(weightObjects)} {
			got, err := DecodeWeights(value)
			if diff := cmp.Diff(rows, got, equally); err != nil || diff != "" || (got[0].SetAside == nil) != (rows[0].SetAside == nil) {
				t.Fatalf("%v\n%s", err, diff)
			}
			if _, err := DecodeBlends(value); err == nil {
				t.Fatal("weights passed for blends")
			}
		}
		for _, value := range [][]byte{arrowBlends, rewritten(t, arrowBlends), array(blendObjects)} {
			got, err := DecodeBlends(value)
			if diff := cmp.Diff(blends, got, equally); err != nil || diff != "" {
				t.Fatalf("%v\n%s", err, diff)
			}
			if _, err := DecodeWeights(value); err == nil {
				t.Fatal("blends passed for weights")
			}
		}
	})
}

func FuzzBlends(f *testing.F) {
	blend := Blend{Round: 1, Lane: Lane{Quantile: 0.5}, Experts: []string{"a"}, Weights: []float64{1}, HasOffset: true, SetAside: []string{"b"}}
	f.Add(new(Encoder).AppendBlends(nil, []Blend{blend}))
	f.Add(blend.AppendJSON(nil, "key"))
	f.Fuzz(func(t *testing.T, value []byte) {
		blends, err := DecodeBlends(value)
		if err != nil {
			return
		}
		for _, b := range blends {
			if text := b.AppendJSON(nil, "key"); !json.Valid(text) {
				t.Errorf("%+v is written as %s", b, text)
			}
		}
	})
}
