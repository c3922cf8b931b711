// Package api serves streams' committed states over HTTP. docs/api.md has the rules,
// and docs/openapi.yaml the answers.
//
// Give [NewHandler] the replica's view of its group. A request is checked here, taken
// to the partitions that may hold its stream in locate.go, and answered in routes.go.
package api

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/squintstream/squintstream/codec"
	"github.com/squintstream/squintstream/internal/state"
)

// Replica is what the API needs to know. Any goroutine may call it.
type Replica interface {
	// Owners returns who has each of the input's partitions. It is empty while the
	// replica has no place in its group.
	Owners() []Owner
	// Reader returns a partition's committed state, or nil unless the partition runs
	// here and the group has lately confirmed that it is this replica's.
	Reader(partition int32) *state.Reader
	// Place returns the partition on which a stream is likely to be, among so many.
	// It may be on any other, as it may have begun under another partitioner.
	Place(stream string, partitions int32) int32
}

// Owner is the member of the group that has a partition.
type Owner struct {
	Local bool
	// Address is another member's HOST:PORT, or "" if it serves no API.
	Address string
}

// Limits on requests.
const (
	// Timeout bounds a request, with all that other replicas are asked for it.
	Timeout = 5 * time.Second
	// MaxRequests may be under way at once.
	MaxRequests = 256
	// maxDecoding of them may hold a large state at once, which bounds their memory and
	// the CPU time that they can take from the input.
	maxDecoding = 4
)

type handler struct {
	replica  Replica
	token    func() (string, error)
	peers    *http.Client
	requests chan struct{} // has an item for each that is under way
	decoding chan struct{} // likewise
}

// NewHandler serves the routes. token is called for each request, so that the token can
// be replaced. If it is nil, requests need none, and must be addressed to loopback.
func NewHandler(replica Replica, token func() (string, error)) http.Handler {
	return &handler{
		replica: replica, token: token, peers: newPeerClient(),
		requests: make(chan struct{}, MaxRequests), decoding: make(chan struct{}, maxDecoding),
	}
}

// A problem is an answer other than 200.
type problem struct {
	status int
	Cause  string `json:"cause"`  // stable, for programs
	Detail string `json:"detail"` // with the remedy, for people
}

func refuse(status int, cause, format string, args ...any) *problem {
	return &problem{status, cause, fmt.Sprintf(format, args...)}
}

func (p *problem) write(w http.ResponseWriter) {
	switch p.status {
	case http.StatusServiceUnavailable, http.StatusTooManyRequests:
		w.Header().Set("Retry-After", "1")
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusMethodNotAllowed:
		w.Header().Set("Allow", http.MethodGet)
	}
	w.WriteHeader(p.status)
	_ = json.NewEncoder(w).Encode(p) // The client may have gone.
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	if p := h.serve(w, r); p != nil {
		p.write(w)
	}
}

func (h *handler) serve(w http.ResponseWriter, r *http.Request) *problem {
	if p := h.authorize(r); p != nil {
		return p
	}
	route, known := routes[r.URL.Path]
	if !known {
		// Not 404, which must only ever mean that there is no such stream.
		return refuse(http.StatusBadRequest, "bad_request", "there is no route %.64q; ask for /v1/blends, /v1/weights or /v1/score", r.URL.Path)
	}
	if r.Method != http.MethodGet {
		return refuse(http.StatusMethodNotAllowed, "bad_request", "the API only reads; use GET")
	}
	query, err := url.ParseQuery(r.URL.RawQuery)
	if ids := query["stream"]; err != nil || len(ids) != 1 || codec.CheckKey([]byte(ids[0])) != nil {
		return refuse(http.StatusBadRequest, "bad_request", "give one ?stream=ID, with 1 to %d bytes of UTF-8, percent-encoded", codec.MaxKeyBytes)
	}

	select {
	case h.requests <- struct{}{}:
		defer func() { <-h.requests }()
	default:
		return refuse(http.StatusTooManyRequests, "busy", "%d requests are under way; send fewer at once", MaxRequests)
	}
	ctx, cancel := context.WithTimeout(r.Context(), Timeout)
	defer cancel()
	return h.locate(&lookup{w: w, r: r.WithContext(ctx), route: route, stream: query.Get("stream")})
}

func (h *handler) authorize(r *http.Request) *problem {
	if h.token == nil {
		// A web page could otherwise read the API, through a name of its own that resolves to loopback.
		if !IsLoopback(r.Host) {
			return refuse(http.StatusUnauthorized, "unauthorized", "without --api-token-file, the API answers only to 127.0.0.1 or localhost; use one of those")
		}
		return nil
	}
	want, err := h.token()
	if err != nil {
		return refuse(http.StatusServiceUnavailable, "unavailable", "the replica cannot read its token; its log says why")
	}
	scheme, got, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	// The hashes have one length, so the time does not tell the token's either.
	gotSum, wantSum := sha256.Sum256([]byte(got)), sha256.Sum256([]byte(want))
	if subtle.ConstantTimeCompare(gotSum[:], wantSum[:]) != 1 || !strings.EqualFold(scheme, "Bearer") {
		return refuse(http.StatusUnauthorized, "unauthorized", `send the header "Authorization: Bearer TOKEN", with the token in --api-token-file`)
	}
	return nil
}

// IsLoopback reports whether a HOST or HOST:PORT can only be this machine.
func IsLoopback(address string) bool {
	host, _, err := net.SplitHostPort(address)
	if _, noPort := errors.AsType[*net.AddrError](err); noPort {
		host = strings.Trim(address, "[]")
	}
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}
