package kafka

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/segmentio/kafka-go/sasl"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Transport is handed connections that have answered and logged in. Left to
// itself it would settle for a seed that merely accepts, keep its first TLS
// settings, and overlook that a SASL session ends.

// anySeed is the address under which Transport asks for any broker.
type anySeed struct{}

func (anySeed) Network() string { return "seed" }
func (anySeed) String() string  { return "any" }

// headStart is how long a seed may keep silent before the next is tried as well.
const headStart = 250 * time.Millisecond

func (c *Client) dial(ctx context.Context, network, address string) (net.Conn, error) {
	if network != (anySeed{}).Network() {
		return c.connect(ctx, address)
	}
	c.mu.Lock()
	seeds := slices.Clone(c.seeds)
	c.mu.Unlock()
	rand.Shuffle(len(seeds), func(i, j int) { seeds[i], seeds[j] = seeds[j], seeds[i] })
	return c.connectFirst(ctx, seeds)
}

// connectFirst returns a connection to whichever address answers first.
func (c *Client) connectFirst(ctx context.Context, addresses []string) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	over := make(chan struct{})
	defer close(over)
	connected, failed := make(chan net.Conn), make(chan error, len(addresses))
	try := func(address string) {
		conn, err := c.connect(ctx, address)
		if err != nil {
			failed <- err
			return
		}
		select {
		case connected <- conn:
		case <-over:
			_ = conn.Close()
		}
	}
	var failure error
	for started, failures := 0, 0; failures < len(addresses); {
		var impatient <-chan time.Time
		if started < len(addresses) {
			go try(addresses[started])
			started, impatient = started+1, time.After(headStart)
		}
		select {
		case conn := <-connected:
			return conn, nil
		case err := <-failed:
			if failures++; failure == nil || Refused(err) { // which says more than another's silence
				failure = err
			}
		case <-impatient:
		}
	}
	return nil, failure
}

// connect is connectOnce, repeated until ctx ends while the login is busy.
func (c *Client) connect(ctx context.Context, address string) (conn net.Conn, err error) {
	err = c.backoffs.of(address).attempt(ctx, func() (err error) {
		conn, err = c.connectOnce(ctx, address)
		return err
	})
	return conn, err
}

// connectOnce opens a connection, learns the broker's versions, and logs in.
func (c *Client) connectOnce(ctx context.Context, address string) (net.Conn, error) {
	open := c.hooks.Connect
	if open == nil {
		open = new(net.Dialer).DialContext
	}
	socket, err := open(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	keep := context.AfterFunc(ctx, func() { _ = socket.Close() })
	conn, err := c.handshake(ctx, socket, address)
	if !keep() {
		return nil, ctx.Err()
	}
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	return conn, nil
}

func (c *Client) handshake(ctx context.Context, conn net.Conn, address string) (_ net.Conn, err error) {
	host, port, _ := net.SplitHostPort(address)
	config := c.config.TLS
	if c.config.LoadTLS != nil {
		if config, err = c.config.LoadTLS(); err != nil {
			return nil, loginError{err}
		}
	}
	if config != nil {
		config = config.Clone()
		config.ServerName = cmp.Or(config.ServerName, host)
		conn = tls.Client(conn, config)
	}
	offered, err := ask[*kmsg.ApiVersionsResponse](conn, kmsg.NewPtrApiVersionsRequest())
	if err != nil {
		return nil, err
	}
	if err := check(offered.ErrorCode); err != nil {
		return nil, err
	}
	if err := c.negotiate(offered.ApiKeys); err != nil || c.config.SASL == nil {
		return conn, err
	}
	broker := &sasl.Metadata{Host: host}
	broker.Port, _ = strconv.Atoi(port)
	return logIn(sasl.WithMetadata(ctx, broker), conn, c.config.SASL)
}

// ask makes a request on a connection that Transport does not have yet.
func ask[R kmsg.Response](conn net.Conn, request kmsg.Request) (response R, err error) {
	x := newExchange(request, dialTimeout)
	if err := x.over(conn); err != nil {
		return response, err
	}
	return x.response.(R), nil
}

func logIn(ctx context.Context, conn net.Conn, mechanism sasl.Mechanism) (net.Conn, error) {
	agreed, err := ask[*kmsg.SASLHandshakeResponse](conn, &kmsg.SASLHandshakeRequest{Version: 1, Mechanism: mechanism.Name()})
	if err != nil {
		return nil, err
	}
	if err := check(agreed.ErrorCode); err != nil {
		return nil, err
	}
	dialogue, message, err := mechanism.Start(ctx)
	if err != nil {
		return nil, loginError{err}
	}
	var lifetime time.Duration
	started := time.Now()
	for done := false; err == nil && !done; {
		var reply *kmsg.SASLAuthenticateResponse
		if reply, err = ask[*kmsg.SASLAuthenticateResponse](conn, &kmsg.SASLAuthenticateRequest{Version: 1, SASLAuthBytes: message}); err != nil {
			break
		}
		if err = checkLogin(reply); err != nil {
			break
		}
		lifetime = time.Duration(reply.SessionLifetimeMillis) * time.Millisecond
		done, message, err = dialogue.Next(ctx, reply.SASLAuthBytes)
	}
	if err != nil || lifetime <= 0 {
		return conn, err
	}
	return &session{Conn: conn, ends: started.Add(lifetime - lifetime/5)}, nil
}

// checkLogin tells a wrong password from Amazon MSK's limit on the rate of new
// connections. They have the same error code, and differ only in their words.
func checkLogin(reply *kmsg.SASLAuthenticateResponse) error {
	if reply.ErrorCode != 0 && reply.ErrorMessage != nil && strings.Contains(*reply.ErrorMessage, "Too many connects") {
		return busy{fmt.Errorf("the broker limits the rate of new connections (it says: %s)", *reply.ErrorMessage)}
	}
	return checkSaying(reply.ErrorCode, reply.ErrorMessage)
}

// errSessionOver says that nothing was sent, so even EndTxn may be sent anew.
var errSessionOver = errors.New("the connection's SASL session is about to end")

// session is a connection whose login expires. The broker would hang up on the
// first request after that and leave it in doubt, so none is begun near the end.
type session struct {
	net.Conn
	ends    time.Time
	writing bool // part of a request has gone out
}

func (s *session) Write(p []byte) (int, error) {
	if !s.writing && time.Now().After(s.ends) {
		return 0, errSessionOver
	}
	s.writing = true
	return s.Conn.Write(p)
}

func (s *session) Read(p []byte) (int, error) {
	s.writing = false
	return s.Conn.Read(p)
}
