package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/squintstream/squintstream/codec"
)

// API reads streams' committed states from any replica that runs with --api.
// docs/api.md says what the answers mean. It is safe for concurrent use.
type API struct {
	// URL is the replica's, such as "http://127.0.0.1:8080".
	URL string
	// Token, unless empty, is sent as the bearer token.
	Token string
	// HTTP defaults to [http.DefaultClient].
	HTTP *http.Client
}

// The API's errors match these.
var (
	// ErrNoStream says that every partition's owner lacks the stream.
	ErrNoStream = errors.New("no such stream")
	// ErrUnavailable says that there is no answer now. Ask again in a second.
	ErrUnavailable = errors.New("unavailable")
)

// Commit says how far a stream's partition of the input had been answered.
type Commit struct {
	Partition int32
	// NextOffset is the first that the answer does not include.
	NextOffset int64
}

// CurrentBlend is a blend as it was last issued.
type CurrentBlend struct {
	codec.Blend
	// Values are the forecasts that stand, by model. One that is not finite is NaN.
	Values map[string]float64
}

// Blends returns the current blends of a stream's open rounds, by round and quantile.
func (a API) Blends(ctx context.Context, stream string) ([]CurrentBlend, Commit, error) {
	var objects []json.RawMessage
	commit, err := a.get(ctx, "/v1/blends", stream, &objects)
	if err != nil {
		return nil, commit, err
	}
	blends := make([]CurrentBlend, len(objects))
	for i, object := range objects {
		var more struct{ Values map[string]*float64 }
		rows, err := codec.DecodeBlends(object)
		if err = cmp.Or(err, json.Unmarshal(object, &more)); err != nil {
			return nil, commit, err
		}
		blends[i] = CurrentBlend{rows[0], make(map[string]float64, len(more.Values))}
		for model, value := range more.Values {
			blends[i].Values[model] = *cmp.Or(value, new(math.NaN()))
		}
	}
	return blends, commit, nil
}

// StreamWeights is how a stream weighs its experts. A nil is a figure that it does not have yet.
type StreamWeights struct {
	// In a rolling or a live stream, Lanes has the weights, and this only the regret
	// that is nearest to its bound.
	LaneWeights
	Lanes    []LaneWeights     `json:"lanes"`
	SetAside []string          `json:"set_aside"`
	Settings map[string]string `json:"settings"`
}

// LaneWeights are those of a lane, or of a rolling stream's band and side.
type LaneWeights struct {
	Horizon  *int64             `json:"horizon"`
	Quantile *float64           `json:"quantile"`
	Rounds   int64              `json:"rounds"`
	Weights  map[string]float64 `json:"weights"`
	Median   *float64           `json:"median"`
	Offset   *float64           `json:"offset"`
	Leader   string             `json:"leader"`
	Regret   *float64           `json:"regret"`
	Bound    *float64           `json:"bound"`
}

// Weights returns any stream's weights.
func (a API) Weights(ctx context.Context, stream string) (weights StreamWeights, commit Commit, err error) {
	commit, err = a.get(ctx, "/v1/weights", stream, &weights)
	return weights, commit, err
}

// Scorecard has a rolling stream's recent mean losses.
type Scorecard struct {
	// Loss names the point forecasts'. Quantiles have the pinball loss.
	Loss   string        `json:"loss"`
	Models []ModelStatus `json:"models"`
	Bands  []BandScore   `json:"bands"`
}

// ModelStatus says how much a model counts in a rolling stream, and when it was last heard.
type ModelStatus struct {
	Name         string    `json:"name"`
	Shadow       bool      `json:"shadow"`
	Weight       float64   `json:"weight"`
	Heard        time.Time `json:"heard"`
	SilentRounds int64     `json:"silent_rounds"`
}

// BandScore scores the point forecasts or the quantiles of some leads. Rounds fade, so
// their counts are not whole. The losses are 0 where Rounds is.
type BandScore struct {
	FromLead  int64   `json:"from_lead"`
	ToLead    int64   `json:"to_lead"`
	Quantiles bool    `json:"quantiles"`
	Rounds    float64 `json:"rounds"`
	Blend     float64 `json:"blend"`
	Average   float64 `json:"average"`
	Median    float64 `json:"median"`

	Models    map[string]ModelScore `json:"models"`
	Intervals []IntervalScore       `json:"intervals"`
}

// ModelScore has a model's Loss, and the Blend's on the same rounds.
type ModelScore struct {
	Rounds float64 `json:"rounds"`
	Loss   float64 `json:"loss"`
	Blend  float64 `json:"blend"`
}

// IntervalScore has the share of the actuals that an interval has held, as its Coverage.
type IntervalScore struct {
	Level    float64 `json:"level"`
	Rounds   float64 `json:"rounds"`
	Coverage float64 `json:"coverage"`
}

// Score returns a rolling stream's scorecard.
func (a API) Score(ctx context.Context, stream string) (card Scorecard, commit Commit, err error) {
	commit, err = a.get(ctx, "/v1/score", stream, &card)
	return card, commit, err
}

func (a API) get(ctx context.Context, route, stream string, answer any) (Commit, error) {
	address := strings.TrimSuffix(a.URL, "/") + route + "?" + url.Values{"stream": {stream}}.Encode()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return Commit{}, err
	}
	if a.Token != "" {
		request.Header.Set("Authorization", "Bearer "+a.Token)
	}
	response, err := cmp.Or(a.HTTP, http.DefaultClient).Do(request)
	if err != nil {
		return Commit{}, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return Commit{}, err
	}
	if response.StatusCode != http.StatusOK {
		return Commit{}, apiError(response.Status, body)
	}

	partition, partitionErr := strconv.ParseInt(response.Header.Get("Squint-Partition"), 10, 32)
	offset, offsetErr := strconv.ParseInt(response.Header.Get("Squint-Offset"), 10, 64)
	if partitionErr != nil || offsetErr != nil {
		return Commit{}, fmt.Errorf("%s does not answer as squintstream does; give the address of a replica's --api", a.URL)
	}
	return Commit{int32(partition), offset}, json.Unmarshal(body, answer)
}

// apiError goes by the cause and not the status, since a proxy's 404 says nothing of the stream.
func apiError(status string, body []byte) error {
	var problem struct{ Cause, Detail string }
	_ = json.Unmarshal(body, &problem)
	switch problem.Cause {
	case "no_stream":
		return fmt.Errorf("%w: %s", ErrNoStream, problem.Detail)
	case "unavailable", "busy":
		return fmt.Errorf("%w: %s", ErrUnavailable, problem.Detail)
	}
	return fmt.Errorf("the API answers %s: %s", status, cmp.Or(problem.Detail, "check its URL"))
}
