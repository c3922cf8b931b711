package operator

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/google/go-cmp/cmp"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/testing/testkit"
	"github.com/squintstream/squintstream/internal/testing/witness"
	"github.com/squintstream/squintstream/operator/client"
)

func newAPIRig(t *testing.T, partitions int) *rig {
	r := newRig(t, partitions)
	r.app = r.app.WithBlends()
	r.config.Blends, r.config.APITokenFile = r.app.Blends, filepath.Join(t.TempDir(), "token")
	r.setToken("first-token\n")
	return r
}

func (r *rig) setToken(text string) { r.must(os.WriteFile(r.config.APITokenFile, []byte(text), 0o600)) }

// serve starts another replica with an API.
func (r *rig) serve() (*instance, client.API) {
	r.config.API, r.config.StateDir = fmt.Sprint("127.0.0.1:", testkit.FreePort(r.T)), r.TempDir()
	return r.start(), client.API{URL: "http://" + r.config.API, Token: "first-token"}
}

// night is a rolling stream's actual for a round, and then forecasts of the next two by
// each model, which errs by the amount given. It is for partition 0.
func (r *rig) night(stream string, round int64, errs map[string]float64) *kgo.Record {
	actual := func(round int64) float64 { return float64(100 + round%7) }
	input := codec.Input{Live: true, Rows: []codec.Row{{Round: round, HasRound: true, Actual: actual(round)}}}
	for _, next := range []int64{round + 1, round + 2} {
		row := codec.Row{Round: next, HasRound: true, Experts: slices.Sorted(maps.Keys(errs)), Actual: math.NaN()}
		for _, model := range row.Experts {
			row.Values = append(row.Values, actual(next)+errs[model])
		}
		input.Rows = append(input.Rows, row)
	}
	value, err := codec.AppendInput(nil, input)
	r.must(err)
	return &kgo.Record{Key: []byte(stream), Value: value, Headers: []kgo.RecordHeader{{Key: codec.HeaderPrefix + "algorithm", Value: []byte("rolling")}}}
}

// blendsAfter waits until the API answers with an offset, as it does just after the commit.
func (r *rig) blendsAfter(api client.API, record *kgo.Record) (blends []client.CurrentBlend) {
	r.Helper()
	r.until(fmt.Sprintf("the API has %q", record.Key), func() bool {
		var commit client.Commit
		var err error
		blends, commit, err = api.Blends(r.ctx, string(record.Key))
		return err == nil && commit.Partition == record.Partition && commit.NextOffset > record.Offset
	})
	return blends
}

func TestAnyReplicaServesAnyStreamOnAnyPartition(t *testing.T) {
	t.Parallel()
	r := newAPIRig(t, 4)
	_, first := r.serve()
	_, second := r.serve()
	for i, id := range []string{"a", "store 1/item+7", "a&stream=b#c?d=%41", "店舗/🍎", "../..", "\x00\n\"<b>", " a ", strings.Repeat("é", codec.MaxKeyBytes/2)} {
		record := r.night(id, 0, map[string]float64{"low": float64(-i), "high": 3})
		record.Partition = int32(i % 4) // No partitioner places keys so.
		r.produce(record)
		for _, api := range []client.API{first, second} {
			blends := r.blendsAfter(api, record)
			want := map[string]float64{"low": float64(101 - i), "high": 104}
			if len(blends) != 2 || blends[0].Round != 1 || blends[0].Forecast != (want["low"]+want["high"])/2 || !cmp.Equal(blends[0].Values, want) {
				t.Errorf("%q has %+v", id, blends)
			}
		}
	}
	for _, api := range []client.API{first, second} {
		r.until("every owner has looked", func() bool {
			_, _, err := api.Blends(r.ctx, "A")
			return errors.Is(err, client.ErrNoStream)
		})
	}
}

func TestTheClientReadsWeightsAndScores(t *testing.T) {
	t.Parallel()
	r := newAPIRig(t, 1)
	_, api := r.serve()
	var last *kgo.Record
	r.produce(r.losses("plain", 0.1, 0.9))
	for round := range int64(20) {
		last = r.night("rolling", round, map[string]float64{"sharp": 1, "rough": 3})
		r.produce(last)
	}
	r.blendsAfter(api, last)

	plain, _, err := api.Weights(r.ctx, "plain")
	if err != nil || plain.Rounds != 1 || plain.Leader != "expert-0" || plain.Weights["expert-0"] <= plain.Weights["expert-1"] || *plain.Regret > *plain.Bound {
		t.Errorf("the plain stream has %+v, %v", plain, err)
	}
	rolling, _, err := api.Weights(r.ctx, "rolling")
	if err != nil || len(rolling.Lanes) != 2 || rolling.Lanes[0].Weights["sharp"] <= rolling.Lanes[0].Weights["rough"] {
		t.Errorf("the rolling stream has %+v, %v", rolling, err)
	}
	card, _, err := api.Score(r.ctx, "rolling")
	r.must(err)
	band, near := card.Bands[0], func(a, b float64) bool { return math.Abs(a-b) < 1e-4 }
	if !near(band.Average, 4) || !near(band.Models["sharp"].Loss, 1) || !near(band.Models["rough"].Loss, 9) || band.Blend >= 4 || band.ToLead != 1 {
		t.Errorf("the scorecard is %+v", card)
	}
	if _, _, err := api.Score(r.ctx, "plain"); err == nil || !strings.Contains(err.Error(), "--algorithm rolling") {
		t.Errorf("a plain stream's score gives %v", err)
	}
}

