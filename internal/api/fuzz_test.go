package api

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"math"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/state"
	"github.com/squintstream/squintstream/internal/state/changelog"
	"github.com/squintstream/squintstream/internal/stream/step"
	"github.com/squintstream/squintstream/store"
)

// loneReplica owns every partition, so that no request is passed on.
type loneReplica []*state.Reader

func (r loneReplica) Owners() []Owner { return []Owner{{Local: true}, {Local: true}} }

func (r loneReplica) Place(stream string, partitions int32) int32 {
	return int32(len(stream)) % partitions
}

func (r loneReplica) Reader(partition int32) *state.Reader {
	if partition < 0 || int(partition) >= len(r) {
		return nil
	}
	return r[partition]
}

// fuzzedStreams are all on partition 1. Each has the header that makes its kind.
var fuzzedStreams = map[string]step.Header{
	"plain":     {Key: "squint.algorithm", Value: []byte("variant")},
	"live one":  {Key: "squint.open-rounds", Value: []byte("3")},
	`rolling/é`: {Key: "squint.algorithm", Value: []byte("rolling")},
}

func newLoneReplica(f *testing.F) (replica loneReplica) {
	must := func(err error) {
		if err != nil {
			f.Fatal(err)
		}
	}
	folder, err := store.Open("/", store.Options{FS: vfs.NewMem()})
	must(err)
	f.Cleanup(func() { must(folder.Close()) })
	var partition *state.Partition
	for number := range int32(2) {
		local, err := changelog.OpenCopy(folder, number)
		must(err)
		opened := state.Open(local, changelog.Checkpoint{Format: 1}, changelog.CacheOptions{Bytes: 1 << 20, SaveWithin: time.Hour})
		f.Cleanup(func() { must(opened.Close(context.Background())) })
		partition, replica = opened, append(replica, opened.Reader())
	}

	steps := step.New(step.Options{Blends: true})
	for key, kind := range fuzzedStreams {
		rows := `[{"round":1,"a":1,"b":3,"actual":2},{"round":2,"a":1,"b":3,"actual":null}]`
		result := steps.Message(nil, key, []byte(rows), []step.Header{kind})
		if result.Rejection != nil {
			f.Fatal(result.Rejection)
		}
		found, err := partition.Find([]byte(key), math.MaxInt)
		must(err)
		partition.Put([]byte(key), found, result.State)
	}
	partition.Advance(7)
	partition.Seal().Resolve(nil)
	must(partition.Land(f.Context(), 1))
	return replica
}

// FuzzRequest takes a request as it is on the wire. The answer must have the one status
// that the rules give it, and name no stream but the one that was asked for.
func FuzzRequest(f *testing.F) {
	const headers = " HTTP/1.1\r\nHost: localhost:8080\r\nAuthorization: Bearer sesame\r\n"
	for path := range routes {
		for key := range fuzzedStreams {
			f.Add("GET "+path+"?stream="+url.QueryEscape(key)+headers, true)
		}
	}
	f.Add("GET /v1/blends?stream=unknown&other=1"+headers, false)
	f.Add("GET http://[::1]/v1/score?stream=%ff&stream=b"+headers, false)
	f.Add("POST /v1/weights?stream=plain"+headers, true)
	f.Add("GET /v1/weights?stream=plain"+headers+headerLookIn+": 0,1\r\n", true)

	replica := newLoneReplica(f)
	handlers := map[bool]http.Handler{
		false: NewHandler(replica, nil),
		true:  NewHandler(replica, func() (string, error) { return "sesame", nil }),
	}
	f.Fuzz(func(t *testing.T, text string, hasToken bool) {
		request, err := http.ReadRequest(bufio.NewReader(strings.NewReader(text + "\r\n")))
		if err != nil {
			return // The server answers this itself.
		}
		w := httptest.NewRecorder()
		handlers[hasToken].ServeHTTP(w, request)
		if !json.Valid(w.Body.Bytes()) || !utf8.Valid(w.Body.Bytes()) || w.Header().Get("Content-Type") != "application/json" {
			t.Fatalf("the answer is not JSON: %v %s", w.Header(), w.Body)
		}

		want := statusFor(request, hasToken)
		// A replica's header narrows the search, so it can hide a stream, but reveals none.
		isNarrowed := request.Header.Get(headerLookIn) != "" && want != http.StatusUnauthorized && w.Code != http.StatusOK
		if w.Code != want && !isNarrowed {
			t.Fatalf("got %d, want %d: %s", w.Code, want, w.Body)
		}
		if w.Code != http.StatusOK {
			var p problem
			if err := json.Unmarshal(w.Body.Bytes(), &p); err != nil || p.Cause == "" || p.Detail == "" || w.Body.Len() > 4<<10 {
				t.Fatalf("the refusal is %s", w.Body)
			}
			return
		}
		if w.Header().Get(HeaderPartition) != "1" || w.Header().Get(HeaderOffset) != "7" {
			t.Errorf("the answer has the headers %v", w.Header())
		}
		for key := range fuzzedStreams {
			hasNoRows := key == "plain" && request.URL.Path == "/v1/blends"
			isAskedFor := key == request.URL.Query().Get("stream")
			if isNamed := bytes.Contains(w.Body.Bytes(), []byte(`"stream":"`+key+`"`)); isNamed != (isAskedFor && !hasNoRows) {
				t.Errorf("for %s, whether the answer names %q is %t: %s", request.URL, key, isNamed, w.Body)
			}
		}
	})
}

// statusFor is the rules of docs/api.md, for a replica whose partitions all run.
func statusFor(r *http.Request, hasToken bool) int {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	isAuthorized := IsLoopback(r.Host)
	if hasToken {
		isAuthorized = strings.EqualFold(scheme, "bearer") && token == "sesame"
	}
	query, err := url.ParseQuery(r.URL.RawQuery)
	key := query.Get("stream")
	kind, exists := fuzzedStreams[key]
	switch {
	case !isAuthorized:
		return http.StatusUnauthorized
	case r.URL.Path != "/v1/blends" && r.URL.Path != "/v1/weights" && r.URL.Path != "/v1/score":
		return http.StatusBadRequest
	case r.Method != http.MethodGet:
		return http.StatusMethodNotAllowed
	case err != nil || len(query["stream"]) != 1 || key == "" || len(key) > codec.MaxKeyBytes || !utf8.ValidString(key):
		return http.StatusBadRequest
	case !exists:
		return http.StatusNotFound
	case r.URL.Path == "/v1/score" && string(kind.Value) != "rolling":
		return http.StatusConflict
	}
	return http.StatusOK
}
