package api

import (
	"encoding/json"
	"io"
	"net/http"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/admin/view"
	"github.com/squintstream/squintstream/internal/stream/step"
)

// found is a stream as of one commit.
type found struct {
	stream    string
	partition int32
	state     *codec.State
}

// A route writes its answer, unless it returns a problem. It passes over errors in
// writing, which mean that the client has gone.
type route func(w io.Writer, f found) *problem

var routes = map[string]route{"/v1/blends": blends, "/v1/weights": weights, "/v1/score": score}

// blends writes as it goes, since each blend names its models, and so all of them
// together can be far larger than the state.
func blends(w io.Writer, f found) *problem {
	const chunkBytes = 32 << 10
	text, separator := []byte("["), ""
	for _, round := range step.View(f.state).Open {
		for _, blend := range round.Current() {
			text = view.AppendBlend(append(text, separator...), f.stream, &blend)
			separator = ","
			if len(text) < chunkBytes {
				continue
			}
			if _, err := w.Write(text); err != nil {
				return nil
			}
			text = text[:0]
		}
	}
	_, _ = w.Write(append(text, "]\n"...))
	return nil
}

func weights(w io.Writer, f found) *problem {
	described := view.Describe(view.Record{Stream: f.stream, Partition: f.partition}, f.state, 0)
	described.Open = nil // The blends have a route of their own.
	_ = json.NewEncoder(w).Encode(described)
	return nil
}

func score(w io.Writer, f found) *problem {
	v := step.View(f.state)
	if v.Card == nil {
		return refuse(http.StatusConflict, "not_rolling", "stream %q keeps no scorecard; if it has forecasts, move it with `squint state change --algorithm rolling`", f.stream)
	}
	_ = json.NewEncoder(w).Encode(view.ScoreOf(f.stream, &v))
	return nil
}