func TestTheTokenIsReplacedWithoutARestartAndNeverLogged(t *testing.T) {
	t.Parallel()
	r := newAPIRig(t, 1)
	replica, api := r.serve()
	expect := func(token, want string) {
		t.Helper()
		api.Token = token
		if _, _, err := api.Blends(r.ctx, "a"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("with the token %q, got %v; want %q", token, err, want)
		}
	}
	for _, token := range []string{"", "first", "first-token2", "FIRST-TOKEN"} {
		expect(token, "401")
	}
	expect("first-token", "no such stream")
	r.setToken("second-token")
	expect("first-token", "401")
	expect("second-token", "no such stream")
	for _, text := range []string{"", "third-token and more"} {
		r.setToken(text)
		expect("", "cannot read its token")
	}
	if log := replica.log(); !strings.Contains(log, "one word of ASCII") || strings.Contains(log, "st-token") || strings.Contains(log, "d-token") {
		t.Errorf("the log is:\n%s", log)
	}
}

func TestAnAPIOffLoopbackNeedsAToken(t *testing.T) {
	r := newAPIRig(t, 1)
	token := r.config.APITokenFile
	for _, c := range []struct{ listen, advertise, token, want string }{
		{":0", "", "", "give --api-token-file"},
		{"127.0.0.1:0", "pod:8080", "", "give --api-token-file"},
		{"127.0.0.1", "", token, "HOST:PORT"},
		{"127.0.0.1:0", "", token + "-missing", "no such file"},
		{":0", "pod:8080", token, ""},
		{"127.0.0.1:0", "", "", ""},
	} {
		config := Config{API: c.listen, APIAdvertise: c.advertise, APITokenFile: c.token}
		if err := config.checkAPI(); (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v gives %v", c, err)
		}
	}
}

func TestAReplicaThatCannotBeAskedIsNamedWithItsRemedy(t *testing.T) {
	t.Parallel()
	r := newAPIRig(t, 2)
	_, api := r.serve()
	expect := func(want string) {
		t.Helper()
		r.until("the API says "+want, func() bool {
			_, _, err := api.Blends(r.ctx, "a")
			return strings.Contains(err.Error(), want)
		})
	}
	r.config.API, r.config.StateDir = "", t.TempDir()
	other := r.start()
	expect("run every replica with --api")
	other.stop()

	r.config.APIAdvertise = fmt.Sprint("127.0.0.1:", testkit.FreePort(t))
	other, _ = r.serve()
	expect("check its --api-advertise")
	other.stop()

	r.config.APIAdvertise = ""
	r.serve()
	expect("no such stream")
}

func TestAParkedPartitionIsUnavailableAndNotMissing(t *testing.T) {
	t.Parallel()
	r := newAPIRig(t, 1)
	replica, api := r.serve()
	_, err := r.admin.CreatePartitions(r.ctx, 1, r.app.Input)
	r.must(err)
	r.until("it parks", func() bool { return replica.metric("squint_partition_parked") > 0 })
	if _, _, err := api.Blends(r.ctx, "a"); !errors.Is(err, client.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
}

// closeSchemas forbids fields that the document does not name, though clients must allow them.
func closeSchemas(ref *openapi3.SchemaRef) {
	if ref == nil {
		return
	}
	s := ref.Value
	if len(s.Properties) > 0 {
		s.AdditionalProperties.Has = new(false)
	}
	for _, inner := range append(slices.Collect(maps.Values(s.Properties)), s.Items, s.AdditionalProperties.Schema) {
		closeSchemas(inner)
	}
}

func TestTheOpenAPIDocumentDescribesTheAnswers(t *testing.T) {
	t.Parallel()
	doc, err := openapi3.NewLoader().LoadFromFile("../docs/openapi.yaml")
	r := newAPIRig(t, 2)
	r.must(err)
	r.must(doc.Validate(r.ctx))
	for _, schema := range doc.Components.Schemas {
		closeSchemas(schema)
	}
	_, api := r.serve()
	const streams = 48
	r.workload = witness.NewMixedWorkload(1, streams)
	r.send(1500)
	r.await()

	statuses, fields := map[int]bool{}, ""
	check := func(path, stream, token string) {
		request, err := http.NewRequestWithContext(r.ctx, http.MethodGet, api.URL+path+"?stream="+url.QueryEscape(stream), nil)
		r.must(err)
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := http.DefaultClient.Do(request)
		r.must(err)
		body, err := io.ReadAll(response.Body)
		r.must(errors.Join(err, response.Body.Close()))
		input := &openapi3filter.ResponseValidationInput{
			RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, Route: &routers.Route{Spec: doc, Operation: doc.Paths.Value(path).Get}},
			Status:                 response.StatusCode, Header: response.Header, Options: &openapi3filter.Options{IncludeResponseStatus: true},
		}
		if err := openapi3filter.ValidateResponse(r.ctx, input.SetBodyBytes(body)); err != nil || !json.Valid(body) {
			t.Fatalf("%s: %v\n%s", request.URL, err, body)
		}
		statuses[response.StatusCode], fields = true, fields+string(body)
	}
	for path := range doc.Paths.Map() {
		for i := range streams + 1 {
			check(path, fmt.Sprint("stream-", i), api.Token)
		}
		check(path, "", api.Token)
		check(path, "stream-0", "wrong")
	}
	r.setToken("")
	check("/v1/blends", "stream-0", api.Token)

	if got := slices.Sorted(maps.Keys(statuses)); !slices.Equal(got, []int{200, 400, 401, 404, 409, 503}) {
		t.Errorf("the statuses were %v", got)
	}
	for name, schema := range doc.Components.Schemas {
		for field := range schema.Value.Properties {
			if !strings.Contains(fields, `"`+field+`":`) {
				t.Errorf("no answer had %s's field %s", name, field)
			}
		}
	}
}
