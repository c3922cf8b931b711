package kafka

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/twmb/franz-go/pkg/kbin"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	anyBroker = -1
	// maxResponseBytes only guards against a garbled length: a fetch returns
	// its first batch whole, whatever size the topic allows.
	maxResponseBytes = 256 << 20
	// slowLink is the bytes a second that a request is given time for. It is
	// also how much is written under one deadline.
	slowLink = 128 << 10
)

var (
	formatter    = kmsg.NewRequestFormatter(kmsg.FormatterClientID(clientID))
	correlations atomic.Int32
)

// send makes one request to one broker, with no retry. Error codes inside
// the response are the caller's to check.
func send[R kmsg.Response](ctx context.Context, c *Client, broker int32, request kmsg.Request) (R, error) {
	response, _, err := sendPooled[R](ctx, c, broker, request, nil)
	return response, err
}

// sendPooled is send for a caller that will release the buffer into which the
// response's byte fields point. The response waits for its room, unless that is nil.
func sendPooled[R kmsg.Response](ctx context.Context, c *Client, broker int32, request kmsg.Request, room *reservation) (response R, frame *buffer, err error) {
	version, _ := c.version(kmsg.Key(request.Key()))
	request.SetVersion(version)
	for start := time.Now(); ; {
		x := newExchange(request, c.requestTimeout())
		x.room = room
		err := x.through(ctx, c, broker)
		if err == nil {
			c.noteThrottle(kmsg.Key(request.Key()), x.throttle)
			return x.response.(R), x.frame, nil
		}
		if !errors.Is(err, errSessionOver) || time.Since(start) > c.requestTimeout() {
			return response, nil, unanswered{err}
		}
	}
}

// exchange is a request that kafka-go's Transport carries as raw bytes.
//
// It fails when no byte has moved for a time, and not when it has taken long:
// a page that a slow link cannot bring in time would otherwise never arrive.
type exchange struct {
	correlation int32
	request     *buffer
	silence     time.Duration // that ends the exchange
	delay       time.Duration // that the response's first byte may take besides

	broker   int32
	answered func() // lets the caller go before Transport has the connection back

	room     *reservation // for the response; or nil
	response kmsg.Response
	frame    *buffer
	throttle time.Duration
}

func newExchange(request kmsg.Request, silence time.Duration) *exchange {
	x := &exchange{correlation: correlations.Add(1), silence: silence, response: request.ResponseKind()}
	var size int
	switch r := request.(type) {
	case *kmsg.FetchRequest:
		x.delay = time.Duration(r.MaxWaitMillis) * time.Millisecond
	case *kmsg.JoinGroupRequest:
		x.delay = time.Duration(r.RebalanceTimeoutMillis) * time.Millisecond
	case *kmsg.ProduceRequest:
		for _, topic := range r.Topics {
			for _, partition := range topic.Partitions {
				size += len(partition.Records) + 512
			}
		}
		x.delay = time.Duration(size/slowLink) * time.Second // it may all be in the socket's buffer still
	}
	// Transport may go on writing after ctx ends, so it gets bytes of its own.
	x.request = newBuffer(size)
	x.request.bytes = formatter.AppendRequest(x.request.bytes, request, x.correlation)
	return x
}

var errAnswered = errors.New("answered")

// through makes the exchange on one of the client's connections.
func (x *exchange) through(ctx context.Context, c *Client, broker int32) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	x.broker, x.answered = broker, func() { cancel(errAnswered) }
	_, err := c.transport.RoundTrip(ctx, anySeed{}, x)
	if context.Cause(ctx) == errAnswered {
		return nil
	}
	return err
}

func (x *exchange) ApiKey() protocol.ApiKey { return protocol.ApiKey(x.response.Key()) }

func (x *exchange) Required(map[protocol.ApiKey]int16) bool { return true }

func (x *exchange) Broker(protocol.Cluster) (protocol.Broker, error) {
	return protocol.Broker{ID: x.broker}, nil
}

func (x *exchange) RawExchange(conn io.ReadWriter) (protocol.Message, error) {
	if err := x.over(conn.(net.Conn)); err != nil {
		return nil, err
	}
	if x.throttle > 0 {
		// The broker ignores this connection for so long. In the pool it would
		// swallow a heartbeat, or the end of a transaction.
		x.answered()
		time.Sleep(x.throttle)
	}
	return x, nil
}

func (x *exchange) over(conn net.Conn) error {
	defer func() { _ = conn.SetDeadline(time.Time{}) }()
	if err := x.write(conn); err != nil {
		return err
	}
	var prefix [4]byte
	if err := readFull(conn, prefix[:], x.silence+x.delay); err != nil {
		return err
	}
	size := int(binary.BigEndian.Uint32(prefix[:]))
	if prefix[0] == tlsAlert && prefix[1] == 3 {
		return io.ErrUnexpectedEOF // the listener wants TLS, and is hanging up
	}
	if size > maxResponseBytes {
		return fmt.Errorf("a response claims %d bytes, above the limit of %d", size, maxResponseBytes)
	}
	if err := x.room.reserve(size); err != nil {
		return err
	}
	if x.response.Key() == kmsg.Fetch.Int16() {
		x.frame = newBuffer(size)
	} else {
		x.frame = &buffer{bytes: make([]byte, size)}
	}
	body := kbin.Reader{Src: x.frame.bytes[:size]}
	if err := readFull(conn, body.Src, x.silence); err != nil {
		return err
	}
	if body.Int32() != x.correlation {
		return errors.New("a response answers another request")
	}
	if x.response.IsFlexible() {
		kmsg.SkipTags(&body)
	}
	if err := x.response.ReadFrom(body.Src); err != nil {
		return err
	}
	if r, ok := x.response.(kmsg.ThrottleResponse); ok {
		if millis, oursToWait := r.Throttle(); oursToWait { // else the broker has held the response back
			x.throttle = time.Duration(millis) * time.Millisecond
		}
	}
	return nil
}

// tlsAlert is the first byte of a TLS record that reports a failure.
const tlsAlert = 21

func (x *exchange) write(conn net.Conn) error {
	defer x.request.release()
	for chunk := range slices.Chunk(x.request.bytes, slowLink) {
		_ = conn.SetDeadline(time.Now().Add(x.silence + x.delay))
		if _, err := conn.Write(chunk); err != nil {
			return err
		}
	}
	return nil
}

func readFull(conn net.Conn, into []byte, silence time.Duration) error {
	for len(into) > 0 {
		_ = conn.SetDeadline(time.Now().Add(silence))
		n, err := conn.Read(into)
		if into = into[n:]; err != nil && len(into) > 0 {
			return err
		}
	}
	return nil
}
