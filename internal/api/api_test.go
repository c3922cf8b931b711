package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/squintstream/squintstream/internal/state"
)

// These tests are of the way to a stream. Those in package operator read real ones.

// router is a replica whose own partitions, if it has any, are not running.
type router struct{ owners []Owner }

func (r router) Owners() []Owner          { return r.owners }
func (router) Reader(int32) *state.Reader { return nil }
func (router) Place(string, int32) int32  { return 0 }

func peer(t *testing.T, handle http.HandlerFunc) Owner {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return Owner{Address: server.Listener.Addr().String()}
}

func answering(status int, cause string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { refuse(status, cause, "so says a peer").write(w) }
}

func holding(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set(HeaderOffset, "7")
	_, _ = fmt.Fprint(w, "[]")
}

// ask takes headers as names and values in turn.
func ask(h http.Handler, target string, headers ...string) (w *httptest.ResponseRecorder, cause string) {
	r := httptest.NewRequest(http.MethodGet, "http://127.0.0.1"+target, nil)
	for header := range slices.Chunk(headers, 2) {
		r.Header.Set(header[0], header[1])
	}
	w = httptest.NewRecorder()
	h.ServeHTTP(w, r)
	var p problem
	_ = json.Unmarshal(w.Body.Bytes(), &p)
	return w, p.Cause
}

func TestAStreamIsMissingOnlyOnEveryOwnersWord(t *testing.T) {
	lacks, has := peer(t, answering(404, "no_stream")), peer(t, holding)
	gone := httptest.NewServer(nil)
	gone.Close()
	for name, c := range map[string]struct {
		second Owner
		want   int
	}{
		"lacks it too":         {peer(t, answering(404, "no_stream")), 404},
		"has it":               {has, 200},
		"is restoring":         {peer(t, answering(503, "unavailable")), 503},
		"is busy":              {peer(t, answering(429, "busy")), 503},
		"has another token":    {peer(t, answering(401, "unauthorized")), 503},
		"is some other server": {peer(t, http.NotFound), 503},
		"says yes to anything": {peer(t, func(http.ResponseWriter, *http.Request) {}), 503},
		"is down":              {Owner{Address: gone.Listener.Addr().String()}, 503},
		"has no API":           {Owner{}, 503},
		"is this one, parked":  {Owner{Local: true}, 503},
	} {
		for _, owners := range [][]Owner{{lacks, c.second}, {c.second, lacks}} {
			w, _ := ask(NewHandler(router{owners: owners}, nil), "/v1/blends?stream=a")
			if w.Code != c.want || (w.Header().Get("Retry-After") != "") != (c.want == 503) {
				t.Errorf("one owner lacks it and another %s: got %d %v %s", name, w.Code, w.Header(), w.Body)
			}
		}
	}
	if w, _ := ask(NewHandler(router{owners: []Owner{{}, has}}, nil), "/v1/blends?stream=a"); w.Code != 200 {
		t.Errorf("one owner's trouble hides another's stream: %s", w.Body)
	}
	if w, _ := ask(NewHandler(router{}, nil), "/v1/blends?stream=a"); w.Code != 503 {
		t.Errorf("outside the group, got %d", w.Code)
	}
}

func TestARequestIsForwardedOnceWithItsTokenAndOnlyToAMember(t *testing.T) {
	var strayed atomic.Int32
	stranger := peer(t, func(http.ResponseWriter, *http.Request) { strayed.Add(1) })
	var forwarded []http.Header
	member := peer(t, func(w http.ResponseWriter, r *http.Request) {
		forwarded = append(forwarded, r.Header)
		http.Redirect(w, r, "http://"+stranger.Address, http.StatusTemporaryRedirect)
	})
	h := NewHandler(router{owners: []Owner{member}}, func() (string, error) { return "secret", nil })

	ask(h, "/v1/blends?stream=a", "Authorization", "Bearer secret", "Cookie", "mine")
	if len(forwarded) != 1 || forwarded[0].Get("Authorization") != "Bearer secret" || forwarded[0].Get("Cookie") != "" {
		t.Fatalf("the member got %v", forwarded)
	}
	w, _ := ask(h, "/v1/blends?stream=a", "Authorization", "Bearer secret", headerLookIn, forwarded[0].Get(headerLookIn))
	if len(forwarded) != 1 || strayed.Load() != 0 || w.Code != 503 {
		t.Errorf("the member got %d requests, a stranger %d, and the answer is %d", len(forwarded), strayed.Load(), w.Code)
	}
}

func TestBadRequestsHaveACause(t *testing.T) {
	h := NewHandler(router{owners: []Owner{peer(t, holding)}}, nil)
	for _, target := range []string{
		"/", "/v1/blend?stream=a", "/v1/blends", "/v1/blends?stream=", "/v1/blends?stream=a&stream=b",
		"/v1/blends?stream=%ff", "/v1/blends?stream=100%", "/v1/blends?stream=a;b", "/v1/blends?stream=" + strings.Repeat("a", 5000),
	} {
		if w, cause := ask(h, target); w.Code != 400 || cause != "bad_request" {
			t.Errorf("%.40s got %d %s", target, w.Code, w.Body)
		}
	}
	if w, _ := ask(h, "/v1/blends?stream=a", headerLookIn, "0,0"); w.Code != 400 {
		t.Errorf("a list of more partitions than there are got %d", w.Code)
	}
	for method, want := range map[string]map[string]int{
		http.MethodGet:    {"localhost:8080": 200, "[::1]": 200, "forecasts.example": 401},
		http.MethodDelete: {"localhost": 405},
	} {
		for host, status := range want {
			w := httptest.NewRecorder()
			if h.ServeHTTP(w, httptest.NewRequest(method, "http://"+host+"/v1/blends?stream=a", nil)); w.Code != status {
				t.Errorf("%s for %s got %d, want %d", method, host, w.Code, status)
			}
		}
	}
}

func TestRequestsBeyondTheLimitAreRefused(t *testing.T) {
	arrived, release := make(chan struct{}, MaxRequests+1), make(chan struct{})
	h := NewHandler(router{owners: []Owner{peer(t, func(w http.ResponseWriter, r *http.Request) {
		arrived <- struct{}{}
		<-release
		holding(w, r)
	})}}, nil)
	var waiting sync.WaitGroup
	for range MaxRequests {
		waiting.Go(func() { ask(h, "/v1/blends?stream=a") })
		<-arrived
	}
	_, cause := ask(h, "/v1/blends?stream=a")
	close(release)
	waiting.Wait()
	if w, _ := ask(h, "/v1/blends?stream=a"); cause != "busy" || w.Code != 200 {
		t.Errorf("one too many got %q, and a later one %d", cause, w.Code)
	}
}

func TestAnOwnerThatHangsCostsOnlyTheTimeout(t *testing.T) {
	t.Parallel()
	hung := peer(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	if w, cause := ask(NewHandler(router{owners: []Owner{hung}}, nil), "/v1/blends?stream=a"); cause != "unavailable" {
		t.Errorf("got %d %s", w.Code, w.Body)
	}
}
