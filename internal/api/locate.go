package api

import (
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/squintstream/squintstream/internal/state"
	"github.com/squintstream/squintstream/internal/stream/step"
)

// A stream is reported missing only when the owner of every partition
// has looked there and not found it. Any doubt makes the answer 503.

// The headers of an answer say which commit it is from.
const (
	HeaderPartition = "Squint-Partition"
	HeaderOffset    = "Squint-Offset"
)

// headerLookIn marks a request from another replica, and lists the partitions that this
// one is taken to own. Such a request is never passed on.
const headerLookIn = "Squint-Look-In"

// A lookup is one request on its way to its stream.
type lookup struct {
	w      http.ResponseWriter
	r      *http.Request
	route  route
	stream string
}

// A visit is some partitions, to be searched by their one owner.
type visit struct {
	owner      Owner
	partitions []int32
}

func (l *lookup) missing() *problem {
	return refuse(http.StatusNotFound, "no_stream", "there is no stream %q; `squint state list` shows those that there are", l.stream)
}

func unavailable(format string, args ...any) *problem {
	return refuse(http.StatusServiceUnavailable, "unavailable", format, args...)
}

// locate answers the request and returns nil, or returns why it could not.
func (h *handler) locate(l *lookup) *problem {
	visits, p := h.plan(l)
	if p != nil {
		return p
	}
	outcome := l.missing()
	for _, v := range visits {
		search := h.askPeer
		if v.owner.Local {
			search = h.searchHere
		}
		switch p := search(l, v); {
		case p == nil || p.status == http.StatusConflict: // The stream is there.
			return p
		case p.status != http.StatusNotFound:
			outcome = p
		}
	}
	return outcome
}

// plan returns where to look, the likeliest partition first and by itself.
func (h *handler) plan(l *lookup) ([]visit, *problem) {
	owners := h.replica.Owners()
	if len(owners) == 0 {
		return nil, unavailable("the replica is joining its group; try again")
	}
	if list := l.r.Header.Get(headerLookIn); list != "" {
		here := visit{owner: Owner{Local: true}}
		for item := range strings.SplitSeq(list, ",") {
			partition, err := strconv.ParseInt(item, 10, 32)
			if err != nil || len(here.partitions) == len(owners) {
				return nil, refuse(http.StatusBadRequest, "bad_request", "the header %s is for replicas; drop it", headerLookIn)
			}
			here.partitions = append(here.partitions, int32(partition))
		}
		return []visit{here}, nil
	}

	likely := h.replica.Place(l.stream, int32(len(owners)))
	visits := []visit{{owners[likely], []int32{likely}}}
	byOwner := map[Owner]int{} // the index in visits
	for partition, owner := range owners {
		if int32(partition) == likely {
			continue
		}
		if _, planned := byOwner[owner]; !planned {
			byOwner[owner] = len(visits)
			visits = append(visits, visit{owner: owner})
		}
		v := &visits[byOwner[owner]]
		v.partitions = append(v.partitions, int32(partition))
	}
	return visits, nil
}

func (h *handler) searchHere(l *lookup, v visit) *problem {
	ctx := l.r.Context()
	select {
	case h.decoding <- struct{}{}:
	case <-ctx.Done():
		return unavailable("the replica was too busy to answer within %v; try again", Timeout)
	}
	holding := true
	letGo := func() {
		if holding {
			<-h.decoding
			holding = false
		}
	}
	defer letGo()

	outcome := l.missing()
	for _, partition := range v.partitions {
		committed, err := h.read(l, partition)
		if err != nil {
			outcome = unavailable("partition %d cannot be read: %v; try again, and if that lasts see the replica's log", partition, err)
			continue
		}
		if committed.State == nil {
			continue
		}
		// A slow reader keeps its turn only if it also keeps a lot of memory.
		const smallState = 256 << 10
		if step.StateSize(committed.State) <= smallState {
			letGo()
		}
		l.w.Header().Set(HeaderPartition, strconv.Itoa(int(partition)))
		l.w.Header().Set(HeaderOffset, strconv.FormatInt(committed.NextOffset, 10))
		return l.route(l.w, found{l.stream, partition, committed.State})
	}
	return outcome
}

var errNotHere = errors.New("it is restoring, parked or between owners")

func (h *handler) read(l *lookup, partition int32) (state.Committed, error) {
	reader := h.replica.Reader(partition)
	if reader == nil {
		return state.Committed{}, errNotHere
	}
	committed, err := reader.Read(l.r.Context(), l.stream)
	// The process may have been paused since it asked, for longer than its session.
	if err == nil && h.replica.Reader(partition) != reader {
		err = errNotHere
	}
	return committed, err
}

// newPeerClient goes only where it is told to: through no proxy, and after no redirect.
func newPeerClient() *http.Client {
	return &http.Client{
		Transport: &http.Transport{
			DialContext:         (&net.Dialer{Timeout: time.Second}).DialContext,
			MaxIdleConnsPerHost: MaxRequests / 4,
			IdleConnTimeout:     30 * time.Second, // before the server would close it
			DisableCompression:  true,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

func (h *handler) askPeer(l *lookup, v visit) *problem {
	if v.owner.Address == "" {
		return unavailable("the owner of partition %d serves no API; run every replica with --api", v.partitions[0])
	}
	response, err := h.send(l, v)
	if err != nil {
		return unavailable("the owner of partition %d does not answer at %s; try again, and if that lasts check its --api-advertise", v.partitions[0], v.owner.Address)
	}
	defer func() { _ = response.Body.Close() }()

	if response.StatusCode == http.StatusOK && response.Header.Get(HeaderOffset) != "" {
		for _, name := range []string{HeaderPartition, HeaderOffset} {
			l.w.Header().Set(name, response.Header.Get(name))
		}
		if _, err := io.Copy(l.w, response.Body); err != nil {
			panic(http.ErrAbortHandler) // This cuts the connection, so that a part is not taken for the whole.
		}
		return nil
	}
	p := &problem{status: response.StatusCode}
	_ = json.NewDecoder(io.LimitReader(response.Body, 4<<10)).Decode(p)
	if p.Cause == "no_stream" || p.Cause == "not_rolling" || p.Cause == "unavailable" {
		return p
	}
	// Its token may be older or newer than ours for a moment, which is not the client's fault.
	return unavailable("the owner of partition %d answers %s at %s; try again, and if that lasts give all replicas one token, and check their --api-advertise",
		v.partitions[0], response.Status, v.owner.Address)
}

func (h *handler) send(l *lookup, v visit) (*http.Response, error) {
	to := url.URL{Scheme: "http", Host: v.owner.Address, Path: l.r.URL.Path, RawQuery: url.Values{"stream": {l.stream}}.Encode()}
	request, err := http.NewRequestWithContext(l.r.Context(), http.MethodGet, to.String(), nil)
	if err != nil {
		return nil, err
	}
	numbers := make([]string, len(v.partitions))
	for i, partition := range v.partitions {
		numbers[i] = strconv.Itoa(int(partition))
	}
	request.Header.Set(headerLookIn, strings.Join(numbers, ","))
	if h.token != nil {
		request.Header.Set("Authorization", l.r.Header.Get("Authorization"))
	}
	return h.peers.Do(request)
}
