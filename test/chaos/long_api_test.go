//go:build external && long

package chaos

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/admin/view"
	"github.com/squintstream/squintstream/internal/api"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/internal/testing/witness"
)

// An apiRead is one request to a replica's API, and what came of it.
type apiRead struct {
	witness.Moment // The partition and the offset come with the status 200.
	route          string
	asked, ended   time.Time
	status         int // 0 if no whole answer came
	body           [sha256.Size]byte
}

// startReading asks each replica for random streams, five times a second, whether it is
// up or not. It reads the workload, so the feed must not be running.
func (r *longRig) startReading() {
	rolling, others := r.workload.Streams()
	ctx, stop := context.WithCancel(r.t.Context())
	var reading sync.WaitGroup
	reads := make([][]apiRead, len(r.replicas))
	for i, p := range r.replicas {
		random, address := rand.New(rand.NewPCG(r.seed, uint64(2+i))), p.api
		reading.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(200 * time.Millisecond) {
				streams, routes := others, []string{"/v1/blends", "/v1/weights"}
				if random.IntN(2) == 0 {
					streams, routes = rolling, append(routes, "/v1/score")
				}
				reads[i] = append(reads[i], readAPI(ctx, address, routes[random.IntN(len(routes))], streams[random.IntN(len(streams))]))
			}
		})
	}
	r.stopReading = func() []apiRead {
		stop()
		reading.Wait()
		return slices.Concat(reads...)
	}
	r.t.Cleanup(func() { r.stopReading() })
}

func readAPI(ctx context.Context, address, route, stream string) apiRead {
	read := apiRead{Moment: witness.Moment{Stream: stream}, route: route, asked: time.Now()}
	ctx, cancel := context.WithTimeout(ctx, 2*api.Timeout)
	defer cancel()
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+route+"?stream="+url.QueryEscape(stream), nil) // The URL is sound.
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return read
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return read
	}
	read.status, read.body, read.ended = response.StatusCode, sha256.Sum256(body), time.Now()
	// A missing header leaves the offset 0, at which no stream exists, and so fails the check.
	partition, _ := strconv.Atoi(response.Header.Get(api.HeaderPartition))
	read.Partition = int32(partition)
	read.NextOffset, _ = strconv.ParseInt(response.Header.Get(api.HeaderOffset), 10, 64)
	return read
}

// verifyReads returns how many answers it has compared with an undisturbed run.
func (r *longRig) verifyReads(reads []apiRead) int {
	byStatus := map[int][]apiRead{}
	for _, read := range reads {
		byStatus[read.status] = append(byStatus[read.status], read)
		if !slices.Contains([]int{0, http.StatusOK, http.StatusNotFound, http.StatusServiceUnavailable}, read.status) {
			r.t.Fatalf("the API has refused a good request: %+v", read)
		}
	}
	served, missing := byStatus[http.StatusOK], byStatus[http.StatusNotFound]
	r.t.Logf("the API gave %d answers, %d times 404, %d times 503, and %d times nothing",
		len(served), len(missing), len(byStatus[http.StatusServiceUnavailable]), len(byStatus[0]))
	for _, route := range []string{"/v1/blends", "/v1/weights", "/v1/score"} {
		if !slices.ContainsFunc(served, func(read apiRead) bool { return read.route == route }) {
			r.t.Errorf("%s was never answered", route)
		}
	}
	r.verifyBodies(served)
	r.verifyFreshness(served)
	r.verifyMissing(missing, served)
	return len(served)
}

// verifyBodies demands each answer, byte for byte, of an undisturbed run at the offset that it names.
func (r *longRig) verifyBodies(served []apiRead) {
	moments := make([]witness.Moment, len(served))
	for i := range served {
		moments[i] = served[i].Moment
	}
	var wrong []apiRead
	must(r.t, r.StatesAt(patient(r.t), moments, func(i int, state *codec.State) {
		if state == nil || sha256.Sum256(r.bodyFor(served[i], state)) != served[i].body {
			wrong = append(wrong, served[i])
		}
	}))
	if len(wrong) > 0 {
		r.t.Errorf("%d answers of the API are not those of an undisturbed run, such as %+v", len(wrong), wrong[0])
	}
}

func (r *longRig) bodyFor(read apiRead, state *codec.State) []byte {
	stream := step.View(state)
	var answer any
	switch read.route {
	case "/v1/blends":
		blends := []json.RawMessage{}
		for _, round := range stream.Open {
			for _, blend := range round.Current() {
				blends = append(blends, view.AppendBlend(nil, read.Stream, &blend))
			}
		}
		answer = blends
	case "/v1/weights":
		described := view.Describe(view.Record{Stream: read.Stream, Partition: read.Partition}, state, 0)
		described.Open = nil
		answer = described
	case "/v1/score":
		answer = view.ScoreOf(read.Stream, &stream)
	}
	body, err := json.Marshal(answer)
	must(r.t, err)
	return append(body, '\n')
}

// verifyFreshness demands that no answer be behind one that had come a session earlier,
// as those of a replica that has lost its partitions would be.
func (r *longRig) verifyFreshness(served []apiRead) {
	byEnd := slices.SortedFunc(slices.Values(served), func(a, b apiRead) int { return a.ended.Compare(b.ended) })
	byStart := slices.SortedFunc(slices.Values(served), func(a, b apiRead) int { return a.asked.Compare(b.asked) })
	reached := map[int32]int64{}
	for _, read := range byStart {
		for ; len(byEnd) > 0 && read.asked.Sub(byEnd[0].ended) > longSession; byEnd = byEnd[1:] {
			reached[byEnd[0].Partition] = max(reached[byEnd[0].Partition], byEnd[0].NextOffset)
		}
		if read.NextOffset < reached[read.Partition] {
			r.t.Errorf("the API had answered from offset %d a session before this was asked for: %+v", reached[read.Partition], read)
			return
		}
	}
}

// verifyMissing demands that a stream which had been served a session earlier, and was
// never deleted, not be called unknown.
func (r *longRig) verifyMissing(missing, served []apiRead) {
	known := map[string]time.Time{}
	for _, read := range served {
		if first := cmp.Or(known[read.Stream], read.ended); !read.ended.After(first) {
			known[read.Stream] = read.ended
		}
	}
	must(r.t, r.Read(patient(r.t), r.Input, func(record *kgo.Record) {
		if record.Value == nil {
			delete(known, string(record.Key))
		}
	}))
	for _, read := range missing {
		if since, isKnown := known[read.Stream]; isKnown && read.asked.Sub(since) > longSession {
			r.t.Errorf("a false 404: %+v", read)
			return
		}
	}
}
